"""The test by which a running table decides that a link has failed. Exported C shares it.

It is a cumulative-sum test of the planned success against two thirds of it, in integers. Each
transmission that does not arrive adds doubt, and each that does takes some away.
"""

import numpy as np

from freshslot.arrays import Ints
from freshslot.scenario.model import Scenario
from freshslot.table.entries import PROBABILITY_BITS

_NAT = 1024
RELIEF = round(0.41 * _NAT)
"""What a delivery takes away: ln 1.5."""
FAILED = 21 * _NAT
"""The doubt at which a link has failed: a sound one gets there once in 10**9 transmissions."""
RECOVERED = FAILED // 2
"""A failed link is trusted again below this."""

# Real links lose packets in runs, so even a near-perfect one is allowed 30 losses in a row.
_MOST_FOR_A_LOSS = 0.7


def planned_success(scenario: Scenario) -> Ints:
    """[source, channel] in PROBABILITY_BITS; one column if the channels are alike."""
    width = 1 if scenario.channels_alike else scenario.channels
    rows = [scenario.success_by_channel(source)[:width] for source in scenario.sources]
    success: Ints = np.rint(np.array(rows) * 2**PROBABILITY_BITS).astype(np.int64)
    return success


def doubt_of_a_loss(success: Ints) -> Ints:
    """What one loss adds, for each entry of `planned_success`."""
    chance = np.minimum(success / 2**PROBABILITY_BITS, 0.99)
    evidence = np.minimum(np.log((1 - 2 * chance / 3) / (1 - chance)), _MOST_FOR_A_LOSS)
    doubt: Ints = np.floor(evidence * _NAT).astype(np.int64)
    return doubt
