"""The serial protocol of the nRF24L01+ bridge: SLIP frames with a CRC. See docs/bridge.md."""

import binascii
from enum import IntEnum
from typing import NamedTuple

VERSION = 1
MAX_PAYLOAD = 32
_END = b"\xc0"
_ESCAPE = b"\xdb"
_ESCAPED_END = b"\xdb\xdc"
_ESCAPED_ESCAPE = b"\xdb\xdd"
_SHORTEST = 4
_LONGEST = _SHORTEST + 1 + MAX_PAYLOAD


class Kind(IntEnum):
    CONFIGURE = 0x01
    SEND = 0x02
    SYNC = 0x03
    RESTART = 0x04
    SLEEP = 0x05
    LISTEN = 0x06
    REPLY = 0x80
    READY = 0x81
    PACKET = 0x82


class Role(IntEnum):
    SENDER = 0
    RECEIVER = 1
    AIR = 2
    """Listens, and sends without asking for an acknowledgement."""


class Status(IntEnum):
    OK = 0
    NO_ACK = 1
    NOT_CONFIGURED = 2
    NO_CHIP = 3
    CHIP_TIMEOUT = 4
    BAD_REQUEST = 5


class Frame(NamedTuple):
    kind: int
    sequence: int
    body: bytes = b""

    def encode(self) -> bytes:
        data = bytes([self.kind, self.sequence]) + self.body
        data += binascii.crc_hqx(data, 0xFFFF).to_bytes(2)
        return _END + data.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END) + _END


class FrameParser:
    """Turns bytes into valid frames. It holds at most one frame's worth."""

    def __init__(self) -> None:
        self.damaged = False
        self._buffer = b""

    def feed(self, data: bytes) -> list[Frame]:
        *pieces, rest = (self._buffer + data).split(_END)
        self._buffer = rest[: 2 * _LONGEST + 1]
        frames = []
        for piece in filter(None, pieces):
            plain = piece.replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE)
            # The CRC of data followed by its own CRC is zero.
            if not _SHORTEST <= len(plain) <= _LONGEST or binascii.crc_hqx(plain, 0xFFFF):
                self.damaged = True
            else:
                frames.append(Frame(plain[0], plain[1], plain[2:-2]))
        return frames
