"""Reads the scenario, the allow-list and the table again, on a thread beside the slot loop."""

import logging
import math
import threading
from dataclasses import replace
from pathlib import Path

from freshslot.errors import InputError
from freshslot.files.quantities import some
from freshslot.runtime.policies import Policy, PolicyLike, resolve_policy
from freshslot.runtime.station.configuration import (
    Configuration,
    configure,
    limits_of,
    solve_command,
)
from freshslot.runtime.station.health import Health
from freshslot.runtime.station.pauses import giving_way
from freshslot.runtime.station.settings import StationSettings, radio_slots
from freshslot.scenario.file import as_scenario
from freshslot.scenario.model import Scenario, Source
from freshslot.table.checks import check_table_fits

# What a table's decisions and promise rest on, besides the limits.
_PLANNED_BY_SOURCE = (
    *("success", "grant_success", "link_states", "burst_length", "good_success", "bad_success"),
    *("weight", "cost", "max_age"),
)
_PLANNED_BY_CELL = ("objective", "cost", "constraints", "channel_energy")

_log = logging.getLogger(__name__)


class Reloader:
    """`scenario` is the file to read at each reload, or a scenario that has none."""

    def __init__(
        self,
        scenario: Scenario | Path,
        running: Configuration,
        settings: StationSettings,
        health: Health,
    ) -> None:
        self.scenario, self._latest = scenario, running
        self.policy: PolicyLike = running.cell.policy
        self._settings, self._health = settings, health
        self.wanted = False
        """Safe to set from a signal handler."""
        self._thread: threading.Thread | None = None
        self._loaded: Configuration | None = None

    def poll(self) -> Configuration | None:
        """Start loading if that is wanted. Returns the result once it is checked and compiled."""
        if self._thread is not None and self._thread.is_alive():
            return None
        loaded, self._loaded = self._loaded, None
        if self.wanted:
            self.wanted = False
            self._thread = threading.Thread(target=self._load, daemon=True)
            self._thread.start()
        return loaded

    @giving_way()
    def _load(self) -> None:
        running = self._latest.cell
        try:
            scenario, policy = as_scenario(self.scenario), resolve_policy(self.policy)
            _check_fixed_keys(running.scenario, scenario)
            if policy.table is not None:
                # One that was passed from Python is named "table", and has no file.
                if policy.name != "table" or Path(policy.name).is_file():
                    policy = resolve_policy(Path(policy.name))
                _check_table_covers(policy, scenario, running.scenario)
            configuration = configure(scenario, policy, self._settings)
            before = {source.name: source for source in running.scenario.sources}
            edited = tuple(s.name for s in scenario.sources if before.get(s.name, s) != s)
            _warn_of_unplanned_changes(policy, scenario, running.scenario)
            self._loaded = self._latest = replace(configuration, edited=edited)
        except Exception as error:  # A user's scheduler may raise anything.
            self._health.refused_reload = str(error)
            self._health.reloads["refused"] += 1
            _log.warning("keeping the running %s: %s", running.policy.name, error)


def _check_fixed_keys(running: Scenario, scenario: Scenario) -> None:
    """Running agents have built their radios and their timing on these."""
    for key in ("channels", "slot", "radio"):
        if getattr(scenario, key) != getattr(running, key):
            raise InputError(
                f"{scenario.label}: {key} cannot change while the daemon runs; "
                "restore it, or restart the daemon and its agents"
            )
    before, after = radio_slots(running), radio_slots(scenario)
    if before is None or after is None:
        return
    addresses = dict(zip(running.names, before.addresses, strict=True))
    for name, address in zip(scenario.names, after.addresses, strict=True):
        if addresses.get(name, address) != address:
            raise InputError(
                f"{scenario.label}: source {name!r} would move from radio address "
                f"{addresses[name]} to {address}; give it address = {addresses[name]}"
            )


def _check_table_covers(policy: Policy, scenario: Scenario, running: Scenario) -> None:
    assert policy.table is not None
    fix = f"run `{solve_command(scenario.label, policy)}`, and reload again"
    try:
        check_table_fits(policy.table, scenario, policy.name)
    except InputError as error:
        raise InputError(f"{error}: {fix}") from error
    before = {source.name: limits_of(source) for source in running.sources}
    if tightened := [
        source.name
        for source, solved in zip(scenario.sources, policy.table.scenario.sources, strict=True)
        if limits_of(source) != before.get(source.name) and _is_stricter(source, solved)
    ]:
        raise InputError(
            f"{scenario.label}: {policy.name} was solved for looser limits of {some(tightened)}; "
            f"{fix}"
        )


def _warn_of_unplanned_changes(policy: Policy, scenario: Scenario, running: Scenario) -> None:
    """A table goes on as it was solved, so such an edit would otherwise pass for applied."""
    if policy.table is None:
        return
    solved, before = policy.table.scenario, dict(zip(running.names, running.sources, strict=True))
    changes = _unplanned(_PLANNED_BY_CELL, scenario, running, solved)
    for source, planned in zip(scenario.sources, solved.sources, strict=True):
        keys = _unplanned(_PLANNED_BY_SOURCE, source, before.get(source.name), planned)
        changes += [f"{key} of {source.name}" for key in keys]
    if changes:
        _log.warning(
            "%s does not follow the new %s; run `%s`, and reload again",
            policy.name,
            some(changes),
            solve_command(scenario.label, policy),
        )


def _unplanned(keys: tuple[str, ...], new: object, old: object, solved: object) -> list[str]:
    return [
        key
        for key in keys
        if getattr(new, key) not in (getattr(old, key, ...), getattr(solved, key))
    ]


def _is_stricter(source: Source, solved: Source) -> bool:
    if (source.energy_window or 0) > (solved.energy_window or 0):
        return True
    return any(
        (math.inf if ours is None else ours) < (math.inf if theirs is None else theirs)
        for key in ("deadline", "tolerance", "energy_budget", "energy_cap")
        for ours, theirs in [(getattr(source, key), getattr(solved, key))]
    )
