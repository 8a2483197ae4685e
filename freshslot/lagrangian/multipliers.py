"""The multiplier update of `adaptive` and of fleet tables: dual ascent with integral action.

A multiplier is kept as a level, which counts octaves. The level follows each excess over the
limit. The excesses also add up to a debt, which raises the level until it is repaid, so that the
limit holds over the whole run and not only in the end.
"""

from freshslot.jit import inline_kernel

LEVEL_BITS = 40
OCTAVE = 1 << LEVEL_BITS
"""Levels and debts are integers, so that exported C computes the same ones."""

REPAYMENT_SHIFT = 4
"""A debt is paid back over 2**4 time constants: any faster, and prices would swing."""
MOST_DEBT = 28 * OCTAVE
"""More is forgiven, so that a long outage is not paid for for ever."""
MOST_DEBT_REPAID = 2 * OCTAVE
"""Debt above this is kept, but does not speed its repayment."""


@inline_kernel
def update_multiplier(
    level: int, debt: int, excess: int, repay_shift: int, least_debt: int, ceiling: int
) -> tuple[int, int]:
    """The next level and debt. A `least_debt` below 0 lets what was left unused be spent later."""
    debt = min(max(debt + excess, least_debt), MOST_DEBT)
    repayment = min(debt, MOST_DEBT_REPAID) >> repay_shift
    return min(max(level + excess + repayment, 0), ceiling), debt
