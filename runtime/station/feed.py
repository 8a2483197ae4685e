"""Keeps each source's freshest sample, and publishes it with its age."""

import time

import msgpack
import zmq

from freshslot.protocol import wire
from freshslot.runtime.station.sockets import Sockets, bound_endpoint
from freshslot.scenario.model import Scenario

_REPEAT_SECONDS = 1.0
_REPEATS_AT_ONCE = 250
_LEAST_QUEUE = 1000
_MORE = int(zmq.SNDMORE)


class Feed:
    """A subscriber that falls behind loses samples; the daemon never waits for it."""

    def __init__(self, scenario: Scenario, sockets: Sockets) -> None:
        self._names = scenario.names
        self._socket = sockets.for_feed(max(_LEAST_QUEUE, 2 * scenario.channels))
        self.endpoint = bound_endpoint(self._socket)
        self.samples: dict[int, tuple[int, bytes]] = {}
        """By source, the slot in which its freshest sample was sent, and the sample."""
        self._news: set[int] = set()
        self._published_at: dict[int, float] = {}
        """Oldest first."""
        self._pack = msgpack.Packer().pack

    def offer(self, source: int, sent_in: int, data: bytes) -> None:
        """Keep the sample, unless one as fresh is here."""
        if source not in self.samples or self.samples[source][0] < sent_in:
            self.samples[source] = sent_in, data
            self._news.add(source)

    def publish_news(self, next_slot: int) -> None:
        while self._news:
            self._publish(self._news.pop(), next_slot)

    def repeat(self, next_slot: int) -> None:
        """Publish again what has gone unsaid for a while, for those who have just subscribed."""
        stale = time.monotonic() - _REPEAT_SECONDS
        for _ in range(min(_REPEATS_AT_ONCE, len(self._published_at))):
            source, published_at = next(iter(self._published_at.items()))
            if published_at > stale:
                return
            self._publish(source, next_slot)

    def _publish(self, source: int, next_slot: int) -> None:
        name, (sent_in, data) = self._names[source], self.samples[source]
        fields = {
            "protocol": wire.PROTOCOL,
            "source": name,
            "data": data,
            "age": next_slot - sent_in,
            "slot": sent_in,
        }
        self._socket.send(wire.topic(name), _MORE)
        self._socket.send(self._pack(fields))
        self._published_at.pop(source, None)
        self._published_at[source] = time.monotonic()
