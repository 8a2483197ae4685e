"""The combinations of ages that a model holds: a reachability reduction of the full grid.

Sources of the same age delivered in the same slot, so no more of them can share an age than there
are channels. A cell that starts in another combination leaves it for good within a few slots.
"""

import math
from collections.abc import Iterable

import numpy as np

from freshslot.arrays import Ints

Caps = tuple[int, ...]

# Combinations that are left out get a neighbour's action, so a small saving is not worth it.
_WORTHWHILE_SHARE = 0.7


class AgeSpace:
    """Combinations in row-major order, where at most `together` sources share an uncapped age."""

    def __init__(self, caps: Caps, together: int) -> None:
        self.caps = caps
        self.ages: list[Ints] = []
        """[source][combination]: the age less 1."""
        self.position: Ints = np.zeros(1, np.int64)
        """[cell of the full grid]: its combination, or the next one if it is left out."""
        self.cells: Ints = np.zeros(1, np.int64)
        """[combination]: its cell of the full grid."""
        for cap in caps:
            sharing = np.zeros((len(self.cells), cap), np.int8)
            for ages, own_cap in zip(self.ages, caps, strict=False):
                rows = np.flatnonzero(ages < min(cap, own_cap) - 1)
                sharing[rows, ages[rows]] += 1
            kept = sharing < together
            self.position = (np.cumsum(kept).reshape(kept.shape) - kept)[self.position].ravel()
            earlier, own = np.nonzero(kept)
            self.ages = [*(ages[earlier] for ages in self.ages), own]
            self.cells = self.cells[earlier] * cap + own

    @classmethod
    def reduced(cls, caps: Caps, together: int) -> "AgeSpace":
        """Reduced if that saves much."""
        space = cls(caps, together)
        saves = len(space) < _WORTHWHILE_SHARE * math.prod(caps)
        return space if saves or len(space) == math.prod(caps) else cls(caps, len(caps))

    def __len__(self) -> int:
        return len(self.cells)

    def locate(self, ages: Iterable[Ints]) -> Ints:
        """The combinations with these `ages` less 1, by source. Older ones count as the cap."""
        return self.position[np.ravel_multi_index(tuple(ages), self.caps, mode="clip")]
