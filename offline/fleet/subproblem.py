"""The pricing subproblem: one source's best policy at given prices, and what that policy uses.

What it uses follows from its occupation measure, the long-run share of slots at each age.
"""

from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.jit import inline_kernel, inner_kernel
from freshslot.lagrangian.policy_iteration import (
    ACTIONS,
    FIRST_AGE,
    KNOT,
    LOST,
    MOMENT,
    SLOTS,
    SURVIVAL,
    Moves,
    Workspace,
    new_moves,
    new_workspace,
    plan_source,
)
from freshslot.offline.fleet.belief_moves import BurstyLinks
from freshslot.offline.fleet.menu import Menu, build_cheapest, build_menu, new_menu

# What a policy does in a mean slot. The extra constraints follow, then each class of channels.
COST, ENERGY, VIOLATIONS, AGE, DELIVERIES, AT_CAP, SHARED = range(7)

_MOST_PASSES = 200


class Fleet(NamedTuple):
    """The model of every source, whose age stops at its last knot. Like channels form a class."""

    first_knot: Ints
    ages: Ints
    costs: Floats
    """[1 + constraint, knot]"""
    deadline: Ints
    budget: Floats
    tolerance: Floats
    success: Floats
    """[source, class]"""
    energy: Floats
    counts: Ints
    most_channels: Ints
    """[source]. It can be under the number of channels only where they are alike."""
    link_of: Ints
    links: BurstyLinks


class Scratch(NamedTuple):
    menu: Menu
    one_node: Moves
    work: Workspace
    costs: Floats
    channel_prices: Floats
    action_prices: Floats
    actions: Ints
    """One number: how many the last plan had."""
    visits: Floats
    """[3, boundary state]: at the boundary, at the age at hand and at the next."""


def new_scratch(fleet: Fleet, room: int) -> Scratch:
    """`room` is for sets of channels and for runs of ages, beyond what is sure to be needed."""
    nodes, sets = fleet.links.miss.shape[1], 2 * int(fleet.counts.sum()) + room
    knots = int(np.diff(fleet.first_knot).max())
    stepped = fleet.ages[fleet.first_knot[1:] - 1][fleet.link_of >= 0].max(initial=0)
    return Scratch(
        menu=new_menu(sets),
        one_node=new_moves(1, sets),
        work=new_workspace(knots, nodes, len(fleet.links.channels), stepped + 8 * (knots + room)),
        costs=np.zeros(knots),
        channel_prices=np.zeros(len(fleet.counts)),
        action_prices=np.zeros(sets),
        actions=np.zeros(1, dtype=np.int64),
        visits=np.zeros((3, 2 * nodes)),
    )


def new_solutions(fleet: Fleet) -> Floats:
    """[source]: where each plan starts from, and what it leaves for the next."""
    return np.zeros((len(fleet.deadline), 1 + 2 * fleet.links.miss.shape[1]))


@inline_kernel
def moves_of(fleet: Fleet, source: int, scratch: Scratch) -> Moves:
    link, links = fleet.link_of[source], fleet.links
    if link < 0:
        return scratch.one_node
    return Moves(links.nodes[link], links.miss[link], links.successor[link], links.chance[link])


@inline_kernel
def precision(fleet: Fleet, source: int) -> float:
    """Plans with nodes are dear, and the grid of beliefs costs their bound far more than this."""
    return 1e-11 if fleet.link_of[source] < 0 else 1e-7


