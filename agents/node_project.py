"""Writes a source's node as a C project, for an ATmega328P with an nRF24L01+."""

from collections.abc import Iterable
from pathlib import Path
from string import Template
from urllib.parse import quote

from freshslot.agents.air.keys import NodeKeys, find_node_keys, find_secret, node_key_path
from freshslot.agents.air.node_settings import node_settings
from freshslot.agents.radios.nrf24 import pipe_address, power_level
from freshslot.errors import InputError
from freshslot.files.atomic import write_atomically
from freshslot.radios.air_packets import EMPTY_POLL_BYTES
from freshslot.radios.air_plan import AirPlan
from freshslot.scenario.file import ScenarioLike, as_scenario
from freshslot.scenario.model import Scenario
from freshslot.scenario.name_hint import name_hint
from freshslot.scenario.radio_settings import EMULATED

_FIRMWARE = Path(__file__).parent / "firmware"
_LIBRARY = "FreshslotNode"
_RADIO = "nrf24"
_SETTINGS = Path("node", "settings.h")
_MAIN = Path("node", "main.c")
_SENSOR = Path("node", "sensor.c")
_SIGNATURE = b"/* Written by freshslot firmware."
_FLASHING = {
    # A bare chip, whose crystal pins go to timer 2. The fuses choose the 8 MHz oscillator and a
    # brown-out level of 1.8 V, and keep the EEPROM's count of boots through later flashing.
    "crystal": {
        "upload": "-c usbasp -B 8",
        "fuses": " \\\n\t\t-U lfuse:w:0xE2:m -U hfuse:w:0xD1:m -U efuse:w:0xFE:m",
    },
    # An Arduino Pro Mini for 3.3 V, through its boot loader.
    "watchdog": {"upload": "-c arduino -P /dev/ttyUSB0 -b 57600", "fuses": ""},
}


class _Template(Template):
    delimiter = "@"  # Makefiles need the dollar sign.


def write_firmware(
    scenario: ScenarioLike,
    source: str,
    folder: str | Path,
    *,
    clock: str = "crystal",
    air_key: str | Path | None = None,
) -> list[Path]:
    """Write the node of `source` as a C project that `make` builds, and return the files written.

    `clock` is "crystal" or "watchdog". `air_key` is the node's key file or the cell's secret; left
    out, it is the one beside the scenario, where a secret is made if there is neither. A
    `node/sensor.c` from an earlier run is kept. Raises InputError.
    """
    scenario, folder = as_scenario(scenario), Path(folder)
    if clock not in _FLASHING:
        raise InputError(f"clock: {clock!r} is not one; use {' or '.join(_FLASHING)}")
    plan = _plan(scenario, source)
    _check_folder(folder)
    values = _values(plan, _keys(scenario, source, air_key), source, clock)
    files = {path: _Template(text).substitute(values) for path, text in _templates().items()}
    if any((folder / _SENSOR).with_suffix(suffix).exists() for suffix in (".c", ".cpp")):
        del files[_SENSOR]
    files |= _library()
    # main.c goes first, as it marks the folder as ours even if a later file fails.
    for path in sorted(files, key=lambda path: path != _MAIN):
        try:
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{folder}: cannot make the folder ({error.strerror}); choose another"
            ) from error
        write_atomically(folder / path, files[path].encode(), private=path == _SETTINGS)
    return [folder / path for path in files]


def _plan(scenario: Scenario, source: str) -> AirPlan:
    if source not in scenario.names:
        raise InputError(
            f"{scenario.label}: no source is called {source!r}; {name_hint(source, scenario.names)}"
        )
    if scenario.radio and scenario.radio.kind not in (_RADIO, EMULATED):
        raise InputError(
            f"{scenario.label}: radio.kind: the C project drives an {_RADIO}, and not "
            f"{scenario.radio.kind!r}; run `freshslot node` on a host with that radio"
        )
    plan = AirPlan(scenario, _RADIO)
    plan.check()
    return plan


def _check_folder(folder: Path) -> None:
    """Only an earlier run's files may be replaced."""
    main = folder / _MAIN
    if main.is_file() and main.read_bytes().startswith(_SIGNATURE):
        return
    for path in (*_templates(), *_library()):
        if path != _SENSOR and (folder / path).exists():
            raise InputError(f"{folder / path}: it exists, and is not ours; choose another folder")


def _keys(scenario: Scenario, source: str, given: str | Path | None) -> NodeKeys:
    own = scenario.path and node_key_path(scenario.path.with_suffix(""), source)
    if given is None and not (own and own.exists()):
        given = find_secret(scenario, None)
    return find_node_keys(scenario, source, given)


def _values(plan: AirPlan, keys: NodeKeys, source: str, clock: str) -> dict[str, object]:
    radio, beacon = plan.radios.settings, plan.traits(EMPTY_POLL_BYTES)
    return {
        **node_settings(plan, keys, clock)._asdict(),
        **_FLASHING[clock],
        "cell_key": _c_bytes(keys.cell_key),
        "node_key": _c_bytes(keys.node_key),
        "source": quote(source, safe=" "),
        "sample_bytes": radio.sample_bytes,
        "frequencies": ", ".join(map(str, plan.radios.frequencies)),
        "address": _c_bytes(pipe_address(radio)),
        "power": power_level(radio),
        "poll_delay_ms": min(int(1000 * (beacon.send_seconds - beacon.air_seconds)), 255),
        "clock": clock,
    }


def _c_bytes(data: Iterable[int]) -> str:
    return ", ".join(f"0x{byte:02X}" for byte in data)


def _templates() -> dict[Path, str]:
    files = _read_tree(_FIRMWARE / "project", Path())
    # Under its own name, it would hide the template of the settings from git.
    files[Path(".gitignore")] = files.pop(Path("gitignore"))
    return files


def _library() -> dict[Path, str]:
    return _read_tree(_FIRMWARE / _LIBRARY, Path("lib", _LIBRARY))


def _read_tree(root: Path, destination: Path) -> dict[Path, str]:
    paths = filter(Path.is_file, sorted(root.rglob("*")))
    return {destination / path.relative_to(root): path.read_text() for path in paths}
