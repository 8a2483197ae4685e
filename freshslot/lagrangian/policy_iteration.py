"""Howard's policy iteration for one source that pays a price for each set of channels.

The state is the source's age and the node of its link's automaton; independent losses have one
node. The cost of a slot is linear in the age between knots, and constant after the last knot.

Ages only rise until a delivery, so the relative values h of all states follow, in one backward
pass, from those of the boundary states: the nodes at age 1 and at the last age. The pass also
gives the greedy policy's chain on the boundary, and solving that chain is Newton's step for them.
"""

from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.jit import inline_kernel, inner_kernel

LOST, ARRIVED = range(2)
"""What became of a slot's transmissions. An idle slot counts as lost."""

# A run is a span of ages with one action for each node. These are the columns of its record.
KNOT, FIRST_AGE, ACTIONS = range(3)
SURVIVAL, SLOTS, MOMENT = range(3)

# Each boundary state leads to the first with this chance, so that every chain can be solved.
_LEAK = 1e-11
# A stretch shorter than this is crossed sooner slot by slot than in closed form.
_SHORT_STRETCH = 8
_ROUNDING = 1e-14


class Moves(NamedTuple):
    """What each action does at each node. Action 0 is idle, and prices rise with the action.

    With one node, the points (price, miss) must be convex, as those of like channels are.
    """

    nodes: int
    miss: Floats
    """[node, action]: the chance that nothing arrives."""
    successor: Ints
    """[LOST or ARRIVED, node, action, branch]: the next node."""
    chance: Floats
    """Of each branch, given the outcome. A chance of 0 ends the list."""


class Workspace(NamedTuple):
    relative: Floats
    """[knot, node]: the relative value h at the knot's age."""
    threshold: Ints
    """One number: the first age at which node 0 sends, or the last age plus 1."""
    run_count: Ints
    """One number. Runs beyond the room for them are counted and not recorded."""
    runs: Ints
    """[run, column], from the last age backward."""
    run_sums: Floats
    """[run, column]: m**n, and the sums of m**j and j m**j for j < n, over n ages of miss m."""
    chain: Floats
    """[boundary state]: its chance of each next one, the slots until then, and the residual."""
    rows: Floats
    """[2, node]: the same for the age at hand and the next, with h in the residual's place."""
    on_arrival: Floats
    """[node, action]: the price, plus the share of h that follows a delivery."""


def new_moves(nodes: int, actions: int, branches: int = 1) -> Moves:
    """Until it is filled in, nothing arrives and every move leads to node 0."""
    chance = np.zeros((2, nodes, actions, branches))
    chance[..., 0] = 1.0
    return Moves(nodes, np.ones((nodes, actions)), np.zeros(chance.shape, np.int64), chance)


def new_workspace(knots: int, nodes: int, actions: int, runs: int = 1) -> Workspace:
    """For any source of up to these sizes."""
    return Workspace(
        relative=np.zeros((knots, nodes)),
        threshold=np.zeros(1, dtype=np.int64),
        run_count=np.zeros(1, dtype=np.int64),
        runs=np.zeros((runs, ACTIONS + nodes), dtype=np.int64),
        run_sums=np.zeros((runs, 3)),
        chain=np.zeros((2 * nodes, 2 * nodes + 2)),
        rows=np.zeros((2, nodes, 2 * nodes + 2)),
        on_arrival=np.zeros((nodes, actions)),
    )


@inner_kernel
def plan_source(
    ages: Ints,
    costs: Floats,
    prices: Floats,
    moves: Moves,
    solution: Floats,
    work: Workspace,
    tolerance: float,
    most_passes: int,
) -> float:
    """The least mean cost of a slot. Short of convergence, it is Odoni's lower bound on that.

    `ages` are two or more knots, rising from 1. `solution` holds the mean cost, then h for the
    boundary states: a guess on entry, and improved in place. It ends when each residual is within
    `tolerance` of the size of its terms.
    """
    states, bound = 2 * moves.nodes, -np.inf
    if moves.nodes == 1 and len(prices) > 1:
        # A guess that is too low would idle at the last age for ever, which is a poor start.
        solution[2] = np.inf
        for action in range(1, len(prices)):
            slot = costs[len(ages) - 1] - solution[0] + prices[action]
            solution[2] = min(solution[2], slot / max(1 - moves.miss[0, action], _LEAK))
    for _ in range(most_passes):
        _improve_policy(ages, costs, prices, moves, solution, work)
        bound, settled = solution[0], True
        for state in range(states):
            slots, residual = work.chain[state, states], work.chain[state, states + 1]
            size = abs(solution[0]) * slots + abs(solution[1 + state])
            settled &= abs(residual) <= tolerance * (size + prices[min(1, len(prices) - 1)])
            bound = min(bound, solution[0] + residual)
        _evaluate_policy(work.chain, states, solution)
        if settled:
            break
    return bound


