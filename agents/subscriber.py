"""Reads the daemon's feed of samples."""

import math
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgpack
import zmq

from freshslot.agents.connection import Connection
from freshslot.errors import InputError
from freshslot.protocol import wire

_WAKE_SECONDS = 0.25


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
    is a fresher one. The subscription outlives a restart of the daemon. Raises InputError.
    """
    topics = [wire.topic(name) for name in sources] or [b""]
    with Connection(zmq.SUB, endpoint, key, station_key, _WAKE_SECONDS) as connection:
        give_up = time.monotonic() + timeout
        while time.monotonic() < give_up:
            for topic in topics:
                connection.socket.subscribe(topic)
            while time.monotonic() < give_up:
                try:
                    yield _read_sample(connection.socket.recv_multipart()[-1], endpoint)
                    give_up = time.monotonic() + timeout
                except zmq.Again:
                    if connection.handshake_failed():
                        connection.reopen()
                        break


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
