"""Spots dead links, and tries them again with exponential back-off.

A link is dead when one unbroken run of losses would fail the CUSUM test of
`links.change_detection` by itself. Silence counts as loss here, as a gone agent is a dead link.
"""

from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.jit import inner_kernel
from freshslot.links.change_detection import FAILED, evidence_of_a_loss
from freshslot.outcomes import NOT_SENT
from freshslot.runtime.estimates import PRIOR_SUCCESS

# Probes thin out until a dead source takes this many times fewer turns than a live one.
_LONGEST_GAP = 32
# Slowly, so that a link that is back is found within a tenth of the time that it was gone.
_BACK_OFF = 1.1
# A source that says it has nothing to send leaves no doubt, so a few such answers are enough.
_LOSSES_A_REFUSAL = 10


class Probing(NamedTuple):
    last_success: Floats
    """[source]: its link's estimate at its last delivery."""
    longest_fade: Floats
    """[source]: the age up to which, by what was known then, it may only be in a fade."""
    losses: Ints
    """[source]: grants since its last delivery."""
    gap: Floats
    """[source]: slots between probes; 0 while the link is alive."""


def new_probing(sources: int) -> Probing:
    return Probing(
        last_success=np.full(sources, PRIOR_SUCCESS),
        longest_fade=np.zeros(sources),
        losses=np.zeros(sources, dtype=np.int64),
        gap=np.zeros(sources),
    )


@inner_kernel
def count_loss(
    probing: Probing, source: int, outcome: int, age: int, wait: float, turn: float
) -> None:
    """Set or widen the gap if the link is dead. `wait` is the source's usual gap."""
    probing.losses[source] += _LOSSES_A_REFUSAL if outcome == NOT_SENT else 1
    if probing.losses[source] * evidence_of_a_loss(1.0) < FAILED:
        return
    evidence = probing.losses[source] * evidence_of_a_loss(probing.last_success[source])
    if evidence >= FAILED and age > probing.longest_fade[source]:
        longest = _LONGEST_GAP * max(turn, 1.0)
        probing.gap[source] = max(min(_BACK_OFF * probing.gap[source], longest), wait)