@inline_kernel
def expected_value(moves: Moves, outcome: int, node: int, action: int, values: Floats) -> float:
    """The mean of `values`, which are by node, over the nodes that follow an outcome."""
    total = 0.0
    for branch in range(moves.chance.shape[3]):
        chance = moves.chance[outcome, node, action, branch]
        if chance == 0:
            break
        total += chance * values[moves.successor[outcome, node, action, branch]]
    return total


@inner_kernel
def _improve_policy(
    ages: Ints, costs: Floats, prices: Floats, moves: Moves, solution: Floats, work: Workspace
) -> None:
    """The backward pass. It leaves the greedy policy in `work.runs`, and its chain."""
    nodes, last, mean = moves.nodes, len(ages) - 1, solution[0]
    work.run_count[0], work.threshold[0] = 0, ages[last] + 1
    for node in range(nodes if nodes > 1 else 0):
        for action in range(len(prices)):
            fresh = expected_value(moves, ARRIVED, node, action, solution[1:])
            work.on_arrival[node, action] = prices[action] + (1 - moves.miss[node, action]) * fresh
    for knot in range(last, -1, -1):
        if knot >= last - 1:
            _start_from_last_age(nodes, solution, work.rows[0])
        first, end, slope = ages[knot], ages[knot] + 1, 0.0
        if knot < last:
            end = ages[knot + 1]
            slope = (costs[knot + 1] - costs[knot]) / (end - first)
        if nodes == 1:
            _cross_in_runs(knot, first, end, costs[knot] - mean, slope, prices, moves.miss[0], work)
        else:
            for age in range(end - 1, first - 1, -1):
                _step_back(
                    knot, age, costs[knot] - mean + slope * (age - first), prices, moves, work
                )
        for node in range(nodes):
            work.relative[knot, node] = work.rows[0, node, 2 * nodes + 1]
            if knot in (0, last):
                state = node + nodes * (knot == last)
                for column in range(2 * nodes + 2):
                    work.chain[state, column] = work.rows[0, node, column]
                work.chain[state, 2 * nodes + 1] -= solution[1 + state]


@inline_kernel
def _start_from_last_age(nodes: int, solution: Floats, rows: Floats) -> None:
    for node in range(nodes):
        for column in range(2 * nodes + 1):
            rows[node, column] = column == nodes + node
        rows[node, 2 * nodes + 1] = solution[1 + nodes + node]


@inner_kernel
def _step_back(
    knot: int, age: int, cost: float, prices: Floats, moves: Moves, work: Workspace
) -> None:
    """Bellman's equation for every node at one age."""
    nodes, rows, later = moves.nodes, work.rows[0], work.rows[1]
    value, lowest = 2 * nodes + 1, np.inf
    for node in range(nodes):
        for column in range(value + 1):
            later[node, column], rows[node, column] = rows[node, column], 0.0
        lowest = min(lowest, later[node, value])
    run = _record(work, knot, age, 1.0, 1.0, 0.0)
    for node in range(nodes):
        best, chosen = np.inf, 0
        for action in range(len(prices)):
            miss, total = moves.miss[node, action], work.on_arrival[node, action]
            if total + miss * lowest < best:
                total += miss * expected_value(moves, LOST, node, action, later[:, value])
                if total < best:
                    best, chosen = total, action
        miss, row = moves.miss[node, chosen], rows[node]
        for branch in range(moves.chance.shape[3]):
            chance = moves.chance[ARRIVED, node, chosen, branch]
            row[moves.successor[ARRIVED, node, chosen, branch]] += (1 - miss) * chance
            chance = miss * moves.chance[LOST, node, chosen, branch]
            following = later[moves.successor[LOST, node, chosen, branch]]
            for column in range(value if chance > 0 else 0):
                row[column] += chance * following[column]
        row[value - 1] += 1
        row[value] = cost + best
        work.runs[run, ACTIONS + node] = chosen
    if work.runs[run, ACTIONS] > 0:
        work.threshold[0] = age


