"""A bursty link as a finite model holds it: a few nodes, between which outcomes move it.

On Lovejoy's grid a node is a belief, and the model's optimum is a lower bound. In the product chain
a node pairs a node of the table's automaton with the link's hidden state, and figures are exact.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from freshslot.arrays import Bools, Floats, Ints
from freshslot.links.automaton import BeliefAutomaton
from freshslot.offline.belief_grid import BeliefGrid
from freshslot.offline.exact.actions import Actions
from freshslot.offline.exact.curves import Curve

# Losses in a row are followed until they are this rare or this many. Stopping early lowers a bound.
_RAREST_RUN, _LONGEST_RUN = 1e-13, 2**16


class Branches(NamedTuple):
    """What can follow each node, for one source or several. Nodes count in row-major order."""

    delivers: Bools
    """[node, outcome, source]"""
    next_node: Ints
    """[node, outcome]"""
    chances: Floats
    """[node, action, outcome]"""

    @classmethod
    def independent(cls, failure: Floats) -> "Branches":
        chances = np.column_stack([failure, 1 - failure])
        return cls(np.array([[[False], [True]]]), np.zeros((1, 2), np.int64), chances[None])

    def possible(self) -> "Branches":
        """Without the outcomes that no action allows, as far as all nodes keep the same number."""
        used = self.chances.any(axis=1)
        kept = np.argsort(~used, axis=1, kind="stable")[:, : used.sum(axis=1).max()]
        return Branches(
            np.take_along_axis(self.delivers, kept[:, :, None], axis=1),
            np.take_along_axis(self.next_node, kept, axis=1),
            np.take_along_axis(self.chances, kept[:, None], axis=2),
        )

    def beside(self, other: "Branches") -> "Branches":
        """Those of both sets of sources, whose links are independent of each other."""
        node, other_node = np.indices((len(self.chances), len(other.chances))).reshape(2, -1, 1)
        outcome, other_outcome = np.indices((self.outcomes, other.outcomes)).reshape(2, 1, -1)
        ours, theirs = (node, outcome), (other_node, other_outcome)
        chances = self.chances[:, None, :, :, None] * other.chances[None, :, :, None, :]
        return Branches(
            np.concatenate([self.delivers[ours], other.delivers[theirs]], axis=2),
            self.next_node[ours] * len(other.chances) + other.next_node[theirs],
            chances.reshape(node.size, -1, outcome.size),
        ).possible()

    @property
    def outcomes(self) -> int:
        return len(self.next_node[0])


@dataclass(frozen=True, eq=False)
class LinkChain:
    """One bursty link's nodes."""

    automaton: BeliefAutomaton
    beliefs: Floats
    """[node, hidden state] in the coming slot."""
    follow: Callable[[Floats, int, int], Floats]
    """[node, next node], from an observation's likelihood, its transmissions and its arrivals."""

    @classmethod
    def on_grid(cls, automaton: BeliefAutomaton) -> "LinkChain":
        grid = BeliefGrid(automaton)
        return cls(automaton, grid.beliefs, lambda likelihood, *_: grid.split(likelihood).toarray())

    @classmethod
    def exact(cls, automaton: BeliefAutomaton) -> "LinkChain":
        """The product chain: each of the automaton's nodes with each hidden state in turn."""
        link, nodes = automaton.link, len(automaton.next_node)

        def follow(_: Floats, sent: int, arrivals: int) -> Floats:
            moves = np.eye(nodes)[automaton.after(sent, arrivals)]
            return np.asarray(np.kron(moves, link.transitions), np.float64)

        return cls(automaton, np.tile(np.eye(len(link.stationary)), (nodes, 1)), follow)

    def __len__(self) -> int:
        return len(self.beliefs)

    def branches(self, actions: Actions, source: int) -> Branches:
        nodes, success = len(self), self._success(actions)
        grants, grant_of = np.unique(actions.grants[:, source], axis=0, return_inverse=True)
        chances = np.zeros((nodes, len(grants), 2, nodes))
        for row, grant in enumerate(grants):
            for arrived in product(*(range(count + 1) for count in grant)):
                orders = float(math.prod(map(math.comb, grant, arrived)))
                likelihood = (success**arrived * (1 - success) ** (grant - arrived)).prod(axis=1)
                moves = self.follow(likelihood, int(grant.sum()), sum(arrived))
                chance = orders * self.beliefs @ likelihood
                chances[:, row, int(any(arrived))] += chance[:, None] * moves
        delivers, next_node = np.divmod(np.tile(np.arange(2 * nodes), (nodes, 1)), nodes)
        flat = chances.reshape(nodes, len(grants), -1)
        own = Branches(delivers[:, :, None] > 0, next_node, flat).possible()
        return own._replace(chances=own.chances[:, grant_of.ravel()])

    def failure(self, actions: Actions, source: int) -> Floats:
        """[hidden state, action]: the chance that nothing arrives."""
        losses = (1 - self._success(actions))[:, None] ** actions.grants[:, source]
        return np.asarray(losses.prod(axis=2))

    def least_escape(self, actions: Actions, source: int) -> float:
        """The chance a slot that a very long run of losses ends, with every channel in use."""
        return 1 - float(np.abs(np.linalg.eigvals(self._losing(actions, source))).max())

    def least_mean_from(self, age: int, curve: Curve, actions: Actions, source: int) -> Floats:
        """[node]: a lower bound on the mean cost of `age` and the older ages in the same wait."""
        power = self._losing(actions, source)
        survival = np.ones((1, len(power)))
        while survival[-1].max() > _RAREST_RUN and len(survival) < _LONGEST_RUN:
            survival, power = np.vstack([survival, survival @ power.T]), power @ power
        costs = curve.at(np.arange(age, age + len(survival)))
        return np.asarray(self.beliefs @ (np.diff(costs, prepend=0.0) @ survival))

    def _losing(self, actions: Actions, source: int) -> Floats:
        """[hidden state, next one]: the chance of this move and of no arrival, at the least."""
        failure = self.failure(actions, source).min(axis=1, keepdims=True)
        return np.asarray(failure * self.automaton.link.transitions)

    def _success(self, actions: Actions) -> Floats:
        """[hidden state, group of channels]"""
        success = self.automaton.link.success
        return success[:, [min(channels[0], success.shape[1] - 1) for channels in actions.groups]]
