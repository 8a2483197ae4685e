"""Virtual queues read as prices: each limit's price rises while the limit is exceeded.

A price is `unit x (exp(level) - 1)`, so one rule finds prices of any size. The level follows the
excess over the target, scaled by that target. What was overspent on the way is kept as a debt
and paid back, so a limit holds over the whole run and not only in the end.
"""

import math
from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.jit import inline_kernel, inner_kernel
from freshslot.lagrangian.multipliers import DEBT_LIMIT, REPAYMENT_SHIFT, limit_steps, violation_run
from freshslot.runtime.schedulers.goals import OBJECTIVE, Goals
from freshslot.scenario.model import Scenario

# A new price moves up to 16 times as fast, and settles over this many of its time constants.
_HASTY_SPAN = 8.0
# Once no link has changed for this long, prices slow down: their noise costs age.
_QUIET_SLOTS = 10_000
_QUIET_HASTE = 1 / 3
_LARGEST_MOVE = 0.5
_LARGEST_REPAYMENT = 0.25
# A tolerance may cost this many times the whole range of the objective before it is given up.
_DEAREST = 1000.0
_HIGHEST_LEVEL = 200.0
# What was underspent may be spent later, at this share above the target.
_ALLOWANCE, _TOLERANCE_ALLOWANCE = 0.0025, 0.025
# For how many time constants: few, unless the limit binds and the links are quiet.
_SHORT_SAVINGS, _LONG_SAVINGS = 4.0, 200.0
# A limit that is only just within reach is exceeded by chance; this share is let pass.
_EXCUSED = 0.03


class PricePlan(NamedTuple):
    target: Floats
    step: Floats
    """How far one unit of excess moves the level; 0 where there is no limit."""
    pace: Floats
    """One over the price's time constant in slots."""
    allowance: Floats
    """How fast savings may be spent. With none, the limit is kept with a small margin."""
    unit: Floats
    ceiling: Floats
    modest: float
    """The level to which a tolerance that cannot be met is held."""


class Prices(NamedTuple):
    """Energy by source, then tolerance by source, then the extra constraints."""

    plan: PricePlan
    price: Floats
    level: Floats
    debt: Floats
    used: Floats
    """Gathered since the price was last adjusted."""
    maturity: Floats
    """Time constants since the price was new."""
    strain: Floats
    """How far the level would have risen past its ceiling."""
    quiet_slots: Ints
    """One number: slots since a link last changed or was dead."""


def first_rent(scenario: Scenario, goals: Goals) -> float:
    """A guess at what a channel is worth: the price at which the sources would take turns."""
    turn = len(scenario.sources) / scenario.channels
    costs = np.split(goals.costs[OBJECTIVE], goals.first_age[1:-1])
    return float(np.mean([math.sqrt(_cost_of_waiting(each, turn)) for each in costs]) ** 2)


