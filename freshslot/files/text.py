"""The one place where users' text files are opened, unpacked, decoded and held to limits."""

import codecs
import gzip
import io
import logging
import re
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from freshslot.errors import InputError
from freshslot.files.quantities import shown
from freshslot.limits import FREE_EXPANSION_BYTES, MAX_EXPANSION, MAX_LINE_LENGTH, MIB

_log = logging.getLogger(__name__)

_CHUNK = 2**16
_GZIP = b"\x1f\x8b"
# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or a zip archive; save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\xfd7zXZ\x00": "compressed with xz; unpack it, or use gzip",
    b"BZh91AY": "compressed with bzip2; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    b"FRESHLOG": "a slot log; give it to fit or replay as a plain file, not packed or piped",
    b"{\\rtf": "rich text; save it as plain text",
}
_COLOUR = re.compile("\x1b\\[[0-9;]*m")
_CONTROLS = re.compile("[\x01-\x08\x0e-\x1a\x1c-\x1f]")
# Random bytes hold twice this share of control characters.
_MOST_CONTROLS = 0.05
# A power cut leaves a run of NULs in place of the end of a line.
_POWER_CUT = re.compile("(?<=[^\0\n])\0{8,}+(?!\n)")
_UNDECODED = re.compile("[\udc80-\udcff]")
_WESTERN = re.compile("[ -~\xa0\xb0\xb2\xb5\xc0-\xff\u0153\u20ac\u2013\u2014\u2019]*")
_ACCENT_RUN = re.compile("[\xc0-\xff]{3}")


def read_lines(path: Path, max_bytes: int) -> Iterator[str]:
    """Stream the lines of a plain or gzipped file, each ended by a line feed but perhaps the last.

    Bytes that are not UTF-8 come as surrogates: they do no harm in a comment or an unused column,
    and `LegacyText` settles them in a value that counts. Raises InputError.
    """
    return split_lines(path, read_text(path, max_bytes))


def read_text(path: Path, max_bytes: int, *, is_log: bool = False) -> Iterator[str]:
    """As `read_lines`, in pieces of any length. A log loses its stray NULs and its colours."""
    for text in _decode(path, _read_chunks(path, max_bytes)):
        if is_log and "\x1b" in text:
            text = _COLOUR.sub("", text)
        if "\0" not in text:
            yield text
        elif is_log and len(_CONTROLS.findall(text)) <= _MOST_CONTROLS * len(text):
            yield _POWER_CUT.sub("\n", text).replace("\0", "")
        else:
            raise InputError(f"{path}: it holds NUL bytes, so it is not text; check the path")


def split_lines(path: Path, pieces: Iterable[str]) -> Iterator[str]:
    """Raises InputError for a line that is too long."""
    return chain.from_iterable(_line_batches(path, pieces))


def _line_batches(path: Path, pieces: Iterable[str]) -> Iterator[list[str]]:
    count, rest = 0, ""
    for text in pieces:
        lines = io.StringIO(rest + text).readlines()
        if lines and len(lines[0]) > MAX_LINE_LENGTH:
            raise InputError(
                f"{path}: line {count + 1} is longer than the limit of "
                f"{MAX_LINE_LENGTH:,} characters; put each record on a line of its own"
            )
        rest = lines.pop() if lines and not lines[-1].endswith("\n") else ""
        count += len(lines)
        yield lines
    if rest:
        yield [rest]


class LegacyText:
    """Reads values that are not UTF-8 as Windows-1252 where that is credible, and says so once."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._warned = False

    def settle(self, text: str) -> str:
        """Raises ValueError if the value looks like some other code page."""
        if text.isascii() or not _UNDECODED.search(text):
            return text
        guess = text.encode(errors="surrogateescape").decode("cp1252", errors="replace")
        if not _WESTERN.fullmatch(guess) or _ACCENT_RUN.search(guess):
            raise ValueError(
                f"{shown(guess)} is not UTF-8, and the file does not name its encoding "
                "(code page); save it as UTF-8"
            )
        if not self._warned and not guess.replace("\xa0", " ").isascii():
            self._warned = True
            _log.warning(
                "%s is not UTF-8, so %s was read as Windows-1252; if that is wrong, "
                "save the file as UTF-8",
                self._path,
                shown(guess),
            )
        return guess


def _read_chunks(path: Path, max_bytes: int) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            if size > max_bytes:
                raise _too_large(path, max_bytes)
            if not file.peek(2).startswith(_GZIP):
                yield from _bounded(path, file, max_bytes, size)
                return
            if file.seekable():
                # Unpacking is far quicker than parsing, so a dry run refuses a bomb at once.
                for _ in _bounded(path, gzip.GzipFile(fileobj=file), max_bytes, size):
                    pass
                file.seek(0)
            yield from _bounded(path, gzip.GzipFile(fileobj=file), max_bytes, size)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(
            f"{path}: the gzip data is truncated or damaged; copy the file again"
        ) from error
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot read it ({cause}); check the path") from error


def _bounded(path: Path, stream: io.BufferedIOBase, max_bytes: int, size: int) -> Iterator[bytes]:
    """`size` is the file's size on disk, or 0 for a pipe."""
    total = 0
    while chunk := stream.read(_CHUNK):
        total += len(chunk)
        if total > max_bytes:
            raise _too_large(path, max_bytes)
        if size and total > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * size):
            raise InputError(
                f"{path}: its decompressed size is past the limit of {MAX_EXPANSION} times "
                "the compressed size; if it is real data, unpack it first"
            )
        yield chunk


def _too_large(path: Path, max_bytes: int) -> InputError:
    return InputError(
        f"{path}: it holds more than the limit of {max_bytes // MIB:,} MiB; "
        "check that it is the right file, or split it"
    )


def _decode(path: Path, chunks: Iterator[bytes]) -> Iterator[str]:
    head = next(chunks, b"")
    for magic, what in _OTHER_FORMATS.items():
        if head.startswith(magic):
            raise InputError(f"{path}: this is {what}")
    encoding = _encoding(head)
    errors = "surrogateescape" if encoding == "utf-8" else "strict"
    decoder = io.IncrementalNewlineDecoder(
        codecs.getincrementaldecoder(encoding)(errors), translate=True
    )
    for chunk in chain([head], chunks, [b""]):
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeDecodeError as error:
            raise InputError(
                f"{path}: this is not text, or its {encoding} encoding is damaged; save it as UTF-8"
            ) from error
        # Joined files carry byte-order marks inside, and DOS ends a file with Ctrl-Z.
        yield text.replace("\ufeff", "").replace("\x1a", "")


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of each ASCII character.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) // 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
