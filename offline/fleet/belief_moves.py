"""Bursty links as the dynamic program sees them: Lovejoy's split on each automaton's nodes.

Wherever the model is simplified, it tells or gives the source more than it really gets, so the
relaxation stays a lower bound.
"""

from collections.abc import Sequence
from math import comb
from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.lagrangian.policy_iteration import ARRIVED, LOST
from freshslot.links.automaton import MOST_COUNTED, BeliefAutomaton
from freshslot.offline.belief_grid import BeliefGrid

# Up to this many channels, each number is an action. Larger numbers share one, in growing groups.
_SINGLY = 6


class BurstyLinks(NamedTuple):
    """The `Moves` of each distinct link, padded to one size and stacked."""

    channels: Ints
    """[action]: how many channels it pays for."""
    nodes: Ints
    miss: Floats
    successor: Ints
    chance: Floats


def stack_links(automata: Sequence[BeliefAutomaton], channels: int) -> BurstyLinks:
    paid = list(range(min(channels, _SINGLY) + 1))
    while paid[-1] * 3 // 2 <= channels and paid[-1] >= _SINGLY:
        paid.append(paid[-1] * 3 // 2)
    # A group pays for its fewest channels and gets its most.
    sent = [*(count - 1 for count in paid[1:]), channels]
    nodes = np.array([len(each.posteriors) for each in automata], dtype=np.int64)
    moves = [_branches(_joint_chances(each, sent)) for each in automata]
    branches = max((successor.shape[-1] for _, successor, _ in moves), default=1)
    shape = (len(moves), 2, nodes.max(initial=1), len(paid), branches)
    links = BurstyLinks(
        np.array(paid, dtype=np.int64),
        nodes,
        np.ones((len(moves), *shape[2:4])),
        np.zeros(shape, dtype=np.int64),
        np.zeros(shape),
    )
    for link, (miss, successor, chance) in enumerate(moves):
        links.miss[link, : len(miss)] = miss
        links.successor[link, :, : len(miss), :, : chance.shape[-1]] = successor
        links.chance[link, :, : len(miss), :, : chance.shape[-1]] = chance
    return links


def _joint_chances(automaton: BeliefAutomaton, sent: list[int]) -> Floats:
    """[outcome, node, action, next node]"""
    link, beliefs, grid = automaton.link, automaton.beliefs, BeliefGrid(automaton)
    nodes, states = beliefs.shape
    alike = not np.ptp(link.success, axis=1).any()
    joint = np.zeros((2, nodes, len(sent), nodes))
    for action, count in enumerate(sent):
        if count <= MOST_COUNTED * alike:
            for arrivals in range(count + 1):
                likelihood = link.likelihood(count - arrivals, arrivals)
                chance = comb(count, arrivals) * beliefs @ likelihood
                outcome = ARRIVED if arrivals else LOST
                joint[outcome, :, action] += chance[:, None] * grid.split(likelihood).toarray()
        else:
            # It gets each state's best channels, and learns the state: a corner of the grid.
            miss = np.sort(1 - link.success)[:, :count].prod(axis=1)
            miss = (1 - link.success[:, 0]) ** count if alike else miss
            joint[LOST, :, action, 1 : states + 1] = beliefs * miss
            joint[ARRIVED, :, action, 1 : states + 1] = beliefs * (1 - miss)
    return joint


def _branches(joint: Floats) -> tuple[Floats, Ints, Floats]:
    """The misses, and each outcome's successors with their chances, likeliest first."""
    totals = joint.sum(axis=-1, keepdims=True)
    successor = np.argsort(-joint, kind="stable")[..., : np.count_nonzero(joint, axis=-1).max()]
    chance = np.take_along_axis(joint, successor, axis=-1) / np.maximum(totals, 1e-300)
    return (totals[LOST] / totals.sum(axis=0))[..., 0], successor, chance
