"""One source's Lagrangian subproblem: from its prices to what a channel is worth at each age."""

import math
from typing import NamedTuple

import numpy as np

from freshslot.arrays import Bools, Floats, Ints
from freshslot.jit import inline_kernel, inner_kernel, separate_kernel
from freshslot.lagrangian.policy_iteration import (
    Moves,
    Workspace,
    new_moves,
    new_workspace,
    plan_source,
)
from freshslot.runtime.estimates import PRIOR_SUCCESS
from freshslot.runtime.schedulers.adaptive.belief_grid import (
    MOST_CHANNELS,
    NODES,
    GridWorth,
    fill_moves,
    fill_worth,
    first_bid_on_grid,
)
from freshslot.runtime.schedulers.adaptive.goals import KNOTS, Goals
from freshslot.runtime.schedulers.goals import OBJECTIVE

PAST_THE_KNOTS = KNOTS - 1
NEVER = 2**61
"""The wake age of a source that has no energy."""

# The grid of beliefs is crossed slot by slot, so a source with longer ages does without it.
_LONGEST_ON_GRID = 256
# On the grid a pass is dear, and prices jitter by more than this share from plan to plan.
_GRID_ACCURACY = 2e-2
# From a poor start, each pass about halves the threshold.
_MOST_PASSES = 60
# A further channel, or an older age, is left out of a plan if it matters with only this chance.
_NEGLIGIBLE = 1e-6

ENERGY_PRICE, RENT, VIOLATION_PRICE, CONSTRAINTS, SUCCESS, FADES, CHANNEL = range(7)
"""The inputs of a plan. Two of them sum up the constraints' prices and the link's chain."""


class Subproblem(NamedTuple):
    """One source and its link, as they are known now."""

    knots: Ints
    usual_knots: int
    deadline: int
    success: float
    chain: Floats
    bursty: bool
    energy: float
    """Of one transmission."""
    sends: float
    """How many of them it can afford in a slot."""
    price: float
    """Of one of them, with the rent."""


class Solver(NamedTuple):
    costs: Floats
    """[knot]: the caller fills it in."""
    prices: Floats
    solution: Floats
    independent: Moves
    grid: Moves
    work: Workspace


class Values(NamedTuple):
    """Each source's latest plan."""

    ages: Ints
    """[source, knot]: the knots that it was made for, the last repeated."""
    worth: Floats
    """[source, knot]: of a first channel, in the slot before that age."""
    every_age: Ints
    """[source]: up to this one, every age is a knot."""
    first_bid: Ints
    """[source]: the first age at which that covers its energy price."""
    inputs: Floats
    """[source, input]"""
    solution: Floats
    """[source]: where the next policy iteration starts."""
    on_grid: Bools
    """[source]: whether it also planned on the grid of beliefs."""
    grid_worth: GridWorth
    """[source]"""
    grid_solution: Floats


def new_solver(channels: int) -> Solver:
    return Solver(
        costs=np.zeros(KNOTS),
        prices=np.zeros(channels + 1),
        solution=np.zeros(1 + 2 * NODES),
        independent=new_moves(1, channels + 1),
        grid=new_moves(NODES, MOST_CHANNELS + 1, branches=2),
        work=new_workspace(KNOTS, NODES, MOST_CHANNELS + 1),
    )


def new_values(goals: Goals) -> Values:
    """Until its first plan, a source looks one slot ahead."""
    sources, costs = len(goals.knots), goals.costs[:, OBJECTIVE]
    return Values(
        ages=goals.knots.copy(),
        worth=PRIOR_SUCCESS * (costs - costs[:, :1]),
        every_age=np.ones(sources, dtype=np.int64),
        first_bid=np.where(goals.budget > 0, 1, NEVER),
        inputs=np.zeros((sources, CHANNEL + 1)),
        solution=np.zeros((sources, 3)),
        on_grid=np.zeros(sources, dtype=np.bool_),
        grid_worth=np.zeros((sources, KNOTS, NODES, 2), dtype=np.float32),
        grid_solution=np.zeros((sources, 1 + 2 * NODES)),
    )


@inline_kernel
def with_success(problem: Subproblem, success: float) -> Subproblem:
    knots, usual_knots, deadline, _, chain, bursty, energy, sends, price = problem
    return Subproblem(knots, usual_knots, deadline, success, chain, bursty, energy, sends, price)


