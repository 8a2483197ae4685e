"""A scenario, a policy and an allow-list, checked together and made ready to run."""

import hashlib
import logging
import shlex
from dataclasses import dataclass
from pathlib import Path

import msgpack
import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.errors import InputError
from freshslot.files.quantities import some
from freshslot.protocol.keys import AllowList, load_allow_list
from freshslot.protocol.slot_log import FIRST_REVISION
from freshslot.runtime.cell import Cell, Snapshot
from freshslot.runtime.policies import Policy
from freshslot.runtime.schedulers.revisions import revision_of
from freshslot.runtime.station.cap_windows import cap_scales
from freshslot.runtime.station.mismatch import LinkMonitor
from freshslot.runtime.station.settings import StationSettings
from freshslot.runtime.station.unused_grants import UnusedGrants
from freshslot.scenario.model import Scenario, Source
from freshslot.table.file import encode_table
from freshslot.table.fleet import FleetTable
from freshslot.table.model import Table

POLICY_DIGEST, LIMIT_DIGESTS = "digest.policy", "digest.limits"
JOURNAL_OFFSETS = "journal.offsets"
QUEUE_RULES = "plan.queue_rules"

_LIMITS = ("deadline", "tolerance", "energy_budget", "energy_cap", "energy_window")
_SOURCE_GOALS = {*_LIMITS, "weight", "max_age", "cost"}
_CELL_GOALS = {"channels", "objective", "channel_energy", "cost", "constraints"}

# A fleet's promise is simulated, so one that is this near its tolerances may well keep them.
_PROMISE_NOISE = 1.1

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Configuration:
    cell: Cell
    names: list[str]
    cycle_slots: Floats
    """[source]: the time scale of its service, from its deadline, its budget and the crowding."""
    monitor: LinkMonitor
    unused_grants: UnusedGrants
    promised_factor: float
    """How far a table's promise is above the scenario's tolerances, at most; 1 if it is not."""
    allowed: AllowList | None
    record: dict[str, object]
    """The scenario and the policy, as the slot log holds them."""
    fingerprint: str
    """Of the table, or of the scheduler and the whole scenario."""
    digests: Snapshot
    """Of the policy with the cell's goals, and of each source's limits."""
    capped: Ints
    """The sources that have an energy cap."""
    journal_offsets: Floats
    """[source]: its total in the energy journal less that in the ledger; NaN if it has none."""
    spare_arrays: Snapshot
    """Room for the cell's first snapshot."""
    edited: tuple[str, ...] = ()
    """The sources whose keys the reload that made this has changed."""

    def arrays(self) -> Snapshot:
        """All the state that a checkpoint holds. The arrays are not copies."""
        caps = cap_scales(self.cell.ledger) | {JOURNAL_OFFSETS: self.journal_offsets}
        table = self.cell.policy.table
        rules = {QUEUE_RULES: table.queues} if isinstance(table, FleetTable) else {}
        return self.cell.arrays() | self.monitor.arrays() | self.digests | caps | rules

    def cell_snapshot(self) -> Snapshot:
        if not self.spare_arrays:
            return self.cell.snapshot()
        snapshot = {}
        for name, array in self.cell.arrays().items():
            snapshot[name] = self.spare_arrays.pop(name)
            snapshot[name][...] = array
        return snapshot


