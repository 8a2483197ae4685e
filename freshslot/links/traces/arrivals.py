"""Keeps the arrivals of each link in a temporary file, to be read again in any order."""

import tempfile
from array import array
from collections.abc import Callable, Iterator
from itertools import chain
from typing import IO, Self

import numpy as np

from freshslot.errors import FreshslotError
from freshslot.links.traces.records import Route, check_size

Arrival = tuple[float, float, float]
"""A packet's number, its time in seconds or NaN, and a code for its session or 0.

A negative code marks a packet that was only seen to be sent.
"""
Order = Callable[[], Iterator[Arrival]]
"""Gives the arrivals of a link, in the same order each time."""

_BLOCK = 3 * 256
_HELD_BYTES = 2**16


class LinkArrivals:
    def __init__(self, file: IO[bytes]) -> None:
        self.transmissions = 1
        """The most times that the log says a frame was sent."""
        self._file = file
        self._blocks = array("q")
        self._newest = array("d")

    def add(self, number: int, time: float, session: int) -> None:
        self._newest.fromlist([number, time, session])
        if len(self._newest) == _BLOCK:
            try:
                self._blocks.append(self._file.tell())
                self._file.write(self._newest)
            except OSError as error:
                raise FreshslotError(
                    f"cannot write a temporary file ({error.strerror}); "
                    "set TMPDIR to a folder that has room"
                ) from error
            self._newest = array("d")

    def forwards(self) -> Iterator[Arrival]:
        values = chain.from_iterable(chain(map(self._read, self._blocks), [self._newest]))
        return zip(values, values, values, strict=True)

    def backwards(self) -> Iterator[Arrival]:
        for block in chain([self._newest], map(self._read, reversed(self._blocks))):
            yield from zip(block[-3::-3], block[-2::-3], block[::-3], strict=True)

    def sorted_by(self, time: bool) -> Order:
        """By time and then number, or by number alone. Only this holds a whole link in memory."""
        values = np.fromiter(chain.from_iterable(self.forwards()), dtype=float).reshape(-1, 3)
        numbers, times = values[:, 0], values[:, 1]
        # A record without a time stays after the one before it.
        timed = np.maximum.accumulate(np.where(np.isnan(times), 0, np.arange(len(times))))
        order = np.lexsort((numbers, np.nan_to_num(times[timed])) if time else (numbers,))

        def arrivals() -> Iterator[Arrival]:
            for start in range(0, len(order), _BLOCK):
                yield from zip(*values[order[start : start + _BLOCK]].T.tolist(), strict=True)

        return arrivals

    def _read(self, offset: int) -> "array[float]":
        self._file.seek(offset)
        return array("d", self._file.read(8 * _BLOCK))


class ArrivalStore:
    """Add all arrivals before reading any."""

    def __init__(self) -> None:
        self.links: dict[Route, LinkArrivals] = {}

    def __enter__(self) -> Self:
        self._file = tempfile.SpooledTemporaryFile(_HELD_BYTES)
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def link(self, key: Route) -> LinkArrivals:
        """Raises ValueError past the limit."""
        if key not in self.links:
            check_size(len(self.links) + 1)
            self.links[key] = LinkArrivals(self._file)
        return self.links[key]
