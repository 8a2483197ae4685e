"""A systematic sample of a link's outcomes, in order and of bounded size, for the burst model."""

from array import array
from dataclasses import dataclass, field

import numpy as np

from freshslot.links.traces.records import BREAK
from freshslot.offline.fit.likelihood import Run

_BLOCK = 4_096
"""Packets in a row. It is long beside any burst that a schedule can react to."""
_MOST_BLOCKS = 24
_OUTCOME = (b"\0", b"\1")


@dataclass(slots=True)
class _Block:
    outcomes: bytearray = field(default_factory=bytearray)
    spacings: "array[int]" = field(default_factory=lambda: array("q"))
    """Pairs of a packet's position and the slots since the one before, where those are not 1."""


class OutcomeSample:
    """Keeps every block of packets, then every second one, and so on, as the trace grows."""

    __slots__ = ("_blocks", "_newest", "_room", "_stride", "_to_skip")

    def __init__(self) -> None:
        self._newest = _Block()
        self._blocks = [self._newest]
        self._room, self._to_skip, self._stride = _BLOCK, 0, 1

    def add(self, delivered: bool, number: int, after: int) -> None:
        if number <= self._room and after == 1:
            self._room -= number
            self._newest.outcomes += _OUTCOME[delivered] * number
            return
        while number:
            if self._room:
                taken = number if number < self._room else self._room
                outcomes = self._newest.outcomes
                if after != 1:
                    self._newest.spacings.extend((len(outcomes), after))
                outcomes += _OUTCOME[delivered] * taken
                self._room -= taken
            elif self._to_skip:
                taken = number if number < self._to_skip else self._to_skip
                self._to_skip -= taken
            else:
                self._open_block()
                continue
            number, after = number - taken, 1

    def _open_block(self) -> None:
        if len(self._blocks) == _MOST_BLOCKS:
            self._blocks, self._stride = self._blocks[::2], 2 * self._stride
        self._newest = _Block()
        self._blocks.append(self._newest)
        self._room, self._to_skip = _BLOCK, (self._stride - 1) * _BLOCK

    def runs(self) -> list[Run]:
        """The slots and outcomes of each unbroken stretch."""
        arrived = np.frombuffer(b"".join(block.outcomes for block in self._blocks), dtype=bool)
        spacings = np.ones(len(arrived), dtype=np.int64)
        for index, block in enumerate(self._blocks):
            positions, slots = np.array(block.spacings, dtype=np.int64).reshape(-1, 2).T
            spacings[index * _BLOCK + positions] = slots
        if self._stride > 1:
            spacings[::_BLOCK] = BREAK
        starts = np.flatnonzero(spacings[1:] == BREAK) + 1
        times = np.split(np.cumsum(np.maximum(spacings, 0)), starts)
        return list(zip(times, np.split(arrived, starts), strict=True))
