"""The multiplier update of `adaptive` and of fleet tables: dual ascent with integral action.

A multiplier is kept as a level, which counts octaves. The level follows each excess over the
limit. The excesses also add up to a debt, which raises the level until it is repaid, so that the
limit holds over the whole run and not only in the end.
"""

import numpy as np

from freshslot.arrays import Floats
from freshslot.jit import inline_kernel
from freshslot.scenario.costs import constraint_cost
from freshslot.scenario.model import Scenario

REPAYMENT_SHIFT = 4
"""A debt is paid back over 2**4 time constants: any faster, and prices would swing."""
DEBT_LIMIT = 50.0
"""Debt beyond this many levels is forgiven, so that a long outage is not paid for for ever."""

# Slots in which a limit exceeded by 100% raises its price e-fold. Shorter is quicker but noisier.
_TIME_CONSTANT = 1000.0
# A small target is slower than that, as one event may move its price only so far.
_MOST_FOR_A_TRANSMISSION = 0.005
_MOST_FOR_A_VIOLATION = 0.1

MOST_DEBT = 28
"""In octaves. More is forgiven, so that a long outage is not paid for for ever."""
MOST_DEBT_REPAID = 2
"""In octaves. Debt above this is kept, but does not speed its repayment."""


@inline_kernel
def update_multiplier(
    level: int,
    debt: int,
    excess: int,
    repay_shift: int,
    least_debt: int,
    ceiling: int,
    level_bits: int,
) -> tuple[int, int]:
    """The next level and debt, in integers of which an octave is 2**`level_bits`.

    A `least_debt` below 0 lets what was left unused be spent later.
    """
    debt = min(max(debt + excess, least_debt), MOST_DEBT << level_bits)
    repayment = min(debt, MOST_DEBT_REPAID << level_bits) >> repay_shift
    return min(max(level + excess + repayment, 0), ceiling), debt


def limit_steps(scenario: Scenario) -> tuple[Floats, Floats, Floats]:
    """Each limit's target, the level that a unit of excess adds, and 1 / its time constant.

    The order is energy by source, tolerance by source, then the extra constraints. The step is 0
    where there is no limit; a budget of 0 is kept by granting nothing.
    """
    rows = []
    transmission = max(scenario.energy_by_channel()) or 1.0
    for source in scenario.sources:
        budget = source.energy_budget or 0.0
        rows.append(_row(budget, budget, _MOST_FOR_A_TRANSMISSION / transmission if budget else 0))
    for source in scenario.sources:
        tolerance = 1.0 if source.tolerance is None else source.tolerance
        most = _MOST_FOR_A_VIOLATION if tolerance < 1 else 0
        _, step, pace = _row(tolerance, tolerance, most)
        rows.append((tolerance, step / violation_run(scenario), pace / violation_run(scenario)))
    fresh = np.ones(1, dtype=np.int64)
    for constraint in scenario.constraints:
        floor = sum(constraint_cost(constraint, source, fresh)[0] for source in scenario.sources)
        room = abs(constraint.limit - floor) or abs(floor) or 1.0
        rows.append(_row(constraint.limit, room, np.inf))
    targets, steps, paces = np.array(rows, dtype=float).T.copy()
    return targets, steps, paces


def violation_run(scenario: Scenario) -> float:
    """Where sources wait long for a turn, violations come in runs: about how long, in slots."""
    return max(1.0, len(scenario.sources) / scenario.channels / 10)


def _row(target: float, size: float, largest_step: float) -> tuple[float, float, float]:
    step = min(largest_step, 1 / (_TIME_CONSTANT * size)) if size else largest_step
    return target, step, step * size
