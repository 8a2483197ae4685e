"""The first rows of a log, and what their headings and values say of each column."""

import difflib
import shlex
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import isnan
from statistics import median

from freshslot.files.delimited import column_name
from freshslot.files.quantities import shown
from freshslot.links.traces.cells import Meanings, parse_counter, squeezed
from freshslot.links.traces.clock import Clock
from freshslot.links.traces.known_formats import HEADINGS
from freshslot.links.traces.ordering import NEAR

SAMPLE_ROWS = 1_000
NONE = -1
"""The column of a role that nothing plays."""
FEWEST_STEPS = 12
"""Fewer steps of a counter than this are no evidence against its heading."""

KEYS = {role: [squeezed(key) for key in keys.split()] for role, keys in HEADINGS.items()}
_ALL_KEYS = frozenset(key for keys in KEYS.values() for key in keys)
# Within another object, as in gateway.name, these say nothing of the packet.
_VAGUE = frozenset({"name", "from", "to", "link", "ok", "status", "result"})
_LARGEST_STEP = 1_000


class KnownHeadings:
    """The headings of every role in any spelling, and some more."""

    def __init__(self, more: Sequence[str] = ()) -> None:
        self._keys = _ALL_KEYS.union(map(squeezed, more))

    def __contains__(self, heading: object) -> bool:
        return squeezed(str(heading)) in self._keys or heading_key(str(heading)) in self._keys


TIMED = frozenset([*HEADINGS["time"].split(), *HEADINGS["other"].split()])
"""The headings that may carry a unit of time."""


def heading_key(heading: str) -> str:
    """Of a flattened path such as `uplink_message.f_cnt`, the last part counts."""
    whole, last = squeezed(heading), squeezed(heading.rpartition(".")[2])
    return last if whole not in _ALL_KEYS and last in _ALL_KEYS - _VAGUE else whole


@dataclass(frozen=True)
class Steps:
    """How a column of whole numbers moves from one row of a link to the next."""

    changes: list[int]
    spacing: float
    """The median distance between its values when they are sorted."""

    def share(self, low: float, high: float) -> float:
        return sum(low <= step <= high for step in self.changes) / max(len(self.changes), 1)

    @property
    def disorder(self) -> float:
        """The share of steps against the way that most go."""
        return min(self.share(1, float("inf")), self.share(float("-inf"), -1))

    @property
    def success(self) -> float:
        """A rough delivery ratio, if these are packet numbers."""
        sizes = [abs(step) for step in self.changes if 0 < abs(step) <= NEAR]
        return len(sizes) / sum(sizes) if sizes else 0.0

    @property
    def fault(self) -> str:
        """Why these are no packet numbers; empty if they may be."""
        if len(self.changes) >= FEWEST_STEPS and self.share(0, 0) > 0.9:
            return "stays the same for many rows"
        if len(self.changes) >= 4 and self.spacing > _LARGEST_STEP:
            return "jumps by thousands from row to row"
        return ""

    @property
    def counts_up(self) -> bool:
        """Whether the values alone show a packet counter."""
        small, moving = self.share(1, NEAR), 1 - self.share(0, 0)
        return len(self.changes) >= 3 and small >= 0.8 * moving and self.share(1, 1) >= 0.1


