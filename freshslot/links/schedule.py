"""How an emulated link's success changes from slot to slot."""

from dataclasses import dataclass

import numpy as np

from freshslot.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class LinkSchedule:
    """Success that is constant within each of a series of segments."""

    starts: Ints
    """The first slot of each segment, ascending from 0."""
    success: Floats
    """[segment, channel]; one column stands for every channel."""
    period: int
    """The schedule repeats after this many slots. With 0, the last segment holds for ever."""

    def between(self, first: int, end: int) -> "LinkSchedule":
        """The slots from `first` to just before `end`, as a schedule that repeats."""
        low = np.searchsorted(self.starts, first, side="right") - 1
        high = np.searchsorted(self.starts, end)
        starts = np.maximum(self.starts[low:high] - first, 0)
        return LinkSchedule(starts, self.success[low:high], end - first)

    def mean_success(self) -> Floats:
        """[channel]: over one period."""
        mean: Floats = np.diff(self.starts, append=self.period) @ self.success / self.period
        return mean
