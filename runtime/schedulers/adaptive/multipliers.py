"""The Lagrange multipliers of `adaptive`: stochastic dual ascent with a Robbins-Monro step.

Each limit counts time in its own cycles, such as the slots that pay for one transmission. The step
starts large and shrinks with the cycles counted, so a price is found within tens of cycles and then
holds still. The update itself is the one that fleet tables run.
"""

import math
from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats
from freshslot.jit import inline_kernel, inner_kernel
from freshslot.lagrangian.multipliers import OCTAVE, REPAYMENT_SHIFT, update_multiplier

SHORTEST_CYCLE = 4.0
"""In slots. The fastest sources still vary from slot to slot about as much as this implies."""

SMOOTHING = 4
"""A figure that is reported is a mean over so many time constants, which hides a price's swings."""

UNIT_SHARE = 0.25
"""A price below this share of what it must outbid changes almost no grant, so that is its unit."""

# A limit exceeded by 100% doubles its price in one time constant. The first is as short as is
# stable. It grows by one for every 20 cycles, up to where a price's noise costs about 0.1% of age.
_FIRST_TIME_CONSTANT = 4.0
_CYCLES_A_TIME_CONSTANT = 20.0
_LAST_TIME_CONSTANT = 400.0


class Limits(NamedTuple):
    target: Floats
    """The most that may be used in a slot."""
    cycle: Floats
    """In slots; 0 where there is no limit."""
    size: Floats
    """The excess that counts as one cycle's whole allowance."""
    saves: bool
    """Whether what is left unused may be spent later, up to an octave of price."""


class Multipliers(NamedTuple):
    plan: Limits
    price: Floats
    debt: Floats
    """What has been used beyond the target, and not yet made up for."""
    used: Floats
    """Gathered since the price was last adjusted."""
    cycles: Floats
    """Counted since the start, or since the link changed."""


def new_multipliers(limits: Limits) -> Multipliers:
    return Multipliers(limits, *np.zeros((4, len(limits.target))))


@inline_kernel
def time_constant(cycles: float) -> float:
    """In cycles, after `cycles` of them."""
    return min(_FIRST_TIME_CONSTANT + cycles / _CYCLES_A_TIME_CONSTANT, _LAST_TIME_CONSTANT)


@inline_kernel
def slots_to_double(multipliers: Multipliers, limit: int) -> float:
    """The limit's time constant, in slots."""
    return float(time_constant(multipliers.cycles[limit]) * multipliers.plan.cycle[limit])


@inner_kernel
def adjust(
    multipliers: Multipliers, limit: int, slots: int, unit: float, ceiling: float, factor: float
) -> None:
    """Move a price for the last `slots` slots, towards `factor` times its target.

    A price well above `unit` moves by ratios, and one below it by steps, so that it can reach 0.
    """
    plan, used = multipliers.plan, multipliers.used[limit]
    multipliers.used[limit] = 0.0
    if plan.cycle[limit] == 0 or slots == 0:
        return
    cycles, slowness = slots / plan.cycle[limit], time_constant(multipliers.cycles[limit])
    multipliers.cycles[limit] += cycles * (slowness < _LAST_TIME_CONSTANT)
    excess = used - slots * plan.target[limit] * factor
    price = multipliers.price[limit]
    if price == 0 and max(excess, multipliers.debt[limit]) <= 0:
        return
    step = OCTAVE / (slowness * plan.size[limit] * factor)
    level = math.log2(1 + price / unit) * OCTAVE
    repay_shift = int(math.log2(slowness / cycles) + REPAYMENT_SHIFT + 0.5)
    moved, debt = update_multiplier(
        int(level),
        _whole(multipliers.debt[limit] * step),
        _whole(excess * step),
        min(max(repay_shift, 0), 62),
        -OCTAVE if plan.saves and price > 0 else 0,
        int(level) + OCTAVE,
    )
    multipliers.debt[limit] = debt / step
    octaves = max(float(moved), level - OCTAVE) / OCTAVE
    multipliers.price[limit] = min(unit * (2.0**octaves - 1), ceiling)


@inline_kernel
def _whole(amount: float) -> int:
    return int(min(max(amount, -(2.0**60)), 2.0**60))