@separate_kernel
def plan(values: Values, solver: Solver, problem: Subproblem, source: int) -> None:
    """Renew the source's values, given `solver.costs` and its inputs."""
    price, relative = problem.price, solver.work.relative
    energy_price = values.inputs[source, ENERGY_PRICE] * problem.energy
    usual, span = problem.knots[: problem.usual_knots], problem.knots[problem.usual_knots - 1]
    values.on_grid[source] = False
    # Most of the work lies past the usual ages, which most sources never reach.
    for knots in (usual, problem.knots):
        solve(solver, problem, knots, values.on_grid[source], price, values.solution[source])
        for knot in range(len(knots), len(problem.knots)):
            dearer = solver.costs[knot] - solver.costs[knot - 1]
            relative[knot, 0] = relative[knot - 1, 0] + dearer / problem.success
        if (span - solver.work.threshold[0]) * math.log1p(-problem.success) < math.log(_NEGLIGIBLE):
            break
    threshold = solver.work.threshold[0] + 1
    # The grid's last age must be a tenth past the threshold, as costs stop growing there.
    on_grid = values.on_grid[source] = (
        problem.bursty and 1.1 * threshold <= span <= _LONGEST_ON_GRID
    )
    ages, worth = values.ages[source], values.worth[source]
    for knot in range(KNOTS):
        planned = min(knot, len(problem.knots) - 1)
        ages[knot], worth[knot] = problem.knots[planned], relative[planned, 0] * problem.success
    every_age = 1
    while ages[every_age] == every_age + 1:
        every_age += 1
    values.every_age[source] = every_age
    if not on_grid:
        values.first_bid[source] = _first_bid(ages, worth, energy_price)
        return
    solve(solver, problem, usual, on_grid, price, values.grid_solution[source])
    grid_worth = values.grid_worth[source]
    fill_worth(grid_worth, solver.grid, relative, len(usual))
    values.first_bid[source] = first_bid_on_grid(grid_worth, problem.chain, usual, energy_price)


@separate_kernel
def solve(
    solver: Solver, problem: Subproblem, knots: Ints, on_grid: bool, price: float, solution: Floats
) -> None:
    """Policy iteration under `solver.costs`, where each channel costs `price`."""
    actions = len(solver.prices)
    if on_grid:
        moves, actions = solver.grid, min(actions, MOST_CHANNELS + 1)
        fill_moves(moves, problem.chain, max(actions, 3))
    else:
        moves, filled = solver.independent, 1
        while filled < actions and moves.miss[0, filled - 1] > _NEGLIGIBLE:
            moves.miss[0, filled] = moves.miss[0, filled - 1] * (1 - problem.success)
            filled += 1
        actions = filled
    prices = solver.prices[:actions]
    for action in range(actions):
        prices[action] = action * price
    # Elsewhere a plan is exact to what half a slot changes at the last usual age.
    accuracy = _GRID_ACCURACY if on_grid else 0.5 / problem.knots[problem.usual_knots - 1]
    plan_source(knots, solver.costs, prices, moves, solution, solver.work, accuracy, _MOST_PASSES)


@inline_kernel
def _first_bid(ages: Ints, worth: Floats, energy_price: float) -> int:
    for knot in range(1, len(ages)):
        if worth[knot] >= energy_price:
            shortfall = energy_price - worth[knot - 1]
            share = shortfall / (worth[knot] - worth[knot - 1]) if shortfall > 0 else 0.0
            return int(ages[knot - 1] + math.ceil(share * (ages[knot] - ages[knot - 1])) - 1)
    return int(ages[-1])


@inline_kernel
def locate(knots: Ints, age: int, guess: int) -> tuple[int, float]:
    """The last knot below `age`, and the share of the way from there to the next.

    It is PAST_THE_KNOTS if the age is past them all.
    """
    knot = guess if knots[guess] < age else 0
    while knot < PAST_THE_KNOTS and knots[knot + 1] < age:
        knot += 1
    if knot == PAST_THE_KNOTS:
        return knot, 0.0
    return knot, (age - knots[knot]) / (knots[knot + 1] - knots[knot])


@inner_kernel
def worth_at_age(ages: Ints, worth: Floats, age: int) -> float:
    """Of a first channel, from one source's rows of `Values`."""
    knot, share = locate(ages, min(age + 1, ages[-1]), 0)
    return float(worth[knot + 1] * share + worth[knot] * (1 - share))
