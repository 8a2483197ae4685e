"""The four packets of the air protocol; see docs/air.md.

Each `encode` gives a packet without its tag. Each `decode` takes one with it, and checks no tag.
"""

import struct
from enum import IntEnum
from typing import NamedTuple, Self

TAG_BYTES = 4

GRANT = 0x8000
"""In an order's value: answer on the channel in the low byte."""
ACKNOWLEDGED = 0x4000
"""In an order's value, beside the slots to sleep: the node's last answer arrived."""
MAX_SLEEP_SLOTS = 0x3FFF
MAX_SLEEP_MS = 2**26
DISMISS = 0xFFFF
"""An order's value: the node is no longer in the cell."""

_JOIN = struct.Struct(">BI8s")
_WELCOME = struct.Struct(">BHHIIIIHHHB")
_POLL = struct.Struct(">BHHH")
_ORDER = struct.Struct(">HH")
_ANSWER = struct.Struct(">BBH")

JOIN_BYTES = _JOIN.size + TAG_BYTES
WELCOME_BYTES = _WELCOME.size + TAG_BYTES
EMPTY_POLL_BYTES = _POLL.size + TAG_BYTES
ORDER_BYTES = _ORDER.size
EMPTY_ANSWER_BYTES = _ANSWER.size + TAG_BYTES


class Kind(IntEnum):
    """A packet's first byte. Its high four bits are the protocol's version."""

    JOIN = 0x10
    WELCOME = 0x11
    POLL = 0x12
    POLL_WITH_MORE = 0x13
    ANSWER = 0x14


class Join(NamedTuple):
    """A node asks for the time and an address. Its tag has no context."""

    node_id: int
    nonce: bytes

    def encode(self) -> bytes:
        return _JOIN.pack(Kind.JOIN, *self)

    @classmethod
    def decode(cls, packet: bytes) -> Self | None:
        if len(packet) != JOIN_BYTES or packet[0] != Kind.JOIN:
            return None
        return cls(*_JOIN.unpack_from(packet)[1:])


class Timetable(NamedTuple):
    """A slot on the air. Times count from its origin, at which the first poll may start."""

    slot_ms: int
    answers_ms: int
    """When the answer on channel 0 starts."""
    step_ms: int
    """From one channel's answer to the next."""
    acknowledgement_ms: int
    """When the acknowledging poll starts; 0 if acknowledgements wait for a later slot's poll."""
    patience: int
    """After this many slots of listening in vain, a node joins anew."""


class Welcome(NamedTuple):
    """The gateway's reply to a join, whose nonce is its tag's context."""

    short_id: int
    """The low 16 bits of the node's id."""
    address: int
    run: int
    slot: int
    offset_ms: int
    """From the slot's origin until this packet arrives."""
    timetable: Timetable

    def encode(self) -> bytes:
        return _WELCOME.pack(Kind.WELCOME, *self[:-1], *self.timetable)

    @classmethod
    def decode(cls, packet: bytes) -> Self | None:
        if len(packet) != WELCOME_BYTES or packet[0] != Kind.WELCOME:
            return None
        _, short_id, address, run, slot, offset_ms, *timetable = _WELCOME.unpack_from(packet)
        return cls(short_id, address, run, slot, offset_ms, Timetable(*timetable))


class Order(NamedTuple):
    """What a poll says to one node: a grant, a time to sleep, or its dismissal."""

    address: int
    value: int


class Poll(NamedTuple):
    """The gateway's broadcast. With no orders it is a beacon, which only tells the time."""

    slot: int
    """Only the low 16 bits travel."""
    offset_ms: int
    challenge: int
    """Random, so that no answer can be made before its poll."""
    orders: tuple[Order, ...] = ()
    more: bool = False
    """Whether another poll follows at once."""

    @property
    def size(self) -> int:
        return EMPTY_POLL_BYTES + ORDER_BYTES * len(self.orders)

    def encode(self) -> bytes:
        kind = Kind.POLL_WITH_MORE if self.more else Kind.POLL
        header = _POLL.pack(kind, self.slot % 2**16, self.offset_ms, self.challenge)
        return header + b"".join(_ORDER.pack(*order) for order in self.orders)

    @classmethod
    def decode(cls, packet: bytes) -> Self | None:
        room = len(packet) - EMPTY_POLL_BYTES
        if room < 0 or room % ORDER_BYTES or packet[0] not in (Kind.POLL, Kind.POLL_WITH_MORE):
            return None
        kind, slot, offset_ms, challenge = _POLL.unpack_from(packet)
        orders = tuple(map(Order._make, _ORDER.iter_unpack(packet[_POLL.size : -TAG_BYTES])))
        return cls(slot, offset_ms, challenge, orders, kind == Kind.POLL_WITH_MORE)


class Answer(NamedTuple):
    """A node's sample. The channel says whose it is, so it needs no address."""

    channel: int
    age_code: int
    """The reading's age, as `freshslot.radios.reading_age` packs it."""
    sample: bytes

    def encode(self) -> bytes:
        return _ANSWER.pack(Kind.ANSWER, self.channel, self.age_code) + self.sample

    @classmethod
    def decode(cls, packet: bytes) -> Self | None:
        if len(packet) < EMPTY_ANSWER_BYTES or packet[0] != Kind.ANSWER:
            return None
        _, channel, age_code = _ANSWER.unpack_from(packet)
        return cls(channel, age_code, packet[_ANSWER.size : -TAG_BYTES])
