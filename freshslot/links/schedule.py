"""How an emulated link's success changes from slot to slot."""

from dataclasses import dataclass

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
