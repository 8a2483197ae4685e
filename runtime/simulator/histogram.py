"""Counts the slots that each source spends at each age, exactly, however old it gets."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from freshslot.arrays import Ints

_CELLS = 2**23
_FEWEST_ROWS, _MOST_ROWS = 256, 2**16
_AGES_AT_ONCE = 2**20


class AgeHistogram:
    """Young ages have a row each. Older ones come in long runs, which are kept by their ends."""

    def __init__(self, sources: int) -> None:
        rows = min(max(_CELLS // sources, _FEWEST_ROWS), _MOST_ROWS)
        self.counts = np.zeros((rows, sources), dtype=np.int64)
        """[age - 1, source], for the slot loop to add to. The last row takes all older ages."""
        self.longest_stride = rows - 1
        """In this many slots, no source can leave the last row and come back to it."""
        self._steps: defaultdict[int, Counter[int]] = defaultdict(Counter)
        """By source and age: how many more slots it spent at that age than at the one before."""

    def spread_old_ages(self, ages_before: Ints) -> None:
        """Empty the last row. Call it after each stride, with the ages at the stride's start."""
        old = self.counts[-1]
        for source in np.flatnonzero(old).tolist():
            first, steps = max(int(ages_before[source]) + 1, len(self.counts)), self._steps[source]
            steps[first] += 1
            steps[first + int(old[source])] -= 1
            if not steps[first]:
                del steps[first]  # The run goes on from the last stride.
        old[:] = 0

    def by_source(self) -> Iterator[Iterator[tuple[Ints, Ints]]]:
        """For each source, its rising ages and the slots at each, in pieces of bounded size."""
        young = np.flatnonzero(self.counts.any(axis=1)).max(initial=0) + 1
        for source, counts in enumerate(np.ascontiguousarray(self.counts[:young].T)):
            yield self._pieces(counts, self._steps.get(source))

    @staticmethod
    def _pieces(young: Ints, steps: Counter[int] | None) -> Iterator[tuple[Ints, Ints]]:
        yield np.arange(1, len(young) + 1), young
        if steps:
            edges, changes = np.array(sorted(steps.items())).T
            levels = np.cumsum(changes)
            for start in range(edges[0], edges[-1], _AGES_AT_ONCE):
                ages = np.arange(start, min(start + _AGES_AT_ONCE, edges[-1]))
                yield ages, levels[np.searchsorted(edges, ages, side="right") - 1]