def configure(scenario: Scenario, policy: Policy, settings: StationSettings) -> Configuration:
    """Does the slow work, so call it outside the slot loop. Raises InputError."""
    allowed = _load_allowed(scenario, settings)
    cell, table = Cell(scenario, policy, settings.seed), policy.table
    cell.warm_up()
    # Memory is slow the first time it is written: better here than between two slots.
    cell.restore(spare_arrays := cell.snapshot())
    if table is not None:
        pairs = zip(scenario.sources, table.scenario.sources, strict=True)
        if other := [ours.name for ours, solved in pairs if limits_of(ours) != limits_of(solved)]:
            _log.warning(
                "%s was solved for other limits of %s, but metrics and alerts use those of %s",
                policy.name,
                some(other),
                scenario.label,
            )
    table_file = None if table is None else encode_table(table)
    document = scenario.model_dump(mode="json", exclude_defaults=True)
    scheduler: dict[str, object] = {
        "policy": importable_name(policy),
        "penalty_weight": policy.penalty_weight,
        "table": table_file,
    }
    if table is None and (revision := revision_of(policy.name)) != FIRST_REVISION:
        scheduler["revision"] = revision
    record = {"scenario": document} | scheduler
    fingerprint = hashlib.sha256(table_file or msgpack.packb(record)).hexdigest()
    # The state of a policy that is planned as a whole means nothing under another plan.
    planned = table is not None or policy.name == "cyclic"
    goals = [_digest(source, _SOURCE_GOALS) for source in document["sources"]]
    whole: dict[str, object] = {"plan": fingerprint} if planned else document | scheduler
    digests = {
        POLICY_DIGEST: np.array([_digest(whole, {"plan", *_CELL_GOALS, *scheduler})]),
        LIMIT_DIGESTS: np.array(goals) * (not planned),
    }
    return Configuration(
        cell=cell,
        names=scenario.names,
        cycle_slots=_cycle_slots(scenario),
        monitor=LinkMonitor(len(scenario.sources), table),
        unused_grants=UnusedGrants(len(scenario.sources)),
        promised_factor=1.0 if table is None else _promised_factor(scenario, table),
        allowed=allowed,
        record=record,
        fingerprint=fingerprint,
        digests=digests,
        capped=np.flatnonzero([source.energy_cap is not None for source in scenario.sources]),
        journal_offsets=np.full(len(scenario.sources), np.nan),
        spare_arrays=spare_arrays,
    )


def importable_name(policy: Policy) -> str:
    """The policy's name, with its module if a class was passed from Python."""
    if policy.factory is None or ":" in policy.name:
        return policy.name
    return f"{policy.factory.__module__}:{policy.name}"


def solve_command(scenario_file: str, policy: Policy) -> str:
    """The command that writes this policy's table anew for the scenario."""
    return shlex.join(["freshslot", "solve", scenario_file, "-o", policy.name])


def limits_of(source: Source) -> tuple[float | None, ...]:
    return tuple(getattr(source, key) for key in _LIMITS)


def _cycle_slots(scenario: Scenario) -> Floats:
    energy, turn = max(scenario.energy_by_channel()), len(scenario.sources) / scenario.channels
    waits = (energy / (scenario.mean_budget(source) or np.inf) for source in scenario.sources)
    deadlines = [source.deadline or 1 for source in scenario.sources]
    return np.maximum(np.maximum(list(waits), deadlines), turn)


def _promised_factor(scenario: Scenario, table: Table) -> float:
    pairs = zip(scenario.sources, table.promise.sources, strict=True)
    ratios = [(promised.violation_rate or 0) / s.tolerance for s, promised in pairs if s.tolerance]
    return factor if (factor := max(ratios, default=0.0)) > _PROMISE_NOISE else 1.0


def _digest(fields: dict[str, object], keys: set[str]) -> int:
    chosen = msgpack.packb([(key, fields[key]) for key in sorted(keys & fields.keys())])
    return int.from_bytes(hashlib.sha256(chosen).digest()[:7])


def _load_allowed(scenario: Scenario, settings: StationSettings) -> AllowList | None:
    if settings.allow is None:
        return None
    allowed = load_allow_list(Path(settings.allow))
    listed = {name for sources in allowed.sources_by_key.values() for name in sources or ()}
    for name in sorted(listed - set(scenario.names)):
        raise InputError(
            f"{settings.allow}: sources: {scenario.label} has no source {name!r}; "
            "correct or remove it"
        )
    return allowed
