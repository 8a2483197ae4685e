"""Reads the daemon's feed of samples."""

import base64
import logging
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import msgpack
import zmq

from freshslot.agents.connection import Connection
from freshslot.arguments import as_tuple
from freshslot.errors import InputError
from freshslot.files.quantities import some
from freshslot.protocol import wire
from freshslot.scenario.name_hint import name_hint

_WAKE_SECONDS = 0.25
# The feed repeats every source's sample each second, so by now each that has one has been heard.
_PATIENCE_SECONDS = 5.0
_EVERYTHING = b""

_log = logging.getLogger(__name__)


def subscribe(
    endpoint: str = wire.DEFAULT_FEED,
    *,
    sources: Sequence[str] = (),
    key: str | Path | None = None,
    station_key: str | Path | None = None,
    timeout: float = math.inf,
) -> Iterator[wire.Sample]:
    """Yield the samples of `sources`, or of all, until none has come for `timeout` seconds.

    A sample comes when it is delivered, and again with its age about once a second until there
    is a fresher one. The subscription outlives a restart of the daemon. A name that the daemon
    does not know is logged as a warning; if it knows none of them, InputError is raised.
    """
    give_up = time.monotonic() + timeout
    for sample in follow_feed(endpoint, as_tuple(sources), key, station_key, timeout):
        if sample is not None:
            yield sample
            give_up = time.monotonic() + timeout
        elif time.monotonic() >= give_up:
            return


def follow_feed(
    endpoint: str,
    sources: Sequence[str],
    key: str | Path | None,
    station_key: str | Path | None,
    patience: float = math.inf,
) -> Iterator[wire.Sample | None]:
    """The samples, without end. None comes in between, so that the caller is never kept waiting.

    Sources that have been silent for `patience` seconds, or a few, are named in a warning.
    """
    wire.check_endpoint(endpoint, "--feed")
    wanted, unheard = set(sources), set(sources)
    warn_at = time.monotonic() + min(patience, _PATIENCE_SECONDS)
    with Connection(zmq.SUB, endpoint, key, station_key, _WAKE_SECONDS) as connection:
        while True:
            for name in wanted:
                connection.socket.subscribe(wire.topic(name))
            if unheard or not wanted:
                # The list of the cell's sources may ride on any one's sample.
                connection.socket.subscribe(_EVERYTHING)
            for body in _messages(connection):
                sample = None if body is None else _read_sample(body, endpoint)
                if unheard:
                    if sample is not None and body is not None:
                        unheard.discard(sample.source)
                        if names := msgpack.unpackb(body).get("sources"):
                            _check_names(wanted, names, endpoint)
                            unheard.clear()
                    if unheard and time.monotonic() >= warn_at:
                        warn_at = math.inf
                        silent = some([repr(name) for name in sorted(unheard)])
                        _log.warning("no sample of %s has come from %s yet", silent, endpoint)
                    if not unheard:
                        connection.socket.unsubscribe(_EVERYTHING)
                yield sample if sample and (not wanted or sample.source in wanted) else None
            connection.reopen()


def sample_state(sample: wire.Sample) -> dict[str, Any]:
    """Its times and staleness as of now, for JSON. What is not known is None."""
    now, slot, deadline = time.time(), sample.slot_seconds, sample.deadline
    data_age = None if sample.taken_at is None else max(now - sample.taken_at, 0.0)
    data_stale = None
    if data_age is not None and slot and deadline:
        data_stale = data_age > deadline * slot
    return {
        "source": sample.source,
        "time": round(now, 6),
        "taken_at": None if sample.taken_at is None else round(sample.taken_at, 6),
        "slot": sample.slot,
        "age": sample.age,
        "age_seconds": round(sample.age * slot, 6) if slot else None,
        "data_age_seconds": None if data_age is None else round(data_age, 6),
        "deadline": deadline,
        "stale": None if deadline is None else sample.age > deadline,
        "data_stale": data_stale,
    }


def sample_records(samples: Iterable[wire.Sample]) -> Iterator[dict[str, Any]]:
    """Each sample with its state, for JSON. Data that is not UTF-8 is given in Base64."""
    last: dict[str, tuple[int, bytes]] = {}
    for sample in samples:
        repeat = last.get(sample.source) == (sample.slot, sample.data)
        last[sample.source] = sample.slot, sample.data
        try:
            data, encoding = sample.data.decode(), "utf-8"
        except UnicodeDecodeError:
            data, encoding = base64.b64encode(sample.data).decode(), "base64"
        head = {"source": sample.source, "data": data, "encoding": encoding}
        yield head | sample_state(sample) | {"repeat": repeat}


def _messages(connection: Connection) -> Iterator[bytes | None]:
    """Until a handshake fails. None stands for a short silence."""
    while True:
        try:
            yield connection.socket.recv_multipart()[-1]
        except zmq.Again:
            yield None
            if connection.handshake_failed():
                return


def _check_names(wanted: set[str], names: list[str], endpoint: str) -> None:
    if unknown := sorted(wanted.difference(names)):
        fix = name_hint(unknown[0], names)
        message = f"the cell at {endpoint} has no source {some(list(map(repr, unknown)))}; {fix}"
        if len(unknown) == len(wanted):
            raise InputError(message)
        _log.warning("%s", message)


def _read_sample(body: bytes, endpoint: str) -> wire.Sample:
    try:
        fields = msgpack.unpackb(body)
        if fields["protocol"] == wire.PROTOCOL:
            first = (fields[key] for key in ("source", "data", "age", "slot"))
            return wire.Sample(*first, *map(fields.get, ("taken_at", "deadline", "slot_seconds")))
    except (ValueError, TypeError, LookupError) as error:
        raise InputError(f"{endpoint} is not a freshslot feed; give the daemon's --feed") from error
    raise InputError(
        f"the feed at {endpoint} is in protocol {fields['protocol']} and this subscriber "
        f"reads protocol {wire.PROTOCOL}; upgrade the older of the two"
    )
