"""Files of checksummed msgpack records, behind a magic number and a version."""

import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, BinaryIO

import msgpack
import numpy as np
from numpy.typing import NDArray

from freshslot.errors import InputError

MAX_RECORD_BYTES = 2**31
"""Before and after decompression."""
MALFORMED = (ValueError, TypeError, LookupError, AttributeError, zlib.error)
"""What taking a record apart can raise if freshslot did not write it."""

_HEADER = struct.Struct("<8sH")
# The length, the body's checksum, and a checksum of those two: a wrong length is no torn end.
_FRAME = struct.Struct("<III")
_FAST = 1


class TornError(InputError):
    """The file ends within a record."""


@dataclass(frozen=True)
class RecordFormat:
    name: str
    magic: bytes
    version: int
    """The one that is written. Each has only added to the last, so all up to it are read."""

    @property
    def header(self) -> bytes:
        return _HEADER.pack(self.magic, self.version)

    def read_header(self, file: BinaryIO, label: str, fix: str) -> None:
        """Raises InputError unless the file is of this format, in a version that is known."""
        header = file.read(_HEADER.size)
        if len(header) < _HEADER.size and self.header.startswith(header):
            raise TornError(f"{label}: the {self.name} is empty; {fix}")
        if len(header) < _HEADER.size or not header.startswith(self.magic):
            raise InputError(f"{label}: not a freshslot {self.name}; {fix}")
        if not 1 <= (version := _HEADER.unpack(header)[1]) <= self.version:
            raise InputError(
                f"{label}: {self.name} format {version} is not known to this freshslot, which "
                f"reads formats up to {self.version}; upgrade freshslot"
            )

    def bodies(self, file: BinaryIO, label: str, fix: str) -> Iterator[bytes]:
        """The records after the header, for `unpack_record`. Raises TornError or InputError."""
        while frame := file.read(_FRAME.size):
            start = file.tell() - len(frame)
            length, checksum, own = _FRAME.unpack(frame.ljust(_FRAME.size, b"\0"))
            framed = own == zlib.crc32(frame[:8]) and 0 < length < MAX_RECORD_BYTES
            body = file.read(length) if framed else b""
            if framed and len(body) == length and zlib.crc32(body) == checksum:
                yield body
            elif _only_zeros_follow(file):
                raise TornError(f"{label}: the {self.name} is cut short at byte {start:,}; {fix}")
            else:
                raise InputError(f"{label}: the {self.name} is damaged at byte {start:,}; {fix}")


def pack_record(content: object) -> bytes:
    body = zlib.compress(msgpack.packb(content), _FAST)
    frame = struct.pack("<II", len(body), zlib.crc32(body))
    return frame + struct.pack("<I", zlib.crc32(frame)) + body


def unpack_record(body: bytes) -> Any:
    return msgpack.unpackb(_inflate(body))


def pack_arrays(arrays: Mapping[str, NDArray[Any]]) -> dict[str, object]:
    """Each is compressed by itself, as zlib frees the GIL and msgpack does not."""
    return {
        name: (array.dtype.str, array.shape, zlib.compress(np.ascontiguousarray(array).data, _FAST))
        for name, array in arrays.items()
    }


def unpack_arrays(packed: Mapping[str, Any]) -> dict[str, NDArray[Any]]:
    return {
        name: np.frombuffer(_inflate(content), dtype=dtype).reshape(shape)
        for name, (dtype, shape, content) in packed.items()
    }


def _inflate(compressed: bytes) -> bytes:
    return zlib.decompressobj().decompress(compressed, MAX_RECORD_BYTES)


def _only_zeros_follow(file: BinaryIO) -> bool:
    """After a power cut, a file can be longer than what reached the disk."""
    return not any(chunk.strip(b"\0") for chunk in iter(lambda: file.read(2**16), b""))
