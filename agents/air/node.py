"""A node as a state machine with no I/O: time and packets go in, and packets come out.

The C library is the same machine, and both run tests/agents/air/node-vectors.txt.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from freshslot.agents.air import tags
from freshslot.agents.air.node_clock import NodeClock
from freshslot.agents.air.node_settings import NodeSettings
from freshslot.radios import air_packets as packets
from freshslot.radios.air_packets import Answer, Join, Kind, Poll, Timetable, Welcome
from freshslot.radios.reading_age import NO_READING, pack_age

Sensor = Callable[[], tuple[bytes, int] | None]
"""Gives the newest reading and its age in milliseconds, or None if there is none."""

_MAX_WIDENING = 8
# Keeps every difference of times within 31 bits, for C.
_MAX_ELAPSED_MS = 2**28


class Transmission(NamedTuple):
    channel: int
    """It goes on this channel's frequency. A node listens on that of channel 0."""
    packet: bytes


class Phase(Enum):
    """Each phase waits until `deadline` with the radio off, then listens or sends.

    JOIN    a welcome -> POLL; none -> JOIN, after a longer back-off
    POLL    a poll -> ANSWER, EXTRA or POLL; none -> POLL, or JOIN once patience runs out
    ANSWER  each grant in turn, then -> EXTRA if the gateway acknowledges in the slot, or POLL
    EXTRA   like POLL, for a further poll of the same slot, whose absence is no miss
    """

    JOIN = auto()
    POLL = auto()
    ANSWER = auto()
    EXTRA = auto()


