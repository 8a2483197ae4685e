"""What `adaptive` reads from a scenario: costs at a few knots, limits, and their natural scales.

It never reads `success`. Every scale comes from the budgets, the deadlines and the number of
sources a channel, so nothing depends on how long a slot is.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from freshslot.arrays import Bools, Floats, Ints
from freshslot.limits import MAX_AGE
from freshslot.runtime.schedulers.goals import OBJECTIVE, budgets, tolerances
from freshslot.scenario.costs import age_cost, constraint_cost, objective_cost
from freshslot.scenario.model import Scenario, Source

KNOTS = 40
"""The most ages at which a source's costs are kept. Between them a cost is taken as linear.

It gives a fast source a knot at every usual age, and a slow one knots about a tenth apart.
"""

POOR_LINK_TRIES = 4
"""The transmissions for a delivery on the poorest link that is still in ordinary use."""

# The last knot is this many times the usual ages, and a source that old is served whatever it
# bids. That takes under 1% of the channels.
_LONGEST_WAIT = 50
# So much of the objective's scale is added for age, to break ties where the objective is flat.
_TRACE_OF_AGE = 1e-6
# The value of a delivery climbs geometrically towards a deadline, so this many knots stand
# 1, 2, 4, ... slots before one. The last is further back than any usual run of losses.
_BEFORE_DEADLINE = 6


class Goals(NamedTuple):
    knots: Ints
    """[source, knot]: rising ages, from 1 to the longest wait."""
    knot_count: Ints
    usual_knots: Ints
    """[source]: how many of its knots lie among the ages that it usually has."""
    costs: Floats
    """[source, row, knot]: the objective, then each extra constraint."""
    budget: Floats
    """Infinite where there is none."""
    tolerance: Floats
    """1 where there is none."""
    turn: float
    """Slots between the transmissions of a source that only the channels hold back."""
    wait: Floats
    """[source]: slots between its transmissions, if they are shared evenly within the budgets."""
    scale: Floats
    """[source]: roughly what a slot of it costs in the objective."""
    level_from: Ints
    """[source]: the age from which its objective grows no more."""
    timely: Bools
    """[source]: whether it is held to its deadline, by a tolerance or by the objective."""
    may_be_late: bool
    """Whether violations within a tolerance cost nothing in the objective."""
    constraint_costs: Floats
    """[constraint, age - 1]"""
    constrained: Bools
    """[constraint, source]"""


def new_goals(scenario: Scenario) -> Goals:
    sources, budget = scenario.sources, budgets(scenario)
    energy = float(np.mean(scenario.energy_by_channel()))
    # With longer waits than this, one slot of age would be lost in the rounding of the values.
    rates = np.maximum(np.where(budget > 0, budget, np.inf) / max(energy, 1e-200), 1e-7)
    turn = _turn(rates[budget > 0], scenario.channels)
    wait = np.maximum(1 / rates, max(turn, 1.0))
    knots = np.zeros((len(sources), KNOTS), dtype=np.int64)
    counts = np.zeros((2, len(sources)), dtype=np.int64)
    costs = np.zeros((len(sources), 1 + len(scenario.constraints), KNOTS))
    for index, source in enumerate(sources):
        ages, usual = _knots(scenario, source, int(wait[index]))
        counts[:, index] = len(ages), usual
        knots[index] = ages[np.minimum(np.arange(KNOTS), len(ages) - 1)]
        rows = [constraint_cost(each, source, knots[index]) for each in scenario.constraints]
        costs[index] = [objective_cost(scenario, source, knots[index]), *rows]
        _tame_tail(knots[index], costs[index], usual)
    cycle = np.maximum(wait, [source.deadline or 0 for source in sources]).astype(np.int64)
    scale = np.abs(waiting_cost(knots, costs[:, OBJECTIVE], cycle)) / cycle
    level = costs[:, OBJECTIVE] == costs[:, OBJECTIVE, -1:]
    level_from = np.where(level, 0, np.roll(knots, -1, axis=1)).max(axis=1)
    if scale.any():
        trace = _TRACE_OF_AGE * np.where(scale > 0, scale, scale[scale > 0].min()) / cycle
    else:
        trace, level_from = np.ones(len(sources)), knots[:, -1].copy()
    costs[:, OBJECTIVE] += trace[:, None] * knots
    ages = np.arange(1, min(knots.max(), 2 * MAX_AGE) + 1 if scenario.constraints else 1)
    named = [set(each.sources or scenario.names) for each in scenario.constraints]
    return Goals(
        knots=knots,
        knot_count=counts[0],
        usual_knots=counts[1],
        costs=costs,
        budget=budget,
        tolerance=tolerances(scenario),
        turn=turn,
        wait=wait,
        scale=scale + trace * cycle / 2,
        level_from=level_from,
        timely=np.array(
            [
                each.tolerance is not None
                or (scenario.objective == "violation" and each.deadline is not None)
                for each in sources
            ]
        ),
        may_be_late=scenario.objective not in ("violation", "feasibility"),
        constraint_costs=np.array(
            [age_cost(each.cost, ages) for each in scenario.constraints], dtype=float
        ).reshape(len(named), len(ages)),
        constrained=np.array(
            [[name in names for name in scenario.names] for names in named], dtype=np.bool_
        ).reshape(len(named), len(sources)),
    )


def waiting_cost(knots: Ints, costs: Floats, wait: Ints) -> Floats:
    """By source, the price of a delivery at which it is best to wait `wait` slots for one.

    That is the sum of a (c(a + 1) - c(a)) over the ages a up to `wait`.
    """
    first, last = knots[:, :-1].astype(float), np.minimum(knots[:, 1:] - 1, wait[:, None])
    slopes = np.diff(costs) / np.maximum(np.diff(knots), 1)
    total: Floats = (slopes * np.maximum(last - first + 1, 0) * (first + last) / 2).sum(axis=1)
    return total


def _turn(rates: Floats, channels: int) -> float:
    """By water-filling. It is 0 if the budgets leave channels over."""
    rates = np.sort(np.minimum(rates, channels))
    shares = (channels - np.cumsum(rates) + rates) / np.arange(len(rates), 0, -1)
    held_back = shares[shares <= rates]
    return float(1 / held_back[0]) if len(held_back) else 0.0


def _knots(scenario: Scenario, source: Source, wait: int) -> tuple[Ints, int]:
    """The source's knots, and how many of them lie among its usual ages."""
    costs = [source.cost or scenario.cost]
    costs += [
        each.cost for each in scenario.constraints if source.name in (each.sources or [source.name])
    ]
    lists = tuple(cost.values for cost in costs if cost and cost.values)
    curved = any(cost and not cost.values for cost in costs)
    return _place_knots(wait, source.deadline or 0, lists, curved)


