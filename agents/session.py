"""An agent's side of the protocol: joins the daemon, answers its grants, and joins again."""

import logging
import math
import threading
import time
from pathlib import Path
from time import monotonic
from typing import Any

import msgpack
import zmq

from freshslot.agents.connection import Connection
from freshslot.agents.roles import Delivery, Gateway, Grant, Receiver, Report, Sender
from freshslot.agents.samples import SampledSender, Sampler
from freshslot.errors import InputError
from freshslot.files.quantities import some
from freshslot.outcomes import NOT_SENT, UNKNOWN
from freshslot.protocol import wire
from freshslot.scenario.model import Scenario
from freshslot.supervisor import Supervisor
from freshslot.table.entries import NOBODY

_WAKE_SECONDS = wire.HEARTBEAT_SECONDS / 2
_RECONNECT_SECONDS = 3.0
# A resolver gives up on a name after two tries of 5 s at each of three servers.
_LOOKUP_SECONDS = 30.0
# Two quartz clocks drift apart by less than this share.
_DRIFT = 2e-4
_NO_WAIT = int(zmq.DONTWAIT)

_log = logging.getLogger(__name__)


def serve(
    scenario: Scenario,
    role: Sender | Receiver,
    endpoint: str,
    sample: Sampler | None = None,
    key: str | Path | None = None,
    station_key: str | Path | None = None,
    stop: threading.Event | None = None,
) -> None:
    """Answer the daemon's grants until its run ends or `stop` is set. Raises InputError."""
    if sample is not None:
        if isinstance(role, Receiver):
            raise InputError("a receiver sends no samples; give them to the sources' agents")
        if isinstance(role, Gateway):
            raise InputError("a gateway sends no samples; give them to its nodes")
        role = SampledSender(role, scenario.names, sample)
    with Connection(zmq.DEALER, endpoint, key, station_key, _WAKE_SECONDS) as connection:
        _Session(scenario, role, connection).run(stop or threading.Event())


class DaemonClock:
    """Reads the daemon's clock from the quickest recent message, so none need be set."""

    def __init__(self) -> None:
        self._offset, self._set_at = math.inf, 0.0

    def read(self, stamp: float, now: float) -> float:
        """The daemon's time at our `now`, when its message stamped `stamp` is being read."""
        self._offset = min(self._offset + _DRIFT * (now - self._set_at), now - stamp)
        self._set_at = now
        return now - self._offset


def _notes(report: Report, sources: list[int], granted_at: float) -> dict[str, object]:
    """A reading's time travels as its age at the grant, so that no clock need be set."""
    granted_at += time.time() - monotonic()  # From the monotonic clock to the readings' own.
    times = map(report.taken_at.get, sources)
    notes = {
        "reading_ages": [None if taken_at is None else granted_at - taken_at for taken_at in times],
        "joined": list(report.joined),
        "rejected": report.rejected,
    }
    return {key: value for key, value in notes.items() if value}


