"""The path of each link's hidden Markov chain, as a pure function of the seed and the slot.

The chain is drawn stay by stay, each of geometric length. So that an agent which joins late need
not start from slot 0, the state is drawn afresh from the stationary distribution at long intervals.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.jit import inline_kernel, separate_kernel
from freshslot.limits import MAX_SLOT_NUMBER
from freshslot.random_words import WORDS, slot_word, stream_word
from freshslot.scenario.link_states import LinkStates, stationary_distribution

# A fresh draw then cuts short about one stay in a thousand, even in the longest-lived state.
_RELAXATION_TIMES_BETWEEN_DRAWS = 1000


class HiddenStates(NamedTuple):
    mean: Floats
    """[source]: the long-run success; negative for a source without `link_states`."""
    success: Floats
    """[source, state]"""
    log_stay: Floats
    """[source, state]: the logarithm of the chance of staying."""
    jumps: Floats
    """[source, state + 1, next state], cumulative. The last row is the stationary distribution."""
    interval: Ints
    stay: Ints
    """[source]: the state, first slot and end of the stay last worked out. It only saves work."""


def new_hidden_states(links: Sequence[LinkStates | None]) -> HiddenStates:
    sources, most = len(links), max(len(link.success) if link else 0 for link in links)
    hidden = HiddenStates(
        mean=np.full(sources, -1.0),
        success=np.zeros((sources, most)),
        log_stay=np.zeros((sources, most)),
        jumps=np.ones((sources, most + 1, most)),
        interval=np.ones(sources, dtype=np.int64),
        stay=np.zeros((sources, 3), dtype=np.int64),
    )
    for source, link in enumerate(links):
        if link is not None:
            _fill(hidden, source, link)
    return hidden


def _fill(hidden: HiddenStates, source: int, link: LinkStates) -> None:
    matrix, states = link.matrix(), len(link.success)
    moves = matrix - np.diag(np.diag(matrix))
    leave = np.clip(moves.sum(axis=1), 1 / MAX_SLOT_NUMBER, 1 - 1e-12)
    hidden.mean[source] = link.mean_success()
    hidden.success[source, :states] = link.success
    hidden.log_stay[source, :states] = np.log1p(-leave)
    cumulative = np.cumsum([*moves, stationary_distribution(matrix)], axis=1)
    # A state that is never left jumps to itself.
    cumulative[:-1] += np.triu(np.ones((states, states))) * (cumulative[:-1, -1:] == 0)
    hidden.jumps[source, [*range(states), -1], :states] = cumulative / cumulative[:, -1:]
    slowest = np.sort(np.abs(1 - np.linalg.eigvals(matrix)))[1:].min(initial=1.0)
    slots = _RELAXATION_TIMES_BETWEEN_DRAWS / max(slowest, 1e-12)
    hidden.interval[source] = 2 ** math.ceil(math.log2(slots))


@inline_kernel
def state_success(hidden: HiddenStates, source: int, key: int, stream: int, slot: int) -> float:
    """The success of the source's state in `slot`. It uses `stream` and the one after it."""
    if not hidden.stay[source, 1] <= slot < hidden.stay[source, 2]:
        _find_stay(hidden, source, key, stream, slot)
    return float(hidden.success[source, hidden.stay[source, 0]])


@separate_kernel
def _find_stay(hidden: HiddenStates, source: int, key: int, stream: int, slot: int) -> None:
    state, first, end = hidden.stay[source, 0], hidden.stay[source, 1], hidden.stay[source, 2]
    drawn_at = slot - slot % hidden.interval[source]
    if first > slot or end <= drawn_at:
        state, end = hidden.jumps.shape[1] - 1, drawn_at
    while end <= slot:
        first, word = end, slot_word(key, end)
        row, draw, state = state, stream_word(word, stream) / WORDS, 0
        while hidden.jumps[source, row, state] <= draw:
            state += 1
        rarity = math.log((stream_word(word, stream + 1) + 0.5) / WORDS)
        length = 1 + int(rarity / hidden.log_stay[source, state])
        end = min(first + length, drawn_at + hidden.interval[source])
    hidden.stay[source, 0], hidden.stay[source, 1], hidden.stay[source, 2] = state, first, end