@cache
def _place_knots(
    wait: int, deadline: int, lists: tuple[tuple[float, ...], ...], curved: bool
) -> tuple[Ints, int]:
    # 16 slots hold a fast source's long run of losses, and a bend needs a few ages after it.
    span = max(POOR_LINK_TRIES * wait + 16, deadline + 3, *(len(values) + 3 for values in lists))
    tail = [span * times for times in ((2, 4, _LONGEST_WAIT) if curved else (_LONGEST_WAIT,))]
    room = KNOTS - len(tail)
    ages = set(range(1, span + 1)) if span <= room else {1, 2, span}
    if span > room:
        if deadline:
            leads = (2**doublings for doublings in range(_BEFORE_DEADLINE))
            ages |= {deadline, deadline + 1, *(max(deadline - lead, 1) for lead in leads)}
        for values in lists:
            bends = np.abs(np.diff([*values, values[-1]], 2))
            sharpest = np.argsort(-bends, kind="stable")[: (room - len(ages)) // 2]
            ages |= {int(bend) + 2 for bend in sharpest if bends[bend] > 0}
        spread = np.geomspace(max(wait / 4, 2), span, room - len(ages), endpoint=False)
        ages |= set(np.rint(spread).astype(np.int64).tolist())
    return np.array([*sorted(ages), *tail], dtype=np.int64), len(ages)


def _tame_tail(ages: Ints, costs: Floats, usual: int) -> None:
    """Past the usual ages a cost may grow no faster than a cube, or its chords would swamp it."""
    last, beyond = usual - 1, ages[usual:] / ages[usual - 1]
    slope = np.abs(costs[:, last] - costs[:, last - 1]) / (ages[last] - ages[last - 1])
    most = costs[:, last, None] + slope[:, None] * (ages[usual:] - ages[last]) * beyond**2
    costs[:, usual:] = np.minimum(costs[:, usual:], most)
