"""Writes a scenario that is in memory as a file, for child processes to load."""

from pathlib import Path

import tomlkit

from freshslot.scenario.forms import portable_document
from freshslot.scenario.model import Scenario


def write_scenario(scenario: Scenario, stem: Path) -> str:
    """Returns the file's path."""
    path = stem.with_suffix(".toml")
    path.write_text(tomlkit.dumps(portable_document(scenario)), "utf-8")
    return str(path)
