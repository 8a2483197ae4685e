"""What goes over the air: an 8-byte header and the sample."""

import struct
from typing import NamedTuple, Self

_HEADER = struct.Struct(">HIH")
_HAS_SAMPLE = 0x8000
HEADER_BYTES = _HEADER.size
SLOT_MODULUS = 2**32


class Packet(NamedTuple):
    address: int
    slot: int
    """Only the low 32 bits travel."""
    channel: int
    sample: bytes | None

    def encode(self) -> bytes:
        flag = 0 if self.sample is None else _HAS_SAMPLE
        header = _HEADER.pack(self.address, self.slot % SLOT_MODULUS, self.channel | flag)
        return header + (self.sample or b"")

    @classmethod
    def decode(cls, payload: bytes) -> Self | None:
        """None if `payload` cannot be one of ours."""
        if len(payload) < HEADER_BYTES:
            return None
        address, slot, channel = _HEADER.unpack_from(payload)
        sample = payload[HEADER_BYTES:]
        if channel & _HAS_SAMPLE:
            return cls(address, slot, channel ^ _HAS_SAMPLE, sample)
        return None if sample else cls(address, slot, channel, None)
