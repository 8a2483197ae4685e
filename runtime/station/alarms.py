"""Log lines for sources that come into trouble, and for those that come out of it."""

import logging
import math
import time
from collections.abc import Callable

import numpy as np

from freshslot.arrays import Bools
from freshslot.files.quantities import some
from freshslot.runtime.cell import Cell
from freshslot.runtime.station.mismatch import LinkWatch

_QUIET_SECONDS = 10.0

_log = logging.getLogger(__name__)


class Alarms:
    def __init__(self, names: list[str]) -> None:
        self._names = names
        self._told: dict[str, tuple[Bools, float]] = {}

    def update(self, cell: Cell, watch: LinkWatch, *, final: bool = False) -> None:
        watch.judge()
        plain = self._names.__getitem__

        def shifted(source: int) -> str:
            return f"{plain(source)} ({watch.shift(source):+.2f})"

        self._tell("limits cannot be met", cell.unmet(), plain, final)
        self._tell("link success differs from the table's", watch.wrong_rate, shifted, final)
        self._tell("losses are burstier than the table assumed", watch.bursty, plain, final)

    def _tell(self, trouble: str, flags: Bools, show: Callable[[int], str], final: bool) -> None:
        told, told_at = self._told.get(trouble) or (np.zeros_like(flags), -math.inf)
        now = time.monotonic()
        if (now - told_at < _QUIET_SECONDS and not final) or np.array_equal(flags, told):
            return
        self._told[trouble] = flags.copy(), now
        if raised := np.flatnonzero(flags & ~told).tolist():
            _log.warning("%s: %s", trouble, some([show(source) for source in raised]))
        if cleared := np.flatnonzero(told & ~flags).tolist():
            _log.info("cleared (%s): %s", trouble, some([self._names[each] for each in cleared]))
