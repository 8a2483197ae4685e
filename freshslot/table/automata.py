"""What a table remembers of its sources' links: a belief automaton for each, in integers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from freshslot.arrays import Ints
from freshslot.links.automaton import MOST_COUNTED, BeliefAutomaton
from freshslot.scenario.model import Scenario
from freshslot.table.entries import PROBABILITY_BITS, expect_array

MOST_NODES = 256
"""Of one source, so that exported C keeps a node in a byte."""


@dataclass(frozen=True, eq=False)
class Automata:
    """All sources' nodes end to end. Each source numbers its own from 0, and starts there."""

    first_node: Ints
    """[source + 1]: where each source's rows begin."""
    next_node: Ints
    """[row, losses, arrivals] in one slot. A larger count is read as the largest listed."""
    success: Ints
    """[row, channel]: what the node expects, in PROBABILITY_BITS; one column if they are alike."""

    def check(self, scenario: Scenario) -> None:
        """Raises ValueError if the arrays do not fit each other or the scenario."""
        sources, rows = len(scenario.sources), len(self.next_node)
        counts = min(scenario.channels, MOST_COUNTED) + 1
        columns = 1 if scenario.channels_alike else scenario.channels
        expect_array("first_node", self.first_node, (sources + 1,), 0, rows)
        nodes = np.diff(self.first_node)
        expect_array("first_node", nodes, (sources,), 1, MOST_NODES)
        expect_array("next_node", self.next_node, (nodes.sum(), counts, counts), 0, MOST_NODES)
        if (self.next_node.max(axis=(1, 2)) >= np.repeat(nodes, nodes)).any():
            raise ValueError("next_node leads to a node that its source does not have")
        expect_array("success", self.success, (rows, columns), 0, 2**PROBABILITY_BITS)


def pack_automata(automata: Sequence[BeliefAutomaton]) -> Automata | None:
    """One for each source, in order. None if no link is bursty: there is nothing to remember."""
    if not any(automaton.link.bursty for automaton in automata):
        return None
    success = np.concatenate([each.beliefs @ each.link.success for each in automata])
    return Automata(
        first_node=np.cumsum([0, *(len(each.next_node) for each in automata)], dtype=np.int64),
        next_node=np.concatenate([each.next_node for each in automata]).astype(np.int64),
        success=np.rint(success * 2**PROBABILITY_BITS).astype(np.int64),
    )