@inline_kernel
def _cross_in_runs(
    knot: int,
    first: int,
    end: int,
    cost: float,
    slope: float,
    prices: Floats,
    misses: Floats,
    work: Workspace,
) -> None:
    """The same for one node, from age `end` back to `first`, where a slot costs `cost`.

    Under one action h has a closed form. A run is doubled in length for as long as h moves one
    way and the action is still the best at the far end, which proves it the best throughout.
    """
    row = work.rows[0, 0]
    arrived, unserved, slots, value = row[0], row[1], row[2], row[3]
    action = work.runs[min(max(work.run_count[0], 1), len(work.runs)) - 1, ACTIONS]
    while end > first:
        action = _best_action(prices, misses, value, min(action, len(prices) - 1))
        length, survival, stay, moment = 1, misses[action], 1.0, 0.0
        result = cost + slope * (end - 1 - first) + prices[action] + survival * value
        change = result - value
        while max(2 * length, _SHORT_STRETCH) <= end - first:
            longer = (
                survival**2,
                stay * (1 + survival),
                moment + survival * (moment + length * stay),
            )
            opening = cost + slope * (end - 2 * length - first) + prices[action]
            trial = opening * longer[1] + slope * longer[2] + longer[0] * value
            turns = change * (longer[0] * change - slope * longer[1]) < 0
            # A change that is mere rounding has no direction, and must not halt the doubling.
            turns &= abs(change) > _ROUNDING * abs(value)
            if turns or _best_action(prices, misses, trial, action) != action:
                break
            length, result, (survival, stay, moment) = 2 * length, trial, longer
        end, value = end - length, result
        arrived = (1 - misses[action]) * stay + survival * arrived
        unserved, slots = survival * unserved, stay + survival * slots
        work.runs[_record(work, knot, end, survival, stay, moment), ACTIONS] = action
        if action > 0:
            work.threshold[0] = end
    row[0], row[1], row[2], row[3] = arrived, unserved, slots, value


@inline_kernel
def _best_action(prices: Floats, misses: Floats, value: float, action: int) -> int:
    """The actions are convex, so the best is found by walking from any."""
    while action > 0 and (
        (misses[action - 1] - misses[action]) * value <= prices[action] - prices[action - 1]
    ):
        action -= 1
    while action + 1 < len(prices) and (
        (misses[action] - misses[action + 1]) * value > prices[action + 1] - prices[action]
    ):
        action += 1
    return action


@inline_kernel
def _record(
    work: Workspace, knot: int, age: int, survival: float, slots: float, moment: float
) -> int:
    run = min(work.run_count[0], len(work.runs) - 1)
    work.run_count[0] += 1
    work.runs[run, KNOT], work.runs[run, FIRST_AGE] = knot, age
    work.run_sums[run, SURVIVAL], work.run_sums[run, SLOTS] = survival, slots
    work.run_sums[run, MOMENT] = moment
    return int(run)


@inner_kernel
def _evaluate_policy(chain: Floats, states: int, solution: Floats) -> None:
    """Grassmann, Taksar and Heyman's elimination, which subtracts no chances.

    It leaves above the diagonal the factors from which the stationary distribution follows.
    """
    slots, residual = states, states + 1
    for state in range(states - 1, 0, -1):
        chain[state, 0] += _LEAK
        leaving = 0.0
        for other in range(state):
            leaving += chain[state, other]
        chain[state, state] = leaving
        for other in range(state):
            visits = chain[other, state] = chain[other, state] / leaving
            if visits > 0:
                for column in range(state):
                    chain[other, column] += visits * chain[state, column]
                chain[other, slots] += visits * chain[state, slots]
                chain[other, residual] += visits * chain[state, residual]
    rise = chain[0, residual] / chain[0, slots]
    solution[0] += rise
    for state in range(1, states):
        change = chain[state, residual] - rise * chain[state, slots]
        for other in range(1, state):
            change += chain[state, other] * chain[other, residual]
        chain[state, residual] = change / chain[state, state]
        solution[1 + state] += chain[state, residual]
