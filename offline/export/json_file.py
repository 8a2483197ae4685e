"""A table as one JSON file."""

import json
import math
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from freshslot.files.atomic import write_atomically
from freshslot.table.entries import CERTAIN
from freshslot.table.file import TableLike, as_table, format_version, table_digest
from freshslot.table.fleet import FleetTable
from freshslot.table.joint import JointTable


def export_json(table: TableLike, path: str | Path) -> None:
    """Write `table` as strict JSON, whole or not at all. The same table gives the same bytes."""
    table = as_table(table)
    joint = isinstance(table, JointTable)
    document = {
        "version": format_version(table),
        "kind": "joint" if joint else "fleet",
        "digest": table_digest(table),
        "names": table.scenario.names,
        "channels": table.scenario.channels,
        "channels_alike": table.scenario.channels_alike,
        "scenario": table.scenario.model_dump(mode="json", exclude_defaults=True),
        "promise": asdict(table.promise, dict_factory=_finite),
        **(_joint(table) if isinstance(table, JointTable) else _fleet(table)),
    }
    if table.automata is not None:
        document["automata"] = {name: part.tolist() for name, part in vars(table.automata).items()}
    # One key a line: short enough to read the head of, without a line for each number.
    lines = (f'  "{key}": {json.dumps(value, allow_nan=False)}' for key, value in document.items())
    write_atomically(path, ("{\n" + ",\n".join(lines) + "\n}\n").encode())


def _finite(items: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON has no infinity, so an unbounded figure is null."""
    return {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in items
    }


def _joint(table: JointTable) -> dict[str, Any]:
    policy = [[pair for pair in pairs if pair[1] > 0] for pairs in table.policy()]
    return {
        "max_age": table.max_age,
        "actions": table.counts(),
        "owners": table.owners.tolist(),
        # CERTAIN is a power of two, so these are exact and add up to exactly 1.
        "policy": [[(action, words / CERTAIN) for action, words in pairs] for pairs in policy],
        "integer_policy": policy,
    }


def _fleet(table: FleetTable) -> dict[str, Any]:
    parts = {field.name: getattr(table, field.name) for field in fields(table)}
    return {name: part.tolist() for name, part in parts.items() if isinstance(part, np.ndarray)}
