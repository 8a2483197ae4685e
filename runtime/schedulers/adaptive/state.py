"""All that `adaptive` keeps, and the values from which it starts."""

from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.runtime.estimates import PRIOR_SUCCESS, Estimates, new_estimates
from freshslot.runtime.schedulers.adaptive.budget_guard import BudgetGuard, new_budget_guard
from freshslot.runtime.schedulers.adaptive.bursts import Bursts, new_bursts
from freshslot.runtime.schedulers.adaptive.crowding import Crowding, new_crowding
from freshslot.runtime.schedulers.adaptive.goals import Goals, new_goals, waiting_cost
from freshslot.runtime.schedulers.adaptive.multipliers import (
    SHORTEST_CYCLE,
    UNIT_SHARE,
    Limits,
    Multipliers,
    new_multipliers,
)
from freshslot.runtime.schedulers.adaptive.overload import DEAREST, Overload, new_overload
from freshslot.runtime.schedulers.adaptive.planning import (
    NEVER,
    Solver,
    Values,
    new_solver,
    new_values,
)
from freshslot.runtime.schedulers.adaptive.probing import Probing, new_probing
from freshslot.runtime.schedulers.auction import Auction, new_auction
from freshslot.runtime.schedulers.goals import OBJECTIVE
from freshslot.scenario.model import Scenario

# A cycle of a rare limit is long enough to allow this share of one event, such as a violation.
# One event then moves a settled price by about 1%.
_LEAST_EVENTS = 0.2


class Timers(NamedTuple):
    elapsed: Ints
    """[source]: slots since its last review."""
    interval: Ints
    """[source]: after so many, it is reviewed at a delivery."""
    patience: Ints
    """[source]: after so many, it is reviewed without one."""
    wake_age: Ints
    """[source]: it gets no grant at a lower age. This is lowered only by a delivery."""
    lateness: Floats
    """[source]: after so many violations, it is reviewed at once."""


class Scratch(NamedTuple):
    knot: Ints
    """[source]: where its age was last found among its knots."""
    solver: Solver


class Constraints(NamedTuple):
    """Of each extra constraint, two prices: the unit of its multiplier and its ceiling."""

    unit: Floats
    ceiling: Floats


class Adaptive(NamedTuple):
    goals: Goals
    plan: Constraints
    links: Estimates
    bursts: Bursts
    probing: Probing
    energy: Multipliers
    guard: BudgetGuard
    tolerance: Multipliers
    cell_constraints: Multipliers
    cell_rent: Floats
    """One number: the channel multiplier, a running mean of the best bid that loses."""
    cell_slots: Ints
    overload: Overload
    values: Values
    timers: Timers
    auction: Auction
    cell_crowding: Crowding
    scratch: Scratch


def new_adaptive(scenario: Scenario) -> Adaptive:
    sources, channels = len(scenario.sources), scenario.channels
    goals = new_goals(scenario)
    # A delivery takes 1 / success transmissions, so these are the prices of one at even turns.
    cycle = np.maximum(goals.wait / PRIOR_SUCCESS, 1).astype(np.int64)
    costs = goals.costs[:, OBJECTIVE]
    price = np.maximum(PRIOR_SUCCESS * waiting_cost(goals.knots, costs, cycle), 0)
    crowded = goals.wait <= goals.turn
    rent = float(np.mean(np.sqrt(price[crowded])) ** 2) if crowded.any() else 0.0
    transmission = float(np.mean(scenario.energy_by_channel())) or 1.0
    energy = new_multipliers(_energy_limits(goals, transmission))
    binding = (goals.wait > max(goals.turn, 1.0)) & (energy.plan.cycle > 0)
    energy.price[binding] = np.maximum(price - rent, 0)[binding] / transmission
    elapsed, interval, patience, wake_age = np.zeros((4, sources), dtype=np.int64)
    timers = Timers(elapsed, interval, patience, wake_age, lateness=np.zeros(sources))
    timers.wake_age[goals.budget == 0] = NEVER
    constraint_limits, constraints = _constraint_limits(scenario, goals)
    return Adaptive(
        goals=goals,
        plan=constraints,
        links=new_estimates(sources, scenario.energy_by_channel()),
        bursts=new_bursts(sources),
        probing=new_probing(sources),
        energy=energy,
        guard=new_budget_guard(goals.budget, transmission),
        tolerance=new_multipliers(_tolerance_limits(scenario, goals)),
        cell_constraints=new_multipliers(constraint_limits),
        cell_rent=np.full(1, rent),
        cell_slots=np.zeros(1, dtype=np.int64),
        overload=new_overload(scenario, goals),
        values=new_values(goals),
        timers=timers,
        auction=new_auction(sources, channels),
        cell_crowding=new_crowding(goals),
        scratch=Scratch(np.zeros(sources, dtype=np.int64), new_solver(channels)),
    )


def _energy_limits(goals: Goals, transmission: float) -> Limits:
    limited = (goals.budget > 0) & np.isfinite(goals.budget)
    budget = np.where(limited, goals.budget, 1.0)
    cycle = np.maximum(transmission / budget, SHORTEST_CYCLE)
    return Limits(budget, cycle * limited, budget * cycle, saves=True)


def _tolerance_limits(scenario: Scenario, goals: Goals) -> Limits:
    deadline = np.maximum([source.deadline or 0 for source in scenario.sources], SHORTEST_CYCLE)
    size = np.maximum(goals.tolerance * deadline, _LEAST_EVENTS)
    cycle = size / np.maximum(goals.tolerance, 1e-12) * (goals.tolerance < 1)
    return Limits(goals.tolerance, cycle, size, saves=False)


def _constraint_limits(scenario: Scenario, goals: Goals) -> tuple[Limits, Constraints]:
    rows = []
    for index, constraint in enumerate(scenario.constraints):
        members = goals.constrained[index]
        costs, knots = goals.costs[members, 1 + index], goals.knots[members]
        room = abs(constraint.limit - costs[:, 0].sum()) or abs(constraint.limit) or 1.0
        wait = max(float(goals.wait[members].mean()), SHORTEST_CYCLE)
        steps = np.abs(np.diff(costs)) / np.maximum(np.diff(knots), 1)
        event = steps.max() if constraint.cost.values else 0.0
        size = max(room * wait, _LEAST_EVENTS * event)
        unit = UNIT_SHARE * goals.scale[members].sum() * wait / size
        unit = min(unit, goals.scale[members].mean() / event) if event else unit
        rows.append((constraint.limit, size / room, size, unit, DEAREST * goals.scale.sum() / room))
    target, cycle, size, unit, ceiling = np.array(rows, dtype=float).reshape(-1, 5).T.copy()
    return Limits(target, cycle, size, saves=True), Constraints(unit, ceiling)