class Node:
    """Call `tick` whenever `deadline` has come, and `receive` for each packet that is heard.

    Times are the node's own, in milliseconds. `boot` must differ at every start.
    """

    def __init__(self, settings: NodeSettings, boot: int, sensor: Sensor, now: int) -> None:
        self.rejected = 0
        """Packets that were forged, damaged or replayed."""
        self.acknowledged = 0
        self._settings, self._boot, self._sensor = settings, boot, sensor
        self._attempts = 0
        self._join_packet = b""
        self._backoff_ms = settings.first_backoff_ms
        self.phase, self.listening = Phase.JOIN, False
        self.deadline = self._closes = now

    def tick(self, now: int) -> Transmission | None:
        """Take one step if `deadline` has come. Send what it returns at once."""
        if now < self.deadline:
            return None
        if self.listening:
            self._close_window(now)
        elif self.phase is Phase.JOIN:
            return self._join(now)
        elif self.phase is Phase.ANSWER:
            return self._answer(now)
        else:
            self.listening, self.deadline = True, self._closes
        return None

    def receive(self, now: int, packet: bytes) -> None:
        """`now` is when the packet's last byte arrived."""
        if welcome := Welcome.decode(packet):
            if welcome.short_id == self._settings.node_id % 2**16:
                self.rejected += not self._take_welcome(now, packet, welcome)
        elif poll := Poll.decode(packet):
            if self.phase is not Phase.JOIN:
                self.rejected += not self._take_poll(now, packet, poll)
        elif not packet or packet[0] not in (Kind.JOIN, Kind.ANSWER):
            self.rejected += 1

    def _search(self, now: int) -> None:
        self._backoff_ms = self._settings.first_backoff_ms
        self._wait(Phase.JOIN, now)

    def _wait(self, phase: Phase, until: int) -> None:
        self.phase, self.listening, self.deadline = phase, False, until

    def _nonce(self) -> bytes:
        return self._boot.to_bytes(4) + self._attempts.to_bytes(4)

    def _join(self, now: int) -> Transmission:
        self._attempts += 1
        body = Join(self._settings.node_id, self._nonce()).encode()
        self._join_packet = tags.with_tag(body, self._settings.node_key)
        self.listening, self.deadline = True, now + self._settings.join_window_ms
        return Transmission(0, self._join_packet)

    def _close_window(self, now: int) -> None:
        if self.phase is Phase.JOIN:
            # The tag's last byte is as good as random, and parts nodes that started together.
            wait_ms = self._backoff_ms * (256 + self._join_packet[-1]) // 512
            self._backoff_ms = min(2 * self._backoff_ms, self._settings.last_backoff_ms)
            self._wait(Phase.JOIN, now + wait_ms)
        elif self.phase is Phase.EXTRA:
            self._go_on()
        else:
            self._misses += 1
            self._wake_slot += 1
            if self._misses >= self._timetable.patience:
                self._search(now)
            else:
                self._go_on()

    def _take_welcome(self, now: int, packet: bytes, welcome: Welcome) -> bool:
        settings = self._settings
        awaited = self.phase is Phase.JOIN and self.listening
        if not (awaited and tags.is_authentic(packet, settings.node_key, self._nonce())):
            return False
        self._address, self._run = welcome.address, welcome.run
        self._timetable: Timetable = welcome.timetable
        self._clock = NodeClock(
            now, settings.margin_ms, settings.tolerance_ppm, settings.wander_ppm
        )
        self._slot, self._offset_ms = welcome.slot, welcome.offset_ms
        self._wake_slot = welcome.slot + 1
        self._misses: int = 0
        self._grants: set[int] = set()
        self._unacknowledged = False
        self._go_on()
        return True

    def _take_poll(self, now: int, packet: bytes, poll: Poll) -> bool:
        slot = self._slot + (poll.slot - self._slot) % 2**16
        if slot - self._slot > _MAX_ELAPSED_MS // self._timetable.slot_ms:
            return False
        elapsed = self._elapsed(slot, poll.offset_ms)
        # A poll that the node slept through is new to it, so only its time gives a replay away.
        if elapsed <= 0 or abs(now - self._clock.local(elapsed)) > self._guard(elapsed):
            return False
        context = tags.poll_context(self._run, slot)
        if not tags.is_authentic(packet, self._settings.cell_key, context):
            return False
        self._clock.set(now, elapsed)
        if slot != self._slot:
            self._grants.clear()
        self._slot, self._offset_ms, self._challenge = slot, poll.offset_ms, poll.challenge
        self._wake_slot, self._misses = max(self._wake_slot, slot + 1), 0
        values = [order.value for order in poll.orders if order.address == self._address]
        if packets.DISMISS in values:
            self._search(now)
            return True
        for value in values:
            self._obey(value)
        if poll.more:
            closes = self._next_answer() if self._grants else now + self._timetable.answers_ms
            self.phase, self.listening, self.deadline = Phase.EXTRA, True, closes
        else:
            self._go_on()
        return True

    def _obey(self, value: int) -> None:
        if value & packets.GRANT:
            self._grants.add(value & 0xFF)
            self._wake_slot = self._slot + 1
            return
        longest = packets.MAX_SLEEP_MS // self._timetable.slot_ms
        self._wake_slot = self._slot + 1 + min(value & packets.MAX_SLEEP_SLOTS, longest)
        if value & packets.ACKNOWLEDGED and self._unacknowledged:
            self.acknowledged += 1
            self._unacknowledged = False

    def _answer(self, now: int) -> Transmission | None:
        channel = min(self._grants)
        self._grants.remove(channel)
        # Any later, it would run into the next channel's answer.
        in_time = now - self.deadline <= self._settings.margin_ms
        if self._grants or not self._timetable.acknowledgement_ms:
            self._go_on()
        else:
            self._await_poll(Phase.EXTRA, self._slot, self._timetable.acknowledgement_ms)
        if not in_time:
            return None
        reading = self._sensor()
        sample, age_code = (reading[0], pack_age(reading[1])) if reading else (b"", NO_READING)
        self._unacknowledged = True
        context = tags.answer_context(self._run, self._slot, self._challenge)
        body = Answer(channel, age_code, sample).encode()
        return Transmission(channel, tags.with_tag(body, self._settings.node_key, context))

    def _go_on(self) -> None:
        """To the next grant of this slot, or else to the next slot in which to listen."""
        if self._grants:
            self._wait(Phase.ANSWER, self._next_answer())
        else:
            self._await_poll(Phase.POLL, self._wake_slot, 0)

    def _await_poll(self, phase: Phase, slot: int, offset_ms: int) -> None:
        first = max(0, self._elapsed(slot, offset_ms))
        last = first + self._timetable.answers_ms
        self._closes = self._clock.local(last) + self._guard(last)
        self._wait(phase, self._clock.local(first) - self._guard(first))

    def _next_answer(self) -> int:
        offset_ms = self._timetable.answers_ms + min(self._grants) * self._timetable.step_ms
        return self._clock.local(max(0, self._elapsed(self._slot, offset_ms)))

    def _elapsed(self, slot: int, offset_ms: int) -> int:
        """The gateway's milliseconds from the last packet taken until that moment."""
        return (slot - self._slot) * self._timetable.slot_ms + offset_ms - self._offset_ms

    def _guard(self, elapsed_ms: int) -> int:
        return self._clock.guard(elapsed_ms) * min(1 + self._misses, _MAX_WIDENING)
