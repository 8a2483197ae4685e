"""What every trace format is read into."""

import logging
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from pydantic import TypeAdapter, ValidationError

from freshslot.files.quantities import shown
from freshslot.files.text import LegacyText
from freshslot.limits import MAX_NAME_LENGTH, MAX_SOURCES, MAX_TRACE_LINKS
from freshslot.scenario.model import Name, Scenario

Link = tuple[str, str]
"""A sender and a receiver."""

Route = tuple[str, str, str]
"""A link and a channel."""

UNNAMED = "link"
"""The sender in a trace that names none."""

BREAK = -1
"""Between two packets that are an unknown time apart, as across a restart."""

_log = logging.getLogger(__name__)

_NAME = TypeAdapter(Name)
_WHOLE_FLOAT = re.compile(r"(\d+)[.,]0")


class Round(NamedTuple):
    """The delivery ratio of a burst of test packets, on each of `channels`."""

    sender: str
    receiver: str
    channels: tuple[str, ...]
    success: float
    packets: int
    time: str
    line: int


class Packets(NamedTuple):
    """`number` packets in a row with one fate. An unknown receiver or channel is empty."""

    sender: str
    receiver: str
    channel: str
    delivered: bool
    number: int
    after: int = 1
    """Slots from the link's previous packet to the first of these, or BREAK."""


class Doubt(NamedTuple):
    """A note on one link, which matters only to those who use that link."""

    link: Link
    kind: str
    text: str


@dataclass
class Trace:
    """A stream of either rounds or packets, which can be read once."""

    format: str
    rounds: Iterable[Round] = ()
    packets: Iterable[Packets] = ()
    notes: list[str] = field(default_factory=list)
    """What the user should know of how it was read. Complete once the stream has ended."""
    scenario: Scenario | None = None
    """The one that a slot log was recorded with."""
    fields: dict[str, str] = field(default_factory=dict)
    """The column or field that plays each role."""
    doubts: list[Doubt] = field(default_factory=list)
    periods: dict[Link, float] = field(default_factory=dict)
    """Seconds from one packet to the next, where the trace has times."""


class Names(dict[str, str]):
    """Maps a node or channel as written to its name, checking each once. Raises ValueError."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._legacy = LegacyText(path)
        self._first_spelling: dict[str, str] = {}
        self._warned = False

    def __missing__(self, written: str) -> str:
        if len(self) >= MAX_SOURCES:
            raise ValueError(f"more names than the limit of {MAX_SOURCES:,}; split the file")
        name = self._legacy.settle(written).strip()
        # Data frames write whole numbers as 11.0 once a column has an empty cell.
        if match := _WHOLE_FLOAT.fullmatch(name):
            name = match[1]
        try:
            _NAME.validate_python(name)
        except ValidationError:
            raise ValueError(
                f"{shown(name)} is not a name; use 1 to {MAX_NAME_LENGTH} characters of plain text"
            ) from None
        self[written] = first = self._first_spelling.setdefault(folded(name), name)
        if first != name and not self._warned:
            self._warned = True
            _log.warning("%s: %r is read as another spelling of %r", self._path, name, first)
        return first


@lru_cache(maxsize=4096)
def folded(name: str) -> str:
    """The same for spellings of one node, as with an address in either letter case."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")


def check_size(pairs: int) -> None:
    """Raises ValueError once a trace has too many pairs of a link and a channel."""
    if pairs > MAX_TRACE_LINKS:
        raise ValueError(
            f"more links times channels than the limit of {MAX_TRACE_LINKS:,}; split the file"
        )


def in_order(names: Iterable[str]) -> list[str]:
    """Sorted so that node 2 comes before node 10."""

    def parts(name: str) -> Iterator[tuple[str, int]]:
        for text, digits in re.findall(r"(\D*)(\d*)", name):
            yield text, int(digits or -1)

    return sorted(names, key=lambda name: (*parts(name), (name, 0)))


def listed(names: Collection[str], most: int = 12) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(in_order(names)[:most]) + more


def find_name(wanted: str, names: Collection[str]) -> str | None:
    """`wanted` as the trace spells it."""
    if wanted in names:
        return wanted
    return next((name for name in names if folded(name) == folded(wanted)), None)
