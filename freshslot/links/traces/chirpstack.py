"""Integration events of the ChirpStack LoRaWAN server, v3 and v4. A loss is a gap in `fCnt`."""

import base64
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from freshslot.errors import InputError
from freshslot.files.quantities import shown
from freshslot.links.traces.counters import Arrival, packets_from_gaps
from freshslot.links.traces.json_stream import json_objects
from freshslot.links.traces.records import Names, Trace, listed

SIGNATURE = re.compile(r'"(dev_?eui|f_?cnt|device_?info|device_?name)"\s*:', re.IGNORECASE)

# Several other events carry a frame counter too, some of them the downlink's.
_OTHER_TOPIC = re.compile(r"(status|join|ack|error|log|location|integration|down|/tx)\s*$")
_OTHER_KEYS = frozenset({"acknowledged", "error", "margin", "gatewayid", "fcntdown"})
_BASE64_EUI = re.compile(r"[A-Za-z0-9+/]{11}=")


def read_chirpstack(path: Path, lines: Iterator[str], gateway: str | None) -> Trace:
    """With a `gateway`, a frame that only others heard is lost."""
    trace = Trace("ChirpStack")
    arrivals = _arrivals(path, json_objects(path, lines, trace.notes), gateway)
    trace.packets = packets_from_gaps(path, arrivals, trace.notes)
    return trace


def _arrivals(
    path: Path, events: Iterator[tuple[int, str, dict[str, Any]]], gateway: str | None
) -> Iterator[Arrival]:
    devices, gateways = _Devices(path), set[str]()
    for line, prefix, written in events:
        event = _fields(written)
        if "fcnt" not in event and isinstance(event.get("payload"), dict):
            event |= _fields(event.pop("payload"))
        if _OTHER_TOPIC.search(str(event.get("topic", prefix))) or not _is_uplink(event):
            continue
        if gateway:
            heard_by = _gateways(event)
            gateways |= heard_by
            if _eui(gateway) not in heard_by:
                continue
        try:
            session = str(event.get("devaddr") or "")
            yield Arrival(devices.name(event), gateway or "", _frame_counter(event), session)
        except ValueError as error:
            raise InputError(f"{path}: line {line}: {error}") from error
    if gateway and _eui(gateway) not in gateways:
        choice = f"use one of {listed(gateways)}, or " if gateways else ""
        raise InputError(f"{path}: no uplink came by gateway {shown(gateway)}; {choice}name none")


def _fields(record: object) -> dict[str, Any]:
    """Marshalers differ in spelling: devEUI, devEui and dev_eui are one key."""
    if not isinstance(record, dict):
        return {}
    return {key.replace("_", "").strip().lower(): value for key, value in record.items()}


def _is_uplink(event: dict[str, Any]) -> bool:
    if not _OTHER_KEYS.isdisjoint(event):
        return False
    if "fcnt" in event:
        return "rxinfo" in event or "location" not in event
    # Protobuf leaves out a counter of 0. A v3 join has rxInfo too, but none of these.
    return "rxinfo" in event and any(key in event for key in ("deviceinfo", "fport", "data"))


def _frame_counter(event: dict[str, Any]) -> int:
    counter = event.get("fcnt", 0)
    match = re.fullmatch(r"(\d{1,10})(\.0)?", str(counter).strip())
    if not match:
        raise ValueError(f"fCnt: {shown(counter)} is not a frame counter; repair or remove the row")
    return int(match[1])


def _gateways(event: dict[str, Any]) -> set[str]:
    receptions = event.get("rxinfo")
    if not isinstance(receptions, list):
        return set()
    return {_eui(_fields(reception).get("gatewayid")) for reception in receptions} - {""}


def _eui(value: object) -> str:
    """In hexadecimal, which the protobuf marshaler of v3 writes as base64."""
    text = str(value or "").strip()
    return base64.b64decode(text).hex() if _BASE64_EUI.fullmatch(text) else text.lower()


class _Devices:
    """A device keeps the first name it has in the log, and two never share one."""

    def __init__(self, path: Path) -> None:
        self._checked = Names(path)
        self._by_identity: dict[str, str] = {}
        self._taken: set[str] = set()

    def name(self, event: dict[str, Any]) -> str:
        device = _fields(event.get("deviceinfo")) or event
        eui, label = _eui(device.get("deveui")), str(device.get("devicename") or "")
        identity = eui or label
        if not identity:
            raise ValueError("the uplink has no devEUI or deviceName; repair or remove the row")
        if identity not in self._by_identity:
            name = self._checked[label or eui]
            if name in self._taken:
                name = self._checked[f"{name[:100]}-{eui}"]
            self._by_identity[identity] = name
            self._taken.add(name)
        return self._by_identity[identity]
