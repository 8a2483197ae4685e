"""The sources' totals at evenly spaced recent slots, from which any recent mean follows."""

from collections.abc import Sequence
from time import monotonic
from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.runtime.station.carry_over import rows_by_name
from freshslot.runtime.station.configuration import Configuration

AGE, VIOLATIONS, ENERGY = range(3)
CYCLES = 20
"""How many of a source's cycles it takes for its means to say something."""

_MOST_POINTS = 60
_LEAST_SECONDS = 600.0


class Point(NamedTuple):
    slot: int
    time: float
    missed_slots: int
    names: list[str]
    totals: Floats
    """[AGE, VIOLATIONS or ENERGY; source]"""


class History:
    """It thins its points out until they span ten minutes and the slowest source's CYCLES."""

    def __init__(self) -> None:
        self.points: list[Point] = []
        self._step = 1

    def record(self, configuration: Configuration) -> None:
        cell, names = configuration.cell, configuration.names
        points, ledger = self.points, cell.ledger
        if points and cell.slot < points[-1].slot + self._step:
            return
        totals = np.array([ledger.age_total, ledger.violations, ledger.energy], dtype=float)
        points = [*points, Point(cell.slot, monotonic(), cell.missed_slots, names, totals)]
        if len(points) > _MOST_POINTS:
            slots, seconds = points[-1].slot - points[1].slot, points[-1].time - points[1].time
            if seconds >= _LEAST_SECONDS and slots >= CYCLES * configuration.cycle_slots.max():
                del points[0]
            else:
                points = points[::2]
                self._step = int(np.median(np.diff([point.slot for point in points])))
        self.points = points  # Replaced whole, as other threads read it.


def interval_means(points: Sequence[Point], names: Sequence[str], first_slot: Ints) -> Floats:
    """[interval, figure, source]: means a slot between the points; NaN before a source came."""
    rows: dict[int, Ints] = {}
    totals, slots = [], []
    for point in points:
        if id(point.names) not in rows:
            rows[id(point.names)] = rows_by_name(names, point.names)
        places = rows[id(point.names)]
        totals.append(point.totals[:, places] * ((places >= 0) & (point.slot > first_slot)))
        slots.append(np.maximum(point.slot, first_slot))
    lengths = np.diff(slots, axis=0)[:, None]
    means: Floats = np.diff(totals, axis=0) / np.where(lengths > 0, lengths, np.nan)
    return means
