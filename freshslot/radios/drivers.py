"""Finds a driver by name: ours, or one that another package lists as an entry point."""

from importlib.metadata import EntryPoint, entry_points
from typing import Any, Protocol, runtime_checkable

from freshslot.errors import InputError
from freshslot.radios.traits import Traits
from freshslot.scenario.radio_settings import RadioSettings

_GROUP = "freshslot.radios"
_BUILT_IN = {
    "xbee": "freshslot.agents.radios.xbee:XBee",
    "rylr": "freshslot.agents.radios.rylr:Rylr",
    "nrf24": "freshslot.agents.radios.nrf24:Nrf24",
}


@runtime_checkable
class Driver(Protocol):
    """A subclass of `freshslot.agents.radios.Radio`, as seen by code that opens no port."""

    def __call__(self, line: Any, settings: RadioSettings) -> Any: ...

    def traits(self, settings: RadioSettings, size: int) -> Traits: ...


def find_driver(kind: str) -> Driver:
    """Raises InputError if there is no such driver, or it does not load."""
    entry = _find_entry_point(kind)
    origin = f"radio {kind!r} ({entry.value})"
    try:
        driver = entry.load()
    except Exception as error:
        raise InputError(f"{origin} does not load: {error}; reinstall its package") from error
    if not isinstance(driver, Driver):
        raise InputError(f"{origin} is not a driver; derive it from freshslot.agents.radios.Radio")
    return driver


def _find_entry_point(kind: str) -> EntryPoint:
    if kind in _BUILT_IN:
        return EntryPoint(kind, _BUILT_IN[kind], _GROUP)
    installed = entry_points(group=_GROUP)
    if kind not in installed.names:
        kinds = ", ".join([*_BUILT_IN, *sorted(installed.names)])
        raise InputError(f"no serial radio is called {kind!r}; give --radio one of {kinds}")
    return installed[kind]
