"""Notices links that no longer fit what a table assumed: a success rate, and no bursts."""

import numpy as np

from freshslot.arrays import Bools, Floats, Ints
from freshslot.jit import specialized, tight_kernel
from freshslot.links.change_detection import planned_success
from freshslot.outcomes import DELIVERED, LOST
from freshslot.table.entries import PROBABILITY_BITS
from freshslot.table.model import Table

# Windows count transmissions.
_WINDOW = 1000.0
_LEVEL_WINDOW = 100.0
# A flag needs a departure that is beyond chance and large enough to matter. Half of it clears it.
_SIGMAS = 5.0
_STRAY_EVENTS = 4.0
_LEAST_SHIFT = 0.02
_LEAST_CORRELATION = 0.1

_COUNT, _EXCESS, _VARIANCE, _SQUARES, _PRODUCTS, _LEVEL, _LAST = range(7)


class LinkMonitor:
    """Without a table nothing was assumed, and nothing is flagged."""

    def __init__(self, sources: int, table: Table | None) -> None:
        self._success = (
            None if table is None else planned_success(table.scenario) / 2**PROBABILITY_BITS
        )
        """[source, channel]; one column if the channels are alike."""
        self.assumed = None if self._success is None else self._success.mean(axis=1)
        self._sums = np.zeros((sources, 7))
        self.wrong_rate = np.zeros(sources, dtype=np.bool_)
        self.bursty = self.wrong_rate.copy()
        nothing = np.zeros(0, dtype=np.int64)
        self._observe = specialized(_observe, self._sums, self._sums, nothing, nothing)

    def arrays(self) -> dict[str, Floats]:
        return {"monitor.sums": self._sums}

    def observe(self, slot: int, owners: Ints, outcomes: Ints) -> None:
        if self._success is not None:
            self._observe(self._sums, self._success, owners, outcomes)

    def judge(self) -> None:
        """Bring `wrong_rate` and `bursty` up to date."""
        count, excess, variance, squares, products = self._sums.T[:_LEVEL]
        # Fading weights leave less noise than as many equal ones: half the variance, in the end.
        noise = 1 - count / _WINDOW / 2
        chance = _SIGMAS * np.sqrt(variance * noise) + _STRAY_EVENTS
        self.wrong_rate = _flags(self.wrong_rate, abs(excess), chance, _LEAST_SHIFT * count)
        chance = _SIGMAS * squares * np.sqrt(noise / np.maximum(count, 1)) + _STRAY_EVENTS
        self.bursty = _flags(self.bursty, products, chance, _LEAST_CORRELATION * squares)

    def shift(self, source: int) -> float:
        """The recent success less the assumed one."""
        return float(self._sums[source, _EXCESS] / max(self._sums[source, _COUNT], 1))


def _flags(before: Bools, evidence: Floats, chance: Floats, matters: Floats) -> Bools:
    return evidence > np.maximum(chance, matters) * np.where(before, 0.5, 1.0)


@tight_kernel
def _observe(sums: Floats, assumed: Floats, owners: Ints, outcomes: Ints) -> None:
    for channel in range(len(owners)):
        source, outcome = owners[channel], outcomes[channel]
        if source < 0 or (outcome != DELIVERED and outcome != LOST):
            continue
        success = assumed[source, min(channel, assumed.shape[1] - 1)]
        excess = (1.0 if outcome == DELIVERED else 0.0) - success
        for column in range(_LEVEL):
            sums[source, column] *= 1 - 1 / _WINDOW
        sums[source, _COUNT] += 1
        sums[source, _EXCESS] += excess
        sums[source, _VARIANCE] += success * (1 - success)
        # Measured from the recent level, so that a changed rate is not taken for bursts.
        surprise = excess - sums[source, _LEVEL]
        sums[source, _LEVEL] += surprise / min(sums[source, _COUNT], _LEVEL_WINDOW)
        sums[source, _SQUARES] += surprise * surprise
        sums[source, _PRODUCTS] += surprise * sums[source, _LAST]
        sums[source, _LAST] = surprise
