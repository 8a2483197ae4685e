"""Page's cumulative-sum (CUSUM) test, by which tables and online schedulers see a link change.

It tests the expected success against two thirds of it. The statistic is a log-likelihood ratio that
never falls below 0: each loss adds to it, and each arrival takes some away. It is counted in
integers, so that exported C shares it.
"""

import math

import numpy as np

from freshslot.arrays import Ints
from freshslot.jit import inline_kernel
from freshslot.scenario.model import Scenario
from freshslot.table.automata import Automata
from freshslot.table.entries import PROBABILITY_BITS

_NAT = 1024
ARRIVAL_EVIDENCE = round(0.41 * _NAT)
"""What an arrival takes away: ln 1.5."""
FAILED = 21 * _NAT
"""Where a link counts as failed. A sound one gets there once in 10**9 transmissions."""
RECOVERED = FAILED // 2
"""A failed link is trusted again below this."""

# Real links lose packets in runs, so even a near-perfect one is allowed 30 losses in a row.
_MOST_FOR_A_LOSS = 0.7


def planned_success(scenario: Scenario, automata: Automata | None = None) -> Ints:
    """[row, channel] in PROBABILITY_BITS; one column if the channels are alike.

    A row is a node of `automata`, or a source if there are none.
    """
    if automata is not None:
        return np.ascontiguousarray(automata.success)
    width = 1 if scenario.channels_alike else scenario.channels
    rows = [scenario.success_by_channel(source)[:width] for source in scenario.sources]
    success: Ints = np.rint(np.array(rows) * 2**PROBABILITY_BITS).astype(np.int64)
    return success


def loss_evidence(success: Ints) -> Ints:
    """What one loss adds, for each entry of `planned_success`."""
    values, places = np.unique(success, return_inverse=True)
    each = [evidence_of_a_loss(value / 2**PROBABILITY_BITS) for value in values.tolist()]
    evidence: Ints = np.array(each, dtype=np.int64)[places].reshape(success.shape)
    return evidence


@inline_kernel
def evidence_of_a_loss(success: float) -> int:
    chance = min(success, 0.99)
    return int(min(math.log((1 - 2 * chance / 3) / (1 - chance)), _MOST_FOR_A_LOSS) * _NAT)


_EVIDENCE = np.array([evidence_of_a_loss(step / _NAT) for step in range(_NAT + 1)], dtype=np.int16)


@inline_kernel
def rounded_evidence(success: float) -> int:
    """`evidence_of_a_loss` to within 1, for a success that changes with every transmission."""
    return int(_EVIDENCE[int(success * _NAT + 0.5)])