class Sample:
    def __init__(self, headings: list[str], rows: list[list[str]], is_table: bool = True) -> None:
        self.headings, self.rows, self.is_table = headings, rows, is_table
        named = [column_name(heading, _ALL_KEYS, TIMED) for heading in headings]
        self.keys = [heading_key(key) for key, _ in named]
        self.units = [unit for _, unit in named]
        self.in_lists: set[int] = set()
        """JSON fields that a record can have several of."""
        self.wrappers: set[str] = set()
        """Keys under which JSON records may lie."""
        self._steps: dict[tuple[int, ...], Steps] = {}

    def name(self, column: int) -> str:
        return self.headings[column] or f"column {column + 1}"

    def option(self, role: str, column: int) -> str:
        """What to type to give `column` this role."""
        heading = "none" if column == NONE else self.headings[column]
        plain = heading.isprintable() and heading and self.headings.count(heading) <= 1
        return f"--field {shlex.quote(f'{role}={heading if plain else column + 1}')}"

    def find(self, role: str, name: str) -> int:
        """The column that a user names. Raises ValueError."""
        wanted = squeezed(name)
        wrapper, _, inner = name.partition(".")
        for matches in (
            [at for at, heading in enumerate(self.headings) if heading == name],
            [at for at, heading in enumerate(self.headings) if squeezed(heading) == wanted != ""],
            [at for at, each in enumerate(self.headings) if each.endswith(f".{name}")],
            [
                at
                for at, each in enumerate(self.headings)
                if each == inner and wrapper in self.wrappers
            ],
        ):
            if len(matches) > 1:
                options = " or ".join(self.option(role, column) for column in matches[:4])
                raise ValueError(f"{shown(name)} names {len(matches)} columns; give {options}")
            if matches and matches[0] in self.in_lists and role not in ("receiver", "time"):
                raise ValueError(
                    f"{shown(name)} is in a list, so a record may have several; "
                    "name one by its place from 0, as in hops.0.channel"
                )
            if matches:
                return matches[0]
        if wanted == "none":
            return NONE
        if self.is_table and name.isdecimal() and 1 <= int(name[:9]) <= len(self.headings):
            return int(name) - 1
        names = [heading for heading in self.headings if heading]
        close = difflib.get_close_matches(name[:100], names, 1)
        choices = [", ".join(names[:30])] if names else []
        choices += [f"a column number from 1 to {len(self.headings)}"] * self.is_table
        fix = f"did you mean {close[0]}?" if close else f"use {', or '.join(choices)}"
        what = "column" if self.is_table else "field in the first records"
        raise ValueError(f"--field {role}={shown(name)[1:-1]}: there is no such {what}; {fix}")

    def empty(self, role: str) -> list[int]:
        """The columns whose heading suits `role`, but that hold nothing."""
        columns = (at for at, key in enumerate(self.keys) if key in KEYS[role])
        return [at for at in columns if self.rows and not self.values(at)]

    def headed(self, role: str) -> list[int]:
        """The columns whose heading suits `role` and that are not empty, the likeliest first."""
        keys = KEYS[role]
        columns = [
            at for at, key in enumerate(self.keys) if key in keys and at not in self.in_lists
        ]
        columns.sort(key=lambda at: (self.headings[at].count("."), keys.index(self.keys[at])))
        return [column for column in columns if not self.rows or self.values(column)]

    def unknown(self) -> list[int]:
        """The columns whose heading says nothing, and that are not empty."""
        columns = (at for at, key in enumerate(self.keys) if key not in _ALL_KEYS)
        return [at for at in columns if at not in self.in_lists and self.values(at)]

    def values(self, column: int) -> list[str]:
        return [row[column] for row in self.rows if row[column]]

    def holds(self, column: int, role: str) -> bool:
        """Whether most of its values suit the role: counter, time, delivered, lost or valid."""
        values = self.values(column)
        if role == "counter":
            suited = [parse_counter(value) is not None for value in values]
        elif role == "time":
            suited = [not isnan(Clock().seconds(value)) for value in values[:20]]
        else:
            suited = list(map(Meanings("", role).knows, values))
        return 2 * sum(suited) >= len(suited)

    def has_seconds(self, column: int) -> bool:
        """False if its times are plain numbers of an unknown unit."""
        clock = Clock(self.units[column])
        for value in self.values(column)[:20]:
            clock.seconds(value)
        return clock.has_unit

    def flags(self, column: int, role: str) -> list[bool | None]:
        """Each row's meaning, as `Meanings` gives it; None for a word that it does not know."""
        meanings = Meanings("", role)
        return [meanings[row[column]] if meanings.knows(row[column]) else None for row in self.rows]

    def where(self, kept: Sequence[bool]) -> "Sample":
        rows = [row for row, keep in zip(self.rows, kept, strict=True) if keep]
        part = Sample(self.headings, rows, self.is_table)
        part.in_lists = self.in_lists
        return part

    def steps(self, column: int, link: Sequence[int] = ()) -> Steps:
        """`link` is the columns that tell one link from another."""
        if (column, *link) not in self._steps:
            self._steps[column, *link] = self._count_steps(column, link)
        return self._steps[column, *link]

    def _count_steps(self, column: int, link: Sequence[int]) -> Steps:
        series: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for row in self.rows:
            if (number := parse_counter(row[column])) is not None:
                series[tuple(row[at] for at in link)].append(number)
        changes = [b - a for numbers in series.values() for a, b in pairwise(numbers)]
        spaces = [b - a for numbers in series.values() for a, b in pairwise(sorted(set(numbers)))]
        return Steps(changes, median(spaces or [0]))

    def skipped_share(self, column: int, link: Sequence[int]) -> float:
        """The share of rows that follow a gap in their link's numbers."""
        skips = Skips()
        for row in self.rows:
            skips.add(tuple(row[at] for at in link), row[column])
        return skips.gaps / max(len(self.rows), 1)


class Skips:
    """Counts skipped numbers, be they counted for each link or through the whole file."""

    def __init__(self) -> None:
        self.gaps = 0
        self._last: dict[object, int] = {}
        self._latest = 0

    def add(self, link: object, cell: str) -> None:
        if cell.isdecimal() and len(cell) <= 12:
            number = int(cell)
            if abs(number - self._latest) != 1 and number > self._last.get(link, number) + 1:
                self.gaps += 1
            self._last[link] = self._latest = number