class _Session:
    def __init__(self, scenario: Scenario, role: Sender | Receiver, connection: Connection) -> None:
        self._scenario, self._connection = scenario, connection
        self._names, self._check_slot = list(role.names), role.check_slot
        self._is_receiver = isinstance(role, Receiver)
        self._gateway = role if isinstance(role, Gateway) else None
        self._serve = role.listen if isinstance(role, Receiver) else lambda g: role.transmit(g, {})
        self._pack = msgpack.Packer().pack
        self._joined = self._lockstep = self._ended = self._takes_notes = False
        self._ours: dict[int, int] = {}
        self._theirs: dict[int, int] = {}
        self._renumbered = False
        self._clock, self._supervisor = DaemonClock(), Supervisor()
        self._heard, self._stale_since = monotonic(), math.inf
        self._spoke = self._greeted = self._next_chores = -math.inf
        self._notice = ""

    def run(self, stop: threading.Event) -> None:
        self._supervisor.tell("READY=1")
        while not (self._ended or stop.is_set()):
            if self._heard >= self._next_chores:
                self._keep_in_touch()
            try:
                message = wire.decode(self._connection.receive())
            except zmq.Again:
                self._notice_silence()
            except wire.MalformedError:
                self._say(logging.WARNING, "ignoring messages that are not a daemon's")
                self._keep_in_touch()
            else:
                self._heard = monotonic()
                if message[0] == wire.GRANT and self._joined:
                    self._answer(*message[1:6])
                else:
                    self._handle(message)
                    self._keep_in_touch()
        self._supervisor.tell("STOPPING=1")

    def _handle(self, message: list[Any]) -> None:
        kind = message[0]
        if kind == wire.WELCOME:
            self._join(message[1])
        elif kind == wire.REFUSAL:
            self._take_refusal(message[1])
        elif kind == wire.WHO and self._joined:
            self._joined, self._greeted = False, -math.inf
        elif kind == wire.SLEEP and self._joined and self._gateway is not None:
            slot, sources, slots = message[1:4]
            self._gateway.acknowledge(slot, dict(zip(sources, slots, strict=True)))
            self._heard = monotonic()
        elif kind == wire.END:
            self._ended = True
            _log.info("the run has ended")

    def _answer(
        self, slot: int, sent: float, due: float, channels: list[int], sources: list[int]
    ) -> None:
        now = self._clock.read(sent, self._heard)
        if now >= due:
            self._doubt_the_clock()
            unused = bytes([UNKNOWN if self._is_receiver else NOT_SENT]) * len(channels)
            self._send((wire.REPORT, slot, unused, None, ()))
            return
        self._stale_since = math.inf
        if self._renumbered:
            sources = [self._ours[source] for source in sources]
        self._supervisor.expect_pause(due - now)
        grant = Grant(slot, None if self._lockstep else due - now, channels, sources, now - sent)
        granted_at = self._heard - grant.elapsed
        report = self._serve(grant)
        self._heard = monotonic()  # A long slot on the air is no silence of the daemon's.
        deliveries = report.deliveries
        if deliveries and self._renumbered:
            deliveries = [Delivery(self._theirs[s], when, data) for s, when, data in deliveries]
        message = (wire.REPORT, slot, report.outcomes, report.emissions, deliveries or ())
        if self._takes_notes and (report.taken_at or report.joined or report.rejected):
            self._send((*message, _notes(report, sources, granted_at)))
        else:
            self._send(message)

    def _doubt_the_clock(self) -> None:
        """A backlog clears at once. If grants stay stale, a clock or the route has changed."""
        self._stale_since = min(self._stale_since, self._heard)
        if self._heard - self._stale_since > _RECONNECT_SECONDS:
            self._clock = DaemonClock()

    def _join(self, welcome: dict[str, Any]) -> None:
        self._check_protocol(welcome)
        self._check_slot(welcome["slot_seconds"])
        unknown = []
        if self._gateway is None:
            numbers = {name: number for number, name in enumerate(self._scenario.names)}
            pairs = list(zip(self._names, welcome["sources"], strict=True))
            unknown = [name for name, theirs in pairs if theirs == NOBODY]
            self._theirs = {numbers[name]: theirs for name, theirs in pairs}
            self._ours = {theirs: ours for ours, theirs in self._theirs.items()}
            self._renumbered = any(ours != theirs for ours, theirs in self._theirs.items())
        elif "names" in welcome:
            self._gateway.host(dict(zip(welcome["sources"], welcome["names"], strict=True)))
        else:
            raise InputError(
                f"the daemon at {self._connection.endpoint} knows of no gateways; upgrade it"
            )
        self._takes_notes = welcome.get("notes", False)
        self._lockstep = welcome["slot_seconds"] is None
        self._clock = DaemonClock()
        self._clock.read(welcome["clock"], self._heard)
        self._joined = True
        notice = f"joined the daemon at {self._connection.endpoint}"
        if taken := welcome.get("standby"):
            more = f" and {len(taken) - 1:,} more" if len(taken) > 1 else ""
            notice += f"; standing by for {taken[0]!r}{more}, which another agent has"
        if unknown:
            notice += f"; it has no source {some(unknown)} for this agent, or none any more"
        self._say(logging.WARNING if unknown else logging.INFO, notice)

    def _take_refusal(self, refusal: dict[str, Any]) -> None:
        self._check_protocol(refusal)
        reason = f"the daemon at {self._connection.endpoint} refuses: {refusal['reason']}"
        if not refusal["retry"]:
            raise InputError(f"{self._scenario.label}: {reason}")
        self._joined = False
        self._say(logging.WARNING, f"{reason}; standing by")

    def _check_protocol(self, answer: dict[str, Any]) -> None:
        if answer["protocol"] != wire.PROTOCOL:
            raise InputError(
                f"the daemon at {self._connection.endpoint} speaks protocol {answer['protocol']} "
                f"and this agent protocol {wire.PROTOCOL}; upgrade the older of the two"
            )

    def _keep_in_touch(self) -> None:
        self._supervisor.feed_watchdog()
        now = monotonic()
        self._next_chores = now + _WAKE_SECONDS
        if self._joined:
            if now - self._spoke >= wire.HEARTBEAT_SECONDS:
                self._send((wire.PING,))
        elif now - self._greeted >= wire.HEARTBEAT_SECONDS:
            self._greeted = now
            hello: dict[str, object] = {
                "protocol": wire.PROTOCOL,
                "role": "receiver" if self._is_receiver else "source",
                "sources": self._names,
                "channels": self._scenario.channels,
            }
            self._send((wire.HELLO, hello | ({"gateway": True} if self._gateway else {})))

    def _notice_silence(self) -> None:
        self._connection.handshake_failed()
        if monotonic() - self._heard > _RECONNECT_SECONDS:
            self._say(logging.WARNING, f"no answer from {self._connection.endpoint}; still trying")
            self._supervisor.expect_pause(_LOOKUP_SECONDS)
            self._connection.reopen()
            self._joined, self._heard = False, monotonic()
        self._keep_in_touch()

    def _send(self, message: tuple[object, ...]) -> None:
        self._spoke = monotonic()
        try:
            self._connection.send(self._pack(message), _NO_WAIT)
        except zmq.Again:
            if self._joined:  # Until then, the failed handshake or the silence is the news.
                self._say(logging.WARNING, "the daemon is not reading; dropping messages")

    def _say(self, level: int, notice: str) -> None:
        """Log a change of state, and not each repeat."""
        if notice != self._notice:
            self._notice = notice
            _log.log(level, "%s", notice)
