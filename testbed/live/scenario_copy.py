"""Writes a scenario that is in memory as a file, for child processes to load."""

import json
from pathlib import Path

from freshslot.scenario.forms import portable_document
from freshslot.scenario.model import Scenario


def write_scenario(scenario: Scenario, stem: Path) -> str:
    """Returns the file's path."""
    fields = portable_document(scenario)
    path = stem.with_suffix(".toml")
    path.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in fields.items()), "utf-8")
    return str(path)


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(k)} = {_toml(each)}" for k, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + "".join(f"\n{_toml(each)}," for each in value) + "]"
    return json.dumps(value, ensure_ascii=False)
