"""A policy made ready to run, and to be named in the slot log and the checkpoint."""

import hashlib
import logging
from typing import NamedTuple

import msgpack

from freshslot.files.quantities import some
from freshslot.protocol.slot_log import FIRST_REVISION
from freshslot.runtime.policies import Policy
from freshslot.runtime.schedulers.revisions import revision_of
from freshslot.runtime.station.mismatch import LinkWatch
from freshslot.scenario.model import Scenario, Source
from freshslot.table.file import encode_table

_log = logging.getLogger(__name__)


class Plan(NamedTuple):
    policy: Policy
    watch: LinkWatch
    record: dict[str, object]
    """The scenario and the policy, as the slot log holds them."""
    fingerprint: str
    """Queues carry over a restart only if this is unchanged."""


def prepare(scenario: Scenario, policy: Policy) -> Plan:
    """Does the slow work, so call it outside the slot loop. The policy must fit the scenario."""
    table = policy.table
    if table is not None:
        pairs = zip(scenario.sources, table.scenario.sources, strict=True)
        if changed := [ours.name for ours, solved in pairs if _limits(ours) != _limits(solved)]:
            _log.warning(
                "%s was solved for other limits of %s; metrics and alerts keep the scenario's "
                "limits until a restart with the new scenario",
                policy.name,
                some(changed),
            )
    table_file = None if table is None else encode_table(table)
    record: dict[str, object] = {
        "scenario": scenario.model_dump(mode="json", exclude_defaults=True),
        "policy": importable_name(policy),
        "penalty_weight": policy.penalty_weight,
        "table": table_file,
    }
    if table is None and (revision := revision_of(policy.name)) != FIRST_REVISION:
        record["revision"] = revision
    digest = hashlib.sha256(table_file or msgpack.packb(record))
    return Plan(policy, LinkWatch(len(scenario.sources), table), record, digest.hexdigest())


def importable_name(policy: Policy) -> str:
    """The policy's name, with its module if a class was passed from Python."""
    if policy.factory is None or ":" in policy.name:
        return policy.name
    return f"{policy.factory.__module__}:{policy.name}"


def _limits(source: Source) -> tuple[float | None, ...]:
    return source.deadline, source.tolerance, source.energy_budget