@inner_kernel
def plan(
    fleet: Fleet,
    source: int,
    prices: Floats,
    energy_price: float,
    tolerance_price: float,
    solution: Floats,
    scratch: Scratch,
) -> float:
    """A lower bound, all but exact, on the least mean cost at these prices; NaN if out of room."""
    constraints, first, menu = len(fleet.costs) - 1, fleet.first_knot[source], scratch.menu
    ages = fleet.ages[first : fleet.first_knot[source + 1]]
    for kind in range(len(fleet.counts)):
        scratch.channel_prices[kind] = (
            prices[constraints + kind] + energy_price * fleet.energy[kind]
        )
    offer = fleet.success[source], scratch.channel_prices, fleet.counts
    if fleet.link_of[source] < 0:
        actions = build_menu(menu, *offer)
        if len(fleet.counts) == 1:
            actions = min(actions, fleet.most_channels[source] + 1)
    else:
        actions = build_cheapest(menu, fleet.links.channels, *offer)
    if actions == 0:
        return np.nan
    scratch.actions[0] = actions
    for action in range(actions):
        scratch.action_prices[action] = menu.price[menu.hull[action]]
        scratch.one_node.miss[0, action] = menu.miss[menu.hull[action]]
    for knot in range(len(ages)):
        cost = fleet.costs[0, first + knot] + tolerance_price * (
            ages[knot] > fleet.deadline[source]
        )
        for row in range(constraints):
            cost += prices[row] * fleet.costs[1 + row, first + knot]
        scratch.costs[knot] = cost
    bound = plan_source(
        ages,
        scratch.costs,
        scratch.action_prices[:actions],
        moves_of(fleet, source, scratch),
        solution,
        scratch.work,
        precision(fleet, source) / 10,
        _MOST_PASSES,
    )
    return bound if scratch.work.run_count[0] <= len(scratch.work.runs) else np.nan


@inner_kernel
def describe(fleet: Fleet, source: int, scratch: Scratch, column: Floats) -> None:
    """Fill `column` with what the last plan's policy does in a mean slot."""
    work, menu, moves = scratch.work, scratch.menu, moves_of(fleet, source, scratch)
    nodes, first, constraints = moves.nodes, fleet.first_knot[source], len(fleet.costs) - 1
    boundary, visits, total = scratch.visits[0], scratch.visits[1], 0.0
    for feature in range(len(column)):
        column[feature] = 0.0
    sets = 0
    for action in range(scratch.actions[0]):
        sets = max(sets, menu.hull[action] + 1)
    for each in range(sets):
        menu.share[each] = 0.0
    for state in range(2 * nodes):
        boundary[state] = state == 0
        for other in range(state):
            boundary[state] += boundary[other] * work.chain[other, state]
    for run in range(work.run_count[0] - 1, -1, -1):
        knot, age, sums = (
            first + work.runs[run, KNOT],
            work.runs[run, FIRST_AGE],
            work.run_sums[run],
        )
        if run == 0 or age == 1:
            for node in range(nodes):
                visits[node] = boundary[node + nodes * (run == 0)]
        entering = _follow_run(moves, work.runs[run, ACTIONS:], sums, scratch)
        slots = entering * sums[SLOTS]
        past_knot = slots * (age - fleet.ages[knot]) + entering * sums[MOMENT]
        after = knot + (run > 0)
        far = past_knot / max(fleet.ages[after] - fleet.ages[knot], 1)
        for row in range(1 + constraints):
            cost = (slots - far) * fleet.costs[row, knot] + far * fleet.costs[row, after]
            column[SHARED + row - 1 if row else COST] += cost
        column[VIOLATIONS] += slots * (age > fleet.deadline[source])
        column[AGE] += slots * fleet.ages[knot] + past_knot
        column[DELIVERIES] += slots * (age == 1)
        column[AT_CAP] += slots * (run == 0)
        total += slots
    for each in range(sets - 1, 0, -1):
        menu.share[menu.parent[each]] += menu.share[each]
        column[SHARED + constraints + menu.kind[each]] += menu.share[each]
        column[ENERGY] += menu.share[each] * fleet.energy[menu.kind[each]]
    for feature in range(len(column)):
        column[feature] /= total


@inline_kernel
def _follow_run(moves: Moves, actions: Ints, sums: Floats, scratch: Scratch) -> float:
    """Move the visits past a run, counting the sets that it uses. Returns how many entered it."""
    visits, later, entering = scratch.visits[1], scratch.visits[2], 0.0
    for node in range(moves.nodes):
        later[node] = 0.0
    for node in range(moves.nodes):
        action = actions[node]
        entering += visits[node]
        scratch.menu.share[scratch.menu.hull[action]] += visits[node] * sums[SLOTS]
        going_on = visits[node] * (sums[SURVIVAL] if moves.nodes == 1 else moves.miss[node, action])
        for branch in range(moves.chance.shape[3]):
            chance = moves.chance[LOST, node, action, branch]
            later[moves.successor[LOST, node, action, branch]] += going_on * chance
    for node in range(moves.nodes):
        visits[node] = later[node]
    return entering
