"""Overload handling: which tolerances give way when the limits conflict, and by how much.

1. A tolerance is unreachable if a Lagrangian bound shows that its source would miss it even with
   the cell to itself. Its price is capped well above the objective and well below the others'
   ceilings, so it gets the fewest violations that leave their limits kept.
2. If another price passes its ceiling, every tolerance is stretched by the ratio of the two. The
   prices come to rest where that common factor is the least that works.
"""

import math
from typing import NamedTuple

import numpy as np

from freshslot.arrays import Bools, Floats
from freshslot.jit import inline_kernel, separate_kernel
from freshslot.random_words import WORDS
from freshslot.runtime.schedulers.adaptive.goals import POOR_LINK_TRIES, Goals
from freshslot.runtime.schedulers.adaptive.planning import Solver, Subproblem, solve
from freshslot.scenario.model import Scenario

DEAREST = 30.0
"""At its ceiling, a limit's whole allowance is priced at this many times the objective's scale.

A thirtieth of it is then worth more than the objective, so a higher price would buy next to nothing
and would only starve the sources that have no such limit.
"""

# An unreachable tolerance is priced at this share of that, so that the others can outbid it.
_UNREACHABLE_SHARE = 0.1
# With no objective to protect, prices go this much higher, to keep the very tightest tolerances.
_WITH_NO_OBJECTIVE = 100.0


class OverloadPlan(NamedTuple):
    scale: Floats
    """[source]: the cost of a slot that its tolerance must be able to outbid."""
    loosest: float
    """The largest tolerance below 1."""


class Overload(NamedTuple):
    plan: OverloadPlan
    least_rate: Floats
    """[source]: a lower bound on its violation rate with the cell to itself."""
    bound_price: Floats
    """[source]: the price of a transmission, in violations, that gave that bound."""
    rate: Floats
    """[source]: its recent violation rate."""
    cell_factor: Floats
    """The common factor on the tolerances: now, and as a running mean."""


def new_overload(scenario: Scenario, goals: Goals) -> Overload:
    # A tolerance must also outbid those whose turns it takes. It may take a transmission for each
    # of a poor link's tries in every deadline, and so that share of the cell and of its objective.
    deadlines = np.array([source.deadline or np.inf for source in scenario.sources])
    share = np.minimum(POOR_LINK_TRIES / deadlines / scenario.channels, 1.0)
    scale = np.maximum(goals.scale, share * goals.scale.sum())
    if scenario.objective == "feasibility":
        scale = scale * _WITH_NO_OBJECTIVE
    plan = OverloadPlan(scale, float(goals.tolerance[goals.tolerance < 1].max(initial=1e-9)))
    least_rate, bound_price, rate = np.zeros((3, len(scale)))
    # Chance alone breaks a tolerance of 0, and a source with no energy is always late.
    least_rate[goals.tolerance == 0] = 1e-300
    least_rate[goals.budget == 0] = rate[goals.budget == 0] = 1.0
    return Overload(plan, least_rate, bound_price, rate, cell_factor=np.ones(2))


@separate_kernel
def improve_bound(
    overload: Overload,
    solver: Solver,
    problem: Subproblem,
    on_grid: bool,
    source: int,
    violation_price: float,
    word: int,
) -> None:
    """Renew `least_rate`, with one step of a random search for the price that gives the best bound.

    The bound is the least mean of violations plus priced transmissions, less the priced budget.
    """
    knots = problem.knots[: problem.usual_knots]
    for knot in range(len(knots)):
        solver.costs[knot] = knots[knot] > problem.deadline
    best = overload.bound_price[source] or problem.price / max(violation_price, 1e-300)
    best = min(max(best, 1e-12), 1 / problem.sends)
    overload.least_rate[source] = -math.inf
    # Cubing makes most steps short, and the longest changes the price about sevenfold.
    for price in (best, best * math.exp(2 * (2 * word / WORDS - 1) ** 3)):
        for entry in range(len(solver.solution)):
            solver.solution[entry] = 0.0
        solve(solver, problem, knots, on_grid, price, solver.solution)
        bound = solver.solution[0] - price * problem.sends
        if bound > overload.least_rate[source]:
            overload.least_rate[source], overload.bound_price[source] = bound, price


@inline_kernel
def unreachable_ceiling(overload: Overload, source: int) -> float:
    rate = max(overload.least_rate[source], overload.plan.loosest)
    return float(_UNREACHABLE_SHARE * DEAREST * overload.plan.scale[source] / rate)


@inline_kernel
def update_factor(
    overload: Overload, tolerance: Floats, prices: Floats, probe_gaps: Floats, weight: float
) -> None:
    """`weight` is the newest slot's share of the running mean."""
    factor, scale = 1.0, overload.plan.scale
    for source in range(len(prices)):
        allowance = prices[source] * tolerance[source] / DEAREST
        higher = allowance > factor * scale[source]
        if higher and probe_gaps[source] == 0 and overload.least_rate[source] <= tolerance[source]:
            factor = allowance / scale[source]
    overload.cell_factor[0] = factor
    overload.cell_factor[1] += (factor - overload.cell_factor[1]) * weight


@inline_kernel
def common_factor(overload: Overload) -> float:
    """The running mean. It is 1 until it is clear of the noise of a price near its ceiling."""
    return float(overload.cell_factor[1] if overload.cell_factor[1] > 1.05 else 1.0)


def given_way(overload: Overload, goals: Goals) -> Bools:
    """The sources whose tolerances are exceeded because they cannot be met."""
    yields = (overload.least_rate > goals.tolerance) | (common_factor(overload) > 1)
    found: Bools = yields & (overload.rate > goals.tolerance)
    return found
