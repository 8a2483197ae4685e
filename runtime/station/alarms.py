"""Log lines for sources that come into trouble, and for those that come out of it."""

import logging
import math
import time

import numpy as np

from freshslot.arrays import Bools
from freshslot.files.quantities import some
from freshslot.runtime.station.advice import Overload, Trouble, advise, find_overload
from freshslot.runtime.station.configuration import Configuration

_QUIET_SECONDS = 10.0

_log = logging.getLogger(__name__)


class Alarms:
    def __init__(self) -> None:
        self._logged: dict[str, tuple[set[str], float]] = {}
        """By trouble, the sources last logged as having it, and when."""
        self._overload = Overload(1.0, {})
        """As last logged."""

    def update(self, configuration: Configuration, *, final: bool = False) -> None:
        cell, monitor = configuration.cell, configuration.monitor
        monitor.judge()
        not_sending = configuration.unused_grants.not_sending()
        self._log_changes(configuration, "not_sending", not_sending, final)
        self._log_changes(configuration, "limits_unmet", cell.unmet() & ~not_sending, final)
        self._log_changes(configuration, "link_success_mismatch", monitor.wrong_rate, final)
        self._log_changes(configuration, "link_burst_mismatch", monitor.bursty, final)

    def _log_changes(
        self, configuration: Configuration, trouble: Trouble, flags: Bools, final: bool
    ) -> None:
        logged, logged_at = self._logged.get(trouble) or (set(), -math.inf)
        if (now := time.monotonic()) - logged_at < _QUIET_SECONDS and not final:
            return
        flagged = {configuration.names[source]: source for source in np.flatnonzero(flags).tolist()}
        if not (flagged or logged):
            return
        overload = find_overload(configuration)
        revised = trouble == "limits_unmet" and bool(flagged) and overload.differs(self._overload)
        if flagged.keys() == logged and not revised:
            return
        if trouble == "limits_unmet":
            self._overload = overload
        self._logged[trouble] = set(flagged), now
        _, message, action = advise(configuration.cell.policy, overload)[trouble]
        raised = [name for name in flagged if revised or name not in logged]
        if trouble == "link_success_mismatch":
            shift = configuration.monitor.shift
            raised = [f"{name} ({shift(flagged[name]):+.2f})" for name in raised]
        if raised:
            _log.warning("%s: %s. %s", message, some(raised), action)
        if cleared := logged - flagged.keys():
            _log.info("cleared (%s): %s", message, some(sorted(cleared)))
