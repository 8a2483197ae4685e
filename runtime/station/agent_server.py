"""The daemon's side of the protocol: sends grants and hears agents, and never blocks on one."""

import time
from collections import Counter
from time import monotonic
from typing import Any

import msgpack
import zmq

from freshslot.limits import MAX_CHANNELS, MIB
from freshslot.protocol import wire
from freshslot.protocol.keys import AllowList
from freshslot.runtime.station.health import Health
from freshslot.runtime.station.reports import Reports
from freshslot.runtime.station.roster import Peer, RefusalError, Roster
from freshslot.runtime.station.sockets import Sockets, bound_endpoint
from freshslot.scenario.model import Scenario

MAX_UNASKED_A_SECOND = 100
"""Messages from one connection that answer no grant. Hellos have as many again."""

_LONGEST_WAIT_MS = 50
# An agent silent for this long loses its sources to another that asks for them.
_REPLACEABLE_SECONDS = 0.6
_FAREWELL_MS = 500
# Plain integers: pyzmq's enums cost more than a send.
_NO_WAIT, _MORE_NO_WAIT = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)
# A message's kind is its second byte, so it can be told before the rest is decoded.
_HELLO_BYTE, _REPORT_BYTE = bytes([wire.HELLO]), bytes([wire.REPORT])


