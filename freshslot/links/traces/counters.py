"""Finds lost packets as gaps in each link's sequence numbers."""

from bisect import insort
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from freshslot.errors import InputError
from freshslot.links.traces.records import Packets

_WINDOW = 16
"""Packets held back, so that one which was overtaken can still take its place."""
_SUSPECT_GAP = 1_000


class Arrival(NamedTuple):
    sender: str
    receiver: str
    number: int
    session: str = ""
    """Numbers of different sessions are unrelated."""


def packets_from_gaps(
    path: Path, arrivals: Iterable[Arrival], notes: list[str]
) -> Iterator[Packets]:
    """A repeated number is a duplicate, and a lower one a restart. Neither is a loss."""
    links: dict[tuple[str, str], _Link] = {}
    for arrival in arrivals:
        key = arrival.sender, arrival.receiver
        if key not in links:
            links[key] = _Link(*key)
        yield from links[key].add(arrival)
    events: Counter[str] = Counter()
    for link in links.values():
        yield from link.finish()
        events += link.events
        if link.events["restarts"] > max(3, link.arrivals / 4):
            raise InputError(
                f"{path}: the sequence numbers of {link.sender!r} are out of order; sort the rows "
                "by time, and name each row's sender in a column called source"
            )
        if link.longest_gap > max(_SUSPECT_GAP, link.arrivals):
            notes.append(
                f"one jump in the numbers of {link.sender!r} counts as {link.longest_gap:,} "
                "losses; if the counter was set or logging paused, split the file there"
            )
    if events:
        counts = ", ".join(f"{event} ({count:,})" for event, count in sorted(events.items()))
        notes.append(f"not counted as losses: {counts}")


class _Link:
    def __init__(self, sender: str, receiver: str) -> None:
        self.sender, self.receiver = sender, receiver
        self.arrivals = self.longest_gap = 0
        self.events: Counter[str] = Counter()
        self._opening: list[Arrival] = []
        self._direction = 0
        self._session = ""
        self._held: list[int] = []
        self._lower: int | None = None

    def add(self, arrival: Arrival) -> Iterator[Packets]:
        self.arrivals += 1
        if self._direction:
            yield from self._take(arrival)
            return
        self._opening.append(arrival)
        if len(self._opening) == _WINDOW:
            yield from self._start()

    def finish(self) -> Iterator[Packets]:
        if not self._direction:
            yield from self._start()
        yield from self._settle_lower(None)
        yield from self._release(keep=0)

    def _start(self) -> Iterator[Packets]:
        """The first few numbers tell an export with the newest row first."""
        steps = [second.number - first.number for first, second in pairwise(self._opening)]
        falls, rises = sum(step < 0 for step in steps), sum(step > 0 for step in steps)
        self._direction = -1 if falls > 1 + 2 * rises else 1
        for arrival in self._opening:
            yield from self._take(arrival)

    def _take(self, arrival: Arrival) -> Iterator[Packets]:
        number = self._direction * arrival.number
        if arrival.session and arrival.session != self._session:
            if self._session:
                yield from self._settle_lower(None)
                yield from self._restart()
            self._session = arrival.session
        if self._lower is not None:
            yield from self._settle_lower(number)
        if not self._held or number > self._held[-1]:
            self._held.append(number)
            if len(self._held) > 2 * _WINDOW:
                yield from self._release(keep=_WINDOW)
        elif number == self._held[-1]:
            self.events["duplicates"] += 1
        else:
            self._lower = number

    def _settle_lower(self, following: int | None) -> Iterator[Packets]:
        """A lower number is a late packet only if the count then goes on from where it was."""
        lower, held, self._lower = self._lower, self._held, None
        if lower is None:
            return
        goes_on = lower not in held if following is None else following > held[-1]
        if not (goes_on and max(held[0], held[-1] - _WINDOW) < lower):
            yield from self._restart()
            held.append(lower)
        elif lower in held:
            self.events["duplicates"] += 1
        else:
            self.events["late packets"] += 1
            insort(held, lower)

    def _restart(self) -> Iterator[Packets]:
        self.events["restarts"] += 1
        yield from self._release(keep=0)

    def _release(self, keep: int) -> Iterator[Packets]:
        held, run = self._held, 0
        for index in range(len(held) - keep):
            run += 1
            gap = held[index + 1] - held[index] - 1 if index + 1 < len(held) else 0
            if gap:
                self.longest_gap = max(self.longest_gap, gap)
                yield Packets(self.sender, self.receiver, "", True, run)
                yield Packets(self.sender, self.receiver, "", False, gap)
                run = 0
        if run:
            yield Packets(self.sender, self.receiver, "", True, run)
        del held[: len(held) - keep]
