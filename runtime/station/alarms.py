"""Log lines for sources that come into trouble, and for those that come out of it."""

import logging
import math
import time
from collections.abc import Callable

import numpy as np

from freshslot.arrays import Bools
from freshslot.files.quantities import some
from freshslot.runtime.station.configuration import Configuration

_QUIET_SECONDS = 10.0

_log = logging.getLogger(__name__)


class Alarms:
    def __init__(self) -> None:
        self._logged: dict[str, tuple[set[str], float]] = {}
        """By trouble, the sources last logged as having it, and when."""

    def update(self, configuration: Configuration, *, final: bool = False) -> None:
        cell, monitor = configuration.cell, configuration.monitor
        monitor.judge()

        def name(source: int) -> str:
            return cell.scenario.sources[source].name

        def shifted(source: int) -> str:
            return f"{name(source)} ({monitor.shift(source):+.2f})"

        def log_changes(trouble: str, flags: Bools, show: Callable[[int], str]) -> None:
            logged, logged_at = self._logged.get(trouble) or (set(), -math.inf)
            if (now := time.monotonic()) - logged_at < _QUIET_SECONDS and not final:
                return
            flagged = {name(source): source for source in np.flatnonzero(flags).tolist()}
            if flagged.keys() != logged:
                self._logged[trouble] = set(flagged), now
            if raised := [show(source) for each, source in flagged.items() if each not in logged]:
                _log.warning("%s: %s", trouble, some(raised))
            if cleared := logged - flagged.keys():
                _log.info("cleared (%s): %s", trouble, some(sorted(cleared)))

        log_changes("limits cannot be met", cell.unmet(), name)
        log_changes("link success differs from the table's", monitor.wrong_rate, shifted)
        log_changes("losses are burstier than the table assumed", monitor.bursty, name)
