"""Works out how long a gateway's nodes may sleep, and counts how much of the time they do."""

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.runtime.cell import Cell


class SleepSchedule:
    """It holds for one cell under one policy. Sources are numbered as in the scenario."""

    def __init__(self, cell: Cell) -> None:
        self._cell, self._since = cell, cell.slot
        self._wake_slot = np.zeros(len(cell.scenario.sources), dtype=np.int64)
        self._stated = self._wake_slot.copy()

    def new_sleeps(self, *, repeat: bool) -> dict[int, int]:
        """Between slots: for each source that may now fall asleep, for how many slots.

        With `repeat`, those that are asleep already are listed too, with what is left.
        """
        slot = self._cell.slot
        left: Ints = self._wake_slot - slot
        asleep: list[int] = np.flatnonzero(left > 0).tolist() if repeat else []
        sleeps = {source: int(left[source]) for source in asleep}
        for source in np.flatnonzero(left <= 0).tolist():
            if slots := self._cell.sleep_slots(source):
                sleeps[source] = slots
                self._wake_slot[source] = slot + slots
                self._stated[source] += slots
        return sleeps

    def awake_share(self) -> Floats:
        """The share of slots for which each source was given no sleep."""
        slot = self._cell.slot
        slept = self._stated - np.maximum(self._wake_slot - slot, 0)
        return 1 - slept / max(slot - self._since, 1)
