"""Loads the table file again, off the slot loop."""

import logging
import threading
from pathlib import Path

from freshslot.errors import InputError
from freshslot.runtime.cell import Cell
from freshslot.runtime.policies import resolve_policy
from freshslot.runtime.station.health import Health
from freshslot.runtime.station.plan import Plan, prepare
from freshslot.scenario.model import Scenario

_log = logging.getLogger(__name__)


class Reloader:
    def __init__(self, scenario: Scenario, health: Health) -> None:
        self._scenario, self._health = scenario, health
        self.wanted = False
        """Safe to set from a signal handler."""
        self._thread: threading.Thread | None = None
        self._loaded: Plan | None = None

    def poll(self, current: Plan) -> Plan | None:
        """Start loading if that is wanted. Returns a plan once it is checked and compiled."""
        if self._thread is not None and self._thread.is_alive():
            return None
        loaded, self._loaded = self._loaded, None
        if self.wanted:
            self.wanted = False
            self._thread = threading.Thread(target=self._load, args=(current,), daemon=True)
            self._thread.start()
        return loaded

    def _load(self, current: Plan) -> None:
        try:
            if current.policy.table is None:
                raise InputError("it is not a table file, so there is nothing to load")
            policy = resolve_policy(Path(current.policy.name))
            Cell(self._scenario, policy).warm_up()
            self._loaded = prepare(self._scenario, policy)
        except InputError as error:
            self._health.reloads["refused"] += 1
            _log.warning("keeping the running %s: %s", current.policy.name, error)
