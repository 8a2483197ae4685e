"""How each bursty link of a fleet is planned for: with a belief automaton, or with a back-off.

An automaton moves once a slot, and its dynamic program visits every age. Neither suits a source
that waits long. Such a source instead waits a fixed time after each loss, which makes
its transmissions nearly independent, and is planned with one node.
"""

from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.links.automaton import BeliefAutomaton, belief_automaton
from freshslot.links.model import HiddenMarkovLink, link_model
from freshslot.scenario.model import Scenario, Source

# A source whose mean slots between deliveries exceed this backs off. On two-state links with bursts
# of 5 to 60 slots, that did better than an automaton from a cycle of between 24 and 48 slots on.
_LONGEST_REMEMBERED_CYCLE = 32
# The bound still models such links, on the corners of the grid and one more node, up to this total
# of cycles: about 3 s of work. The rest are bounded as if they were always in their best state.
_MOST_BOUNDED_CYCLES = 60_000
# A back-off leaves room for this many retries before a deadline.
_RETRIES = 3


class FleetLinks(NamedTuple):
    automata: list[BeliefAutomaton]
    """One for each source, or none if no link is bursty. Equal links share one."""
    memory: Floats
    """[source]: the slots in which its link forgets its state; 1 for independent losses."""
    back_off: Ints
    """[source]: the slots that it waits after a loss; 0 if it does not back off."""
    success_factor: Floats
    """[source]: of a link that is planned with one node, against its mean."""


def plan_links(scenario: Scenario, waits: Floats, cycles: Floats, for_bound: bool) -> FleetLinks:
    """`waits` and `cycles` are the usual slots between transmissions and between deliveries."""
    count = len(scenario.sources)
    found = FleetLinks([], np.ones(count), np.zeros(count, dtype=np.int64), np.ones(count))
    if not any(source.bursty for source in scenario.sources):
        return found
    shared: dict[object, BeliefAutomaton] = {}
    bounded = 0.0
    for index, source in enumerate(scenario.sources):
        link, nodes = link_model(scenario, source), None
        found.memory[index] = link.memory
        if link.bursty and cycles[index] > _LONGEST_REMEMBERED_CYCLE:
            means = link.stationary @ link.success
            found.back_off[index], success = _best_back_off(link, source, waits[index])
            if for_bound and bounded + cycles[index] <= _MOST_BOUNDED_CYCLES:
                bounded, nodes = bounded + cycles[index], len(link.stationary) + 2
            else:
                best = (link.success / np.maximum(means, 1e-300)).max()
                found.success_factor[index] = best if for_bound else success / means.max()
                link = HiddenMarkovLink(np.ones((1, 1)), means[None], np.ones(1))
        key = link.transitions.tobytes(), link.success.tobytes(), waits[index], nodes
        if key not in shared:
            shared[key] = belief_automaton(link, scenario.channels, 1 / waits[index], nodes)
        found.automata.append(shared[key])
    return found


def _best_back_off(link: HiddenMarkovLink, source: Source, wait: float) -> tuple[int, float]:
    """The back-off of least mean age at one transmission in `wait` slots, and the success with it.

    The tries for a delivery have a phase-type distribution, whose first two moments are known.
    """
    loss = 1 - link.success[:, (link.stationary @ link.success).argmax()]
    longest: float = wait
    if source.tolerance is not None and source.deadline is not None:
        slack = source.deadline - wait / float(1 - link.stationary @ loss)
        longest = min(wait, slack / _RETRIES) if slack > 0 else wait
    options = []
    for gap in np.unique(np.geomspace(1, max(longest, 1), 16).astype(int)).tolist():
        retry = loss[:, None] * np.linalg.matrix_power(link.transitions, gap)
        fundamental = np.linalg.inv(np.eye(len(loss)) - (1 - 1e-9) * retry)
        by_state = fundamental.sum(axis=1)
        tries = link.stationary @ by_state
        variance = 2 * link.stationary @ fundamental @ by_state - tries - tries**2
        options.append((tries * wait + gap**2 * variance / (tries * wait), gap, 1 / tries))
    _, gap, success = min(options)
    return gap, float(success)