def new_prices(scenario: Scenario, goals: Goals, rent: float) -> Prices:
    target, step, pace = limit_steps(scenario)
    sources = len(scenario.sources)
    costs = np.split(goals.costs, goals.first_age[1:-1], axis=1)
    rises = np.array([[_first_rise(row) for row in each] for each in costs])
    typical = rises[:, OBJECTIVE].mean()
    reach = min(max(np.ptp(each[OBJECTIVE]) for each in costs), 1e30) + typical
    energy = max(scenario.energy_by_channel()) or 1.0
    # Sources with a bounded cost may run on the trace of age alone, at very low energy prices.
    least = np.array([abs(each[OBJECTIVE, 1] - each[OBJECTIVE, 0]) for each in costs])
    constraint_rise = rises[:, 1:].max(axis=0)
    unit = np.concatenate(
        [
            0.1 * np.maximum(least, rent + 1e-9 * typical) / energy,
            np.full(sources, typical * violation_run(scenario)),
            0.1 * typical / np.where(constraint_rise > 0, constraint_rise, 1.0),
        ]
    )
    ceiling = np.concatenate(
        [
            np.full(sources, _HIGHEST_LEVEL),
            np.log(_DEAREST * reach / typical / np.maximum(goals.tolerance, 1e-6)),
            np.full(len(goals.limits), math.log(100 * _DEAREST)),
        ]
    )
    # A lone source has nobody to starve, and may go on trying harder.
    span = min(reach / typical, np.diff(goals.first_age).max())
    modest = math.log(span * (10 if sources == 1 else 1))
    # A margin is free when there is no objective to pay for it.
    allowance = np.full(len(target), _ALLOWANCE)
    allowance[sources : 2 * sources] = _TOLERANCE_ALLOWANCE * (scenario.objective != "feasibility")
    plan = PricePlan(target, step, pace, allowance, unit, ceiling, modest)
    price, level, debt, used, maturity, strain = np.zeros((6, len(target)))
    prices = Prices(plan, price, level, debt, used, maturity, strain, np.zeros(1, dtype=np.int64))
    for source, each in enumerate(costs):
        if step[source] > 0:
            guess = (
                max(_cost_of_waiting(each[OBJECTIVE], energy / target[source]) - rent, 0) / energy
            )
            prices.level[source] = min(math.log1p(guess / unit[source]), _HIGHEST_LEVEL)
    prices.price[:] = unit * np.expm1(prices.level)
    return prices


def _first_rise(costs: Floats) -> float:
    """The cost of a slot of age, up to where the cost first does more than creep."""
    slopes = np.abs(costs[1:] - costs[0]) / np.arange(1, len(costs))
    clear = np.flatnonzero(slopes > 1000 * slopes[0])
    steps_up = len(clear) and slopes[clear[0] - 1] < 10 * slopes[0] + 1e-300
    return float(slopes[clear[0] if steps_up else 0])


def _cost_of_waiting(costs: Floats, wait: float) -> float:
    """Roughly the energy price at which a source waits `wait` slots between transmissions."""
    waited = costs[: max(1, min(int(wait), len(costs)))]
    return max(0.0, float((waited[-1] - waited).sum()))


@inner_kernel
def adjust(prices: Prices, limit: int, slots: int, ceiling: float) -> None:
    """Move a price for the last `slots` slots."""
    plan = prices.plan
    step, elapsed = plan.step[limit], slots * plan.pace[limit]
    excess = step * (prices.used[limit] - slots * plan.target[limit])
    prices.used[limit] = 0.0
    if step == 0:
        return
    quiet, allowance = prices.quiet_slots[0] > _QUIET_SLOTS, plan.allowance[limit]
    haste = max(_QUIET_HASTE if quiet else 1.0, _HASTY_SPAN / (prices.maturity[limit] + 0.5))
    prices.maturity[limit] = min(prices.maturity[limit] + elapsed, _HASTY_SPAN / _QUIET_HASTE)
    savings = _LONG_SAVINGS if quiet and prices.level[limit] > 0 else _SHORT_SAVINGS
    debt = min(max(prices.debt[limit] + excess, -allowance * savings), DEBT_LIMIT)
    repayment = elapsed * min(max(debt / 2**REPAYMENT_SHIFT, -allowance), _LARGEST_REPAYMENT)
    move = min(max(haste * (excess + repayment), -_LARGEST_MOVE), _LARGEST_MOVE)
    level = max(prices.level[limit] + move, 0.0)
    prices.debt[limit] = debt
    if level > ceiling - 1:
        strain = prices.strain[limit] + excess - _EXCUSED * elapsed
        prices.strain[limit] = min(max(strain, 0.0), DEBT_LIMIT)
    else:
        prices.strain[limit] = 0.0
    set_level(prices, limit, min(level, ceiling))


@inline_kernel
def set_level(prices: Prices, limit: int, level: float) -> None:
    prices.level[limit] = level
    prices.price[limit] = prices.plan.unit[limit] * math.expm1(level)
