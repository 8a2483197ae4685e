"""XBee API frames, plain (API mode 1) and escaped (API mode 2)."""

from enum import IntEnum

_START = 0x7E
_ESCAPE = 0x7D
_FLIP = 0x20
_ESCAPED = frozenset((_START, _ESCAPE, 0x11, 0x13))
MAX_FRAME = 140
NO_ACK = 0x01
"""The send option that turns the MAC's acknowledgement, and with it its retries, off."""


class Frame(IntEnum):
    """The first byte of a frame's data."""

    SEND_64 = 0x00
    SEND_16 = 0x01
    AT = 0x08
    AT_QUEUED = 0x09
    RECEIVED_64 = 0x80
    RECEIVED_16 = 0x81
    AT_REPLY = 0x88
    SEND_STATUS = 0x89
    MODEM_STATUS = 0x8A
    RECEIVED = 0x90
    RECEIVED_EXPLICIT = 0x91


def encode_frame(data: bytes, escaped: bool) -> bytes:
    body = len(data).to_bytes(2) + data + bytes([0xFF - sum(data) % 256])
    frame = bytearray([_START])
    for byte in body:
        frame.extend((_ESCAPE, byte ^ _FLIP) if escaped and byte in _ESCAPED else (byte,))
    return bytes(frame)


class FrameParser:
    """Turns bytes into the data of valid frames. It holds at most one frame's worth."""

    def __init__(self, escaped: bool) -> None:
        self.damaged = False
        self._escaped = escaped
        self._buffer = bytearray()

    def feed(self, data: bytes) -> list[bytes]:
        self._buffer += data
        frames = []
        while self._buffer:
            try:
                frame = self._take_frame()
            except ValueError:
                # A real frame may begin inside what looked like one.
                self.damaged = True
                start = self._buffer.find(_START, 1)
                del self._buffer[: start if start > 0 else None]
                continue
            if frame is None:
                break
            frames.append(frame)
        return frames

    def _take_frame(self) -> bytes | None:
        """The frame that opens the buffer, None if unfinished, and ValueError if there is none."""
        if self._buffer[0] != _START:
            raise ValueError
        header, end = self._unescape(1, 2)
        if header is None:
            return None
        length = int.from_bytes(header)
        if not 0 < length <= MAX_FRAME:
            raise ValueError
        body, end = self._unescape(end, length + 1)
        if body is None:
            return None
        if sum(body) % 256 != 0xFF:
            raise ValueError
        del self._buffer[:end]
        return body[:-1]

    def _unescape(self, position: int, count: int) -> tuple[bytes | None, int]:
        plain = bytearray()
        flip = 0
        while len(plain) < count:
            if position == len(self._buffer):
                return None, position
            byte = self._buffer[position]
            position += 1
            if self._escaped and byte == _START:
                raise ValueError
            if self._escaped and byte == _ESCAPE and not flip:
                flip = _FLIP
            else:
                plain.append(byte ^ flip)
                flip = 0
        return bytes(plain), position