class AgentServer:
    """`slot_seconds` is None in lockstep."""

    def __init__(
        self, scenario: Scenario, sockets: Sockets, health: Health, slot_seconds: float | None
    ) -> None:
        self._largest = self._longest_array = 0
        self._make_room(scenario)
        self._sockets = sockets
        self._socket = sockets.for_agents(self._largest + 4 * MIB)
        self._recv, self._send_frame = self._socket.recv, wire.quick_send(self._socket)
        self.endpoint = bound_endpoint(self._socket)
        self.roster = Roster(scenario, sockets.allowed)
        self.reports = Reports(scenario.channels, self.roster, health, slot_seconds)
        self.awaited: set[Peer] = set()
        """Those whose report on the latest grants is still out."""
        self.gateway_welcomed = False
        """Whether one has had a welcome since the last `announce_sleep`."""
        self._secure, self._health = sockets.allowed is not None, health
        self._slot, self._due, self._slot_seconds = -1, 0.0, slot_seconds
        self._pack = msgpack.Packer().pack
        self._wait_ms = -1
        self._unasked: Counter[tuple[bytes, bool]] = Counter()
        self._unasked_since = monotonic()

    def set_scenario(self, scenario: Scenario) -> None:
        """Call it between slots."""
        self._make_room(scenario)
        self.roster.set_sources(scenario.names)
        self._review_peers()

    def set_allowed(self, allowed: AllowList) -> None:
        """What a key may no longer do ends now, even within a slot."""
        self._sockets.allowed = self.roster.allowed = allowed
        self._review_peers()

    def grant(self, slot: int, owners: list[int], due: float, *, receivers: bool = False) -> None:
        """Send the senders, or the receivers, their parts of the slot.

        Gateways and receivers get theirs even if it is empty.
        """
        holders = self.roster.receiver_of if receivers else self.roster.sender_of
        parts: dict[Peer, tuple[list[int], list[int]]] = {}
        for each in self.roster.receivers if receivers else self.roster.gateways:
            parts[each] = [], []
        for channel, source in enumerate(owners):
            if (peer := holders[source]) is not None:
                if (part := parts.get(peer)) is None:
                    parts[peer] = [channel], [source]
                else:
                    part[0].append(channel)
                    part[1].append(source)
        if slot != self._slot:
            self._slot = slot
            self.awaited.clear()
        head, self._due = (wire.GRANT, slot, monotonic(), due), due
        for peer, part in parts.items():
            if self._send(peer.identity, head + part):
                if peer.spoke:
                    peer.spoke, peer.expected = False, due
                unanswered = peer.unanswered
                if len(unanswered) >= wire.MAX_LATE_SLOTS:
                    del unanswered[next(iter(unanswered))]
                unanswered[slot] = part
                self.awaited.add(peer)

    def announce_sleep(self, slot: int, sleeps: dict[int, int]) -> None:
        """Tell each gateway how long its sources, given by place, may sleep after `slot`."""
        roster, self.gateway_welcomed = self.roster, False
        numbered = list(zip(roster.numbers[list(sleeps)].tolist(), sleeps.values(), strict=True))
        for peer in roster.gateways:
            own = {source: slots for source, slots in numbered if roster.sender_of[source] is peer}
            self._send(peer.identity, (wire.SLEEP, slot, list(own), list(own.values())))

    def gather(self) -> bool:
        """Hear agents for a moment at most. Returns whether every report is in."""
        pause = monotonic() + _LONGEST_WAIT_MS / 1000
        while self.awaited:
            if not self._hear(_LONGEST_WAIT_MS) or (self.awaited and monotonic() >= pause):
                # Only a send shows that a connection has closed.
                for peer in list(self.awaited):
                    self._send(peer.identity, (wire.PONG,))
                return False
        return True

    def listen(self, until: float, or_reported: bool = False) -> None:
        """Hear agents until the time has come, and then take in what is already here."""
        while (left := until - monotonic()) > 0 and (self.awaited or not or_reported):
            if left < 0.001:
                time.sleep(left)  # ZeroMQ waits in whole milliseconds.
            else:
                self._hear(min(int(1000 * left), _LONGEST_WAIT_MS))
        self.drain()

    def drain(self) -> None:
        """Bounded, so that a flood cannot hold up the next slot."""
        for _ in range(4 * len(self.roster.peers) + 16):
            if not self._hear(0):
                return

    def drop_silent(self, seconds: float) -> None:
        now = monotonic()
        for peer in [each for each in self.roster.peers.values() if now > each.expected + seconds]:
            self.drop(peer, "has fallen silent")

    def forgive_silence(self) -> None:
        """The daemon itself was away, and may not have read what agents said."""
        now = monotonic()
        for peer in self.roster.peers.values():
            peer.expected = max(peer.expected, now)

    def drop(self, peer: Peer, why: str) -> None:
        self.awaited.discard(peer)
        self.roster.drop(peer, why)

    def end_run(self) -> None:
        self._socket.set(zmq.LINGER, _FAREWELL_MS)
        for identity in {*self.roster.peers, *(identity for identity, _ in self._unasked)}:
            self._send(identity, (wire.END,))

    def _make_room(self, scenario: Scenario) -> None:
        """The limits never fall, as agents go on naming the sources that have been removed."""
        names = len("".join(scenario.names).encode()) + 3 * len(scenario.sources)
        largest = 2**16 + names + scenario.channels * (wire.MAX_SAMPLE_BYTES + 32)
        longest = len(scenario.sources) + MAX_CHANNELS + wire.MAX_LATE_SLOTS
        self._largest = max(self._largest, largest)
        self._longest_array = max(self._longest_array, longest)

    def _review_peers(self) -> None:
        changed, revoked = [], []
        for peer in self.roster.peers.values():
            try:
                if self.roster.review(peer):
                    changed.append(peer)
            except RefusalError as refusal:
                revoked.append((peer, refusal))
        for peer, reason in revoked:
            self.drop(peer, "is cut off, as its key has been revoked")
            self._refuse(peer.identity, reason)
        self.roster.reassign()
        for peer in changed:
            self._welcome(peer)

    def _hear(self, wait_ms: int) -> bool:
        """Take one message. Returns False if none came."""
        if wait_ms != self._wait_ms and wait_ms:
            self._wait_ms = wait_ms
            self._socket.set(zmq.RCVTIMEO, wait_ms)
        try:
            identity = self._recv(0 if wait_ms else _NO_WAIT)
        except zmq.Again:
            return False
        frame = self._recv(0, copy=False)
        body, key = frame.bytes, str(frame.get("User-Id")) if self._secure else None
        while frame.more:
            frame, body = self._recv(0, copy=False), b""
        peer = self.roster.peers.get(identity)
        if peer is not None and peer.key != key:
            self.drop(peer, "has left its routing id to another key")
            peer = None
        asked_for = peer in self.awaited and body[1:2] == _REPORT_BYTE
        if not asked_for and self._is_too_frequent(identity, body):
            self._health.reject("too_frequent", f"from {_label(peer)}")
        elif not self._take(identity, key, peer, body):
            self._unasked[_allowance(identity, body)] += 1
        if peer is not None:
            # A ping may have crossed a grant, which can keep the agent busy for a long slot.
            # A gateway is busy after its report too, with its acknowledgements.
            busy = peer in self.awaited or peer.asked is None
            peer.spoke, peer.expected = True, max(monotonic(), busy * self._due)
        return True

    def _take(self, identity: bytes, key: str | None, peer: Peer | None, body: bytes) -> bool:
        """Returns whether the message answered a grant."""
        if len(body) > self._largest:
            self._health.reject("oversized", f"{len(body):,} bytes from {_label(peer)}")
            return False
        try:
            message = wire.decode(body, self._longest_array)
            if message[0] == wire.REPORT and peer is not None:
                answered = self.reports.take(peer, message)
                if self._slot not in peer.unanswered:
                    self.awaited.discard(peer)
                return answered
            self._converse(identity, key, peer, message)
        except wire.MalformedError:
            self._health.reject("malformed", f"from {_label(peer)}")
        return False

    def _is_too_frequent(self, identity: bytes, body: bytes) -> bool:
        if (now := monotonic()) - self._unasked_since >= 1:
            self._unasked.clear()
            self._unasked_since = now
        return self._unasked[_allowance(identity, body)] >= MAX_UNASKED_A_SECOND

    def _converse(
        self, identity: bytes, key: str | None, peer: Peer | None, message: list[Any]
    ) -> None:
        if message[0] == wire.HELLO and len(message) > 1 and type(message[1]) is dict:
            self._greet(identity, key, message[1])
        elif message[0] == wire.PING:
            self._send(identity, (wire.WHO if peer is None else wire.PONG,))
        elif message[0] == wire.REPORT:
            self._health.reject("unjoined", "a report from an agent that must say hello first")
            self._send(identity, (wire.WHO,))
        else:
            raise wire.MalformedError

    def _greet(self, identity: bytes, key: str | None, hello: dict[str, Any]) -> None:
        try:
            self._welcome(self.roster.admit(identity, key, hello, monotonic(), self._is_alive))
        except RefusalError as refusal:
            self._refuse(identity, refusal)
        finally:
            self.awaited &= set(self.roster.peers.values())

    def _welcome(self, peer: Peer) -> None:
        self.gateway_welcomed |= peer.asked is None
        fields = {"slot_seconds": self._slot_seconds, "clock": monotonic(), "notes": True}
        welcome = {"protocol": wire.PROTOCOL} | self.roster.describe(peer) | fields
        self._send(peer.identity, (wire.WELCOME, welcome))

    def _refuse(self, identity: bytes, refusal: RefusalError) -> None:
        reason = "unauthorized" if refusal.topic == "key" else "refused"
        self._health.reject(reason, str(refusal), refusal.topic)
        answer = {"reason": str(refusal), "retry": refusal.topic == "taken"}
        self._send(identity, (wire.REFUSAL, {"protocol": wire.PROTOCOL} | answer))

    def _is_alive(self, peer: Peer) -> bool:
        recent = monotonic() < peer.expected + _REPLACEABLE_SECONDS
        return recent and self._send(peer.identity, (wire.PONG,))

    def _send(self, identity: bytes, message: tuple[object, ...]) -> bool:
        """Returns False if the connection has closed or its queue is full."""
        try:
            self._send_frame(identity, _MORE_NO_WAIT)
            self._send_frame(self._pack(message), _NO_WAIT)
        except zmq.ZMQError as error:
            if error.errno == zmq.EHOSTUNREACH and (peer := self.roster.peers.get(identity)):
                self.drop(peer, "has disconnected")
            return False
        return True


def _allowance(identity: bytes, body: bytes) -> tuple[bytes, bool]:
    """A thawed agent answers a backlog of stale grants first, and must still be able to join."""
    return identity, body[1:2] == _HELLO_BYTE


def _label(peer: Peer | None) -> str:
    return "an agent that has not joined" if peer is None else peer.label
