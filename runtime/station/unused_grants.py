"""Finds the sources whose agents answer their grants but send nothing, as with no reading."""

import numpy as np

from freshslot.arrays import Bools, Ints
from freshslot.outcomes import NOT_SENT

# One or two may be a busy radio, or the stale grants of an agent that was held up.
_GRANTS_IN_A_ROW = 3


class UnusedGrants:
    def __init__(self, sources: int) -> None:
        self._in_a_row = np.zeros(sources, dtype=np.int64)
        self._counting = False

    def observe(self, owners: Ints, outcomes: bytearray) -> None:
        """Both are by channel. A cell in which every source sends costs one search of bytes."""
        if not (self._counting or NOT_SENT in outcomes):
            return
        granted = owners >= 0
        unused = np.frombuffer(outcomes, np.uint8) == NOT_SENT
        self._in_a_row[owners[granted & unused]] += 1
        self._in_a_row[owners[granted & ~unused]] = 0
        self._counting = bool(self._in_a_row.any())

    def carry_over(self, earlier: "UnusedGrants", rows: Ints) -> None:
        """`rows` is each source's place in `earlier`, or negative for a new one."""
        self._in_a_row[:] = np.where(rows < 0, 0, earlier._in_a_row[rows])
        self._counting = earlier._counting

    def not_sending(self) -> Bools:
        return self._in_a_row >= _GRANTS_IN_A_ROW
