"""A cell's secret, and the keys that follow from it by AES-CMAC as a pseudorandom function."""

import logging
import secrets
import tomllib
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import tomlkit

from freshslot.agents.air.tags import cmac
from freshslot.errors import InputError
from freshslot.files.atomic import write_atomically
from freshslot.files.text import read_lines
from freshslot.limits import MAX_SCENARIO_BYTES
from freshslot.scenario.file import load_scenario
from freshslot.scenario.model import Scenario
from freshslot.scenario.name_hint import name_hint

VERSION = 1
_KEY_BYTES = 16

_log = logging.getLogger(__name__)


class NodeKeys(NamedTuple):
    cell_key: bytes
    """Shared by all nodes. It authenticates polls."""
    node_key: bytes
    """This node's alone. It authenticates its joins, welcomes and answers."""

    @property
    def node_id(self) -> int:
        return int.from_bytes(cmac(self.node_key, b"id")[:4])


def cell_key(secret: bytes) -> bytes:
    return cmac(secret, b"cell")


def node_keys(secret: bytes, name: str) -> NodeKeys:
    return NodeKeys(cell_key(secret), cmac(secret, b"node " + name.encode()))


def new_secret() -> bytes:
    return secrets.token_bytes(_KEY_BYTES)


def secret_path(stem: Path) -> Path:
    return Path(f"{stem}.air_secret")


def node_key_path(stem: Path, name: str) -> Path:
    return Path(f"{stem}.{quote(name, safe='')}.air_key")


def make_air_keys(stem: Path, names: tuple[str, ...] = ()) -> list[Path]:
    """Write the cell's secret unless it exists, and a key file for each of the named nodes.

    Returns the files written. Raises InputError.
    """
    written = []
    if not (path := secret_path(stem)).exists():
        _write(path, {"secret": new_secret().hex()})
        written.append(path)
    elif not names:
        raise InputError(f"{path}: it exists, and a key is never replaced; choose another name")
    secret = load_secret(path)
    for name in names:
        keys = {label: key.hex() for label, key in node_keys(secret, name)._asdict().items()}
        _write(node_key_path(stem, name), {"source": name} | keys)
        written.append(node_key_path(stem, name))
    _warn_of_unknown_sources(Path(f"{stem}.toml"), names)
    return written


def _warn_of_unknown_sources(scenario_file: Path, names: tuple[str, ...]) -> None:
    """A misspelt name would otherwise show only as a node that finds no key."""
    try:
        known = load_scenario(scenario_file).names
    except InputError:
        return  # Keys may be made before their scenario, or far from it.
    for name in sorted(set(names) - set(known)):
        _log.warning("%s has no source %r yet; %s", scenario_file, name, name_hint(name, known))


def find_secret(scenario: Scenario, given: str | Path | None) -> Path:
    """The file `given`, or else the one beside the scenario, which is made if it is missing."""
    if given is not None:
        return Path(given)
    stem = _stem(scenario)
    if not secret_path(stem).exists():
        make_air_keys(stem)
        _log.warning(
            "made the cell's secret, %s; every node's keys come from it", secret_path(stem)
        )
    return secret_path(stem)


def find_node_keys(scenario: Scenario, name: str, given: str | Path | None) -> NodeKeys:
    """From the file `given`, or the node's key or the secret beside the scenario."""
    if given is not None:
        return load_node_keys(Path(given), name)
    stem = _stem(scenario)
    for path in (node_key_path(stem, name), secret_path(stem)):
        if path.exists():
            return load_node_keys(path, name)
    raise InputError(
        f"{node_key_path(stem, name)}: no such file; make it where the gateway's secret is, with "
        "`freshslot keygen NAME --air --source SOURCE`, and copy it here or give --air-key"
    )


def load_secret(path: Path) -> bytes:
    """Raises InputError."""
    return _key(_read(path), "secret", path)


def load_node_keys(path: Path, name: str) -> NodeKeys:
    """From the node's own file or from the cell's secret. Raises InputError."""
    fields = _read(path)
    if "secret" in fields:
        return node_keys(_key(fields, "secret", path), name)
    keys = NodeKeys(*(_key(fields, label, path) for label in NodeKeys._fields))
    if fields.get("source") != name:
        raise InputError(f"{path}: it is the key of {fields.get('source')!r}, and not of {name!r}")
    return keys


def _stem(scenario: Scenario) -> Path:
    if scenario.path is None:
        raise InputError("a scenario that is not from a file has no keys beside it; give air_key")
    return scenario.path.with_suffix("")


def _write(path: Path, fields: dict[str, str]) -> None:
    write_atomically(path, tomlkit.dumps({"version": VERSION, **fields}).encode(), private=True)


def _read(path: Path) -> dict[str, object]:
    lines = [line.rstrip("\r\n") for line in read_lines(path, MAX_SCENARIO_BYTES)]
    try:
        fields = tomllib.loads("\n".join(lines))
    except tomllib.TOMLDecodeError:
        raise InputError(f"{path}: not a file of `freshslot keygen --air`; give one") from None
    if fields.get("version", VERSION) != VERSION:
        raise InputError(f"{path}: version: this freshslot reads {VERSION}; upgrade freshslot")
    return fields


def _key(fields: dict[str, object], label: str, path: Path) -> bytes:
    text = fields.get(label)
    try:
        key = bytes.fromhex(text) if isinstance(text, str) else b""
    except ValueError:
        key = b""
    if len(key) != _KEY_BYTES:
        usual = "NAME.air_secret" if label == "secret" else "NAME.SOURCE.air_key"
        raise InputError(
            f"{path}: it holds no {label} of {2 * _KEY_BYTES} hex digits; "
            f"give the {usual} of `freshslot keygen --air`"
        )
    return key
