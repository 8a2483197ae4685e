"""Keeps each source's freshest sample, and publishes it with its age."""

import time
from contextlib import suppress
from typing import NamedTuple

import msgpack
import zmq

from freshslot.errors import InputError
from freshslot.protocol import wire
from freshslot.protocol.keys import AllowList
from freshslot.runtime.station.sockets import Sockets, bound_endpoint
from freshslot.scenario.model import Scenario

_REPEAT_SECONDS = 1.0
_REPEATS_AT_ONCE = 250
_LEAST_QUEUE = 1000
_MORE = int(zmq.SNDMORE)


class StoredSample(NamedTuple):
    sent_in: int
    data: bytes
    taken_at: float | None
    """In seconds since 1970, if the agent said."""


class Feed:
    """A subscriber that falls behind loses samples; the daemon never waits for it."""

    def __init__(self, scenario: Scenario, sockets: Sockets, slot_seconds: float | None) -> None:
        self._sockets, self._slot_seconds = sockets, slot_seconds
        self._queued = max(_LEAST_QUEUE, 2 * scenario.channels)
        self._socket = sockets.for_feed(self._queued)
        self.endpoint = bound_endpoint(self._socket)
        self.samples: dict[str, StoredSample] = {}
        self._news: set[str] = set()
        self._published_at: dict[str, float] = {}
        """Oldest first."""
        self._pack = msgpack.Packer().pack
        self.set_scenario(scenario)

    def set_scenario(self, scenario: Scenario) -> None:
        self._deadlines = {source.name: source.deadline for source in scenario.sources}
        self._names_due = 0.0
        for name in self.samples.keys() - self._deadlines.keys():
            del self.samples[name]
            self._published_at.pop(name, None)
            self._news.discard(name)

    def cut_off_revoked(self, allowed: AllowList) -> None:
        """ZeroMQ cannot close one subscriber's connection, so all must connect and prove anew.

        Call it before the sockets are given the new list. `repeat` opens the feed again.
        """
        if self._sockets.allowed and self._sockets.allowed.subscribers() - allowed.subscribers():
            self._socket.close()

    def offer(self, name: str, sample: StoredSample) -> None:
        """Keep the sample, unless one as fresh is here or the source has left the cell."""
        known = self.samples.get(name)
        if name in self._deadlines and (known is None or known.sent_in < sample.sent_in):
            self.samples[name] = sample
            self._news.add(name)

    def publish_news(self, next_slot: int) -> None:
        while self._news and not self._socket.closed:
            self._publish(self._news.pop(), next_slot)

    def repeat(self, next_slot: int) -> None:
        """Publish again what has gone unsaid for a while, for those who have just subscribed."""
        if self._socket.closed:
            with suppress(InputError):  # ZeroMQ frees the port on a thread of its own.
                self._socket = self._sockets.for_feed(self._queued, self.endpoint)
            return
        stale = time.monotonic() - _REPEAT_SECONDS
        for _ in range(min(_REPEATS_AT_ONCE, len(self._published_at))):
            name, published_at = next(iter(self._published_at.items()))
            if published_at > stale:
                return
            self._publish(name, next_slot)

    def _publish(self, name: str, next_slot: int) -> None:
        sent_in, data, taken_at = self.samples[name]
        fields: dict[str, object] = {
            "protocol": wire.PROTOCOL,
            "source": name,
            "data": data,
            "age": next_slot - sent_in,
            "slot": sent_in,
            "taken_at": taken_at,
            "deadline": self._deadlines[name],
            "slot_seconds": self._slot_seconds,
        }
        if (now := time.monotonic()) >= self._names_due:
            # For subscribers to check their spelling, at about a thousand names a second.
            self._names_due = now + _REPEAT_SECONDS * max(1, len(self._deadlines) / 1000)
            fields["sources"] = list(self._deadlines)
        self._socket.send(wire.topic(name), _MORE)
        self._socket.send(self._pack(fields))
        self._published_at.pop(name, None)
        self._published_at[name] = now
