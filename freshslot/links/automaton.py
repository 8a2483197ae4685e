"""Belief quantisation: a finite-state controller that remembers what outcomes say of a link.

A scheduler cannot see a link's state, only a belief about it. Each node stands for one belief, and
moves to the node nearest to the belief that Bayes' rule gives after a slot.
"""

from dataclasses import dataclass
from math import comb

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.links.model import HiddenMarkovLink
from freshslot.scenario.link_states import stationary_distribution

MOST_COUNTED = 3
"""Losses and arrivals in one slot are each counted up to this. Further ones add little."""

# With 8 nodes a state, tables of the two-state reference links are within 0.5% of their bound.
_NODES_A_STATE = 8
_MOST_USUAL_NODES = 48
# Nodes are added a few at a time, as each round works out all distances afresh.
_GROWTH = 0.2
# Beliefs nearer than this, in Hellinger distance, predict alike.
_SAME_BELIEF = 2e-3


@dataclass(frozen=True, eq=False)
class BeliefAutomaton:
    """Node 0 is the stationary belief, in which a source starts.

    On a bursty link the next nodes are the corners, each certain of the state in the last slot.
    """

    link: HiddenMarkovLink
    posteriors: Floats
    """[node, state]: the belief about the slot just past."""
    next_node: Ints
    """[node, losses, arrivals]; an idle slot has none of either."""

    @property
    def beliefs(self) -> Floats:
        """[node, state]: the belief about the coming slot."""
        return self.posteriors @ self.link.transitions

    def after(self, sent: int, arrivals: int) -> Ints:
        """[node]: the next node, when `arrivals` of `sent` transmissions arrive."""
        most = self.next_node.shape[1] - 1
        return self.next_node[:, min(sent - arrivals, most), min(arrivals, most)]


def belief_automaton(
    link: HiddenMarkovLink, channels: int, rate: float, nodes: int | None = None
) -> BeliefAutomaton:
    """Up to `nodes` nodes, for a source that sends about `rate` times a slot.

    To the stationary belief and the corners it adds the next beliefs that are most likely to occur
    and furthest from every node so far. So the usual sequences of outcomes are followed exactly.
    """
    counts = range(min(channels, MOST_COUNTED) + 1)
    if not link.bursty:
        return BeliefAutomaton(link, np.ones((1, 1)), np.zeros((1, len(counts), len(counts)), int))
    outcomes = [(losses, arrivals) for losses in counts for arrivals in counts]
    likelihoods = np.array([link.likelihood(*outcome) for outcome in outcomes])
    chances = likelihoods * _sending_pattern(outcomes, channels, rate)[:, None]
    usual_gap = np.linalg.matrix_power(link.transitions, int(np.clip(1 / (rate or 1), 1, 1e6)))
    posteriors = np.vstack([link.stationary, np.eye(len(link.stationary))])
    nodes = nodes or min(_NODES_A_STATE * len(link.stationary), _MOST_USUAL_NODES)
    while True:
        beliefs = posteriors @ link.transitions
        successors = link.posterior(beliefs[:, None], likelihoods)
        distances = _distances(successors @ link.transitions, beliefs)
        _keep_idle_nodes_moving(distances[:, 0], beliefs, usual_gap)
        next_node, errors = distances.argmin(axis=2), distances.min(axis=2)
        flows = _flows(next_node, beliefs @ chances.T)
        # The root gives fades more than their share of nodes, as they cause the violations.
        scores = np.sqrt(flows) * errors
        room = min(nodes - len(beliefs), int(_GROWTH * len(beliefs)) + 1)
        added = _distinct(link, successors.reshape(scores.size, -1), scores.ravel(), beliefs, room)
        if not added:
            return BeliefAutomaton(
                link, posteriors, next_node.reshape(len(beliefs), len(counts), -1)
            )
        posteriors = np.vstack([posteriors, *added])


def _sending_pattern(outcomes: list[tuple[int, int]], channels: int, rate: float) -> Floats:
    """For each outcome, its number of orders times the chance of sending that many.

    The policy is not known yet, so this is a guess that leaves out no number of channels.
    """
    most = min(channels, MOST_COUNTED)
    idle = float(np.clip(1 - rate, 0.3, 0.8))
    ratio = float(np.clip(rate / 2, 0.1, 0.7))
    sending = [idle, *((1 - idle) * (1 - ratio) * ratio**extra for extra in range(most))]
    return np.array([comb(a + b, a) * sending[a + b] if a + b <= most else 0 for a, b in outcomes])


def _distances(points: Floats, beliefs: Floats) -> Floats:
    """Hellinger's, from each point to each belief; the latter are the last axis."""
    distances: Floats = np.sqrt(np.maximum(1 - np.sqrt(points) @ np.sqrt(beliefs).T, 0))
    return distances


def _keep_idle_nodes_moving(distances: Floats, beliefs: Floats, usual_gap: Floats) -> None:
    """One idle slot may move a belief too little to reach another node, though many would.

    A node that the usual wait would leave must move towards the stationary belief at once.
    """
    from_stationary = _distances(beliefs, beliefs[:1])[:, 0]
    leaves = _distances(beliefs @ usual_gap, beliefs).argmin(axis=1) != np.arange(len(beliefs))
    stuck = leaves & (distances.argmin(axis=1) == np.arange(len(beliefs)))
    stuck[0] = False
    distances[stuck[:, None] & (from_stationary >= from_stationary[:, None])] = 1.0


def _flows(next_node: Ints, chances: Floats) -> Floats:
    """[node, outcome]: the long-run share of slots."""
    chances = chances / chances.sum(axis=1, keepdims=True)
    # A trace of every move leaves the chain one closed class.
    moves = np.full((len(chances), len(chances)), 1e-9)
    np.add.at(moves, (np.arange(len(chances))[:, None], next_node), chances)
    return stationary_distribution(moves)[:, None] * chances


def _distinct(
    link: HiddenMarkovLink, candidates: Floats, scores: Floats, beliefs: Floats, room: int
) -> list[Floats]:
    """The candidates of highest score, leaving out those that one already chosen stands for."""
    moved = candidates @ link.transitions
    gaps = _distances(moved, beliefs).min(axis=1)
    scores = scores * (gaps > _SAME_BELIEF)
    chosen: list[Floats] = []
    while len(chosen) < room and scores.any():
        best = scores.argmax()
        chosen.append(candidates[best])
        scores[_distances(moved, moved[best, None])[:, 0] < np.maximum(gaps, _SAME_BELIEF)] = 0
    return chosen
