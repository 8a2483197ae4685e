"""The table of a few sources: a stationary randomized policy over their joint state."""

import math
from dataclasses import dataclass

import numpy as np

from freshslot.arrays import Ints
from freshslot.figures import Promise
from freshslot.scenario.model import Scenario
from freshslot.table.automata import Automata
from freshslot.table.entries import CERTAIN, NOBODY, expect_array


@dataclass(frozen=True, eq=False)
class JointTable:
    """A randomized action for each combination of ages and nodes.

    States count in row-major order through each source's ages, 1 to `max_age`, and then through
    each source's `nodes`. An age above its `max_age` is read as `max_age`.
    """

    scenario: Scenario
    promise: Promise
    max_age: tuple[int, ...]
    owners: Ints
    """[action, channel]: the source that gets the channel, or NOBODY.

    Where the scenario's channels are alike, the runtime rotates them.
    """
    choice: Ints
    """[state]: the action taken, unless a row of `mixes` takes the random word."""
    mixes: Ints
    """Rows of (state, action, probability out of CERTAIN), sorted by state.

    A state's rows take the lowest random words in their order, and `choice` takes the rest.
    """
    automata: Automata | None = None
    """What it remembers of bursty links; None if it was solved for independent losses."""

    @property
    def nodes(self) -> tuple[int, ...]:
        """[source]: how many nodes its automaton has; 1 if the table remembers nothing of it."""
        if self.automata is None:
            return (1,) * len(self.max_age)
        return tuple(np.diff(self.automata.first_node).tolist())

    def counts(self) -> list[list[int]]:
        """[action][source]: how many channels the source gets."""
        sources = range(len(self.max_age))
        return [[row.count(source) for source in sources] for row in self.owners.tolist()]

    def policy(self) -> list[list[tuple[int, int]]]:
        """For each state, its (action, probability out of CERTAIN) pairs."""
        policy: list[list[tuple[int, int]]] = [[] for _ in self.choice]
        for state, action, probability in self.mixes.tolist():
            policy[state].append((action, probability))
        for pairs, action in zip(policy, self.choice.tolist(), strict=True):
            pairs.append((action, CERTAIN - sum(probability for _, probability in pairs)))
        return policy

    def check(self) -> None:
        """Raises ValueError if the arrays do not agree with each other."""
        sources, actions = len(self.scenario.sources), len(self.owners)
        expect_array("max_age", np.array(self.max_age), (sources,), 1, 2**31)
        states = math.prod(self.max_age) * math.prod(self.nodes)
        expect_array("owners", self.owners, (actions, self.scenario.channels), NOBODY, sources - 1)
        expect_array("choice", self.choice, (states,), 0, actions - 1)
        expect_array("mixes", self.mixes, (len(self.mixes), 3), 0, CERTAIN)
        state, action, probability = self.mixes.T
        expect_array("mixes", state, state.shape, 0, states - 1)
        expect_array("mixes", action, action.shape, 0, actions - 1)
        if (np.diff(state) < 0).any() or (np.bincount(state, probability) > CERTAIN).any():
            raise ValueError("mixes is out of order or adds up to more than 1")
