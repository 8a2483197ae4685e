"""Keeps the links of a trace that are to be replayed, and lays each out over slots."""

from abc import ABC, abstractmethod
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import lru_cache
from math import isnan, nan

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.limits import MAX_REPLAY_VALUES, MAX_SLOT_NUMBER
from freshslot.links.schedule import LinkSchedule
from freshslot.links.traces.records import Link, Packets, Round, check_size, folded
from freshslot.scenario.model import TraceReplay

SLOTS_PER_ROUND = 100
"""By default. A round measures about this many packets."""


class Recording(ABC):
    """Raises ValueError for what cannot be replayed."""

    def __init__(self, settings: TraceReplay, wanted: Iterable[str]) -> None:
        self.senders: dict[str, set[str]] = defaultdict(set)
        """All that the trace has, by receiver."""
        self.channels: set[str] = set()
        self._settings = settings
        self._wanted = {folded(sender) for sender in wanted}
        self._receiver = folded(settings.receiver or "")
        self._values = 0

    @abstractmethod
    def schedule(self, link: Link, channels: list[str] | None) -> LinkSchedule:
        """With a column for each of `channels`, or one for the link as a whole."""

    def _keeps(self, sender: str, receiver: str, channels: Iterable[str]) -> bool:
        self.senders[receiver].add(sender)
        self.channels.update(channels)
        return folded(sender) in self._wanted and self._receiver in ("", folded(receiver))

    def _reserve(self, values: int) -> None:
        self._values += values
        if self._values > MAX_REPLAY_VALUES:
            raise ValueError(
                f"replaying it takes more than the limit of {MAX_REPLAY_VALUES:,} values; "
                "use a part of the trace, or fewer sources"
            )


class RoundRecording(Recording):
    """A pass plays the rounds in order of time, each for the same number of slots."""

    def __init__(self, settings: TraceReplay, wanted: Iterable[str], rows: Iterable[Round]) -> None:
        super().__init__(settings, wanted)
        self._rows: dict[tuple[Link, str], array[float]] = defaultdict(lambda: array("d"))
        """By link and channel: the time, line and success of each row."""
        counts: Counter[tuple[Link, str]] = Counter()
        times, lines = _Span(), _Span()
        for row in rows:
            link, time = (row.sender, row.receiver), _seconds(row.time)
            times.add(time)
            lines.add(row.line)
            keeps = self._keeps(*link, row.channels)
            for channel in row.channels:
                counts[link, channel] += 1
                if keeps:
                    self._reserve(3)
                    self._rows[link, channel].extend((time, row.line, row.success))
            check_size(len(counts))
        self._rounds = max(counts.values(), default=0)
        # Dates in a local format are ambiguous, but a K7 file is written in order of time.
        self._clock, self._span = (0, times) if times.is_known else (1, lines)

    def schedule(self, link: Link, channels: list[str] | None) -> LinkSchedule:
        slots = self._settings.slots or SLOTS_PER_ROUND * self._rounds
        if slots < self._rounds:
            raise ValueError(f"slots: {slots} is too few; use {self._rounds}, one a round, or more")
        self._reserve(self._rounds * len(channels or [link]))
        if channels is not None:
            success = np.column_stack([self._series(link, channel) for channel in channels])
        else:
            lost = self._settings.absent == "lost"
            weights = {c: 1 if lost else len(self._rows[link, c]) for c in sorted(self.channels)}
            total = sum(weight * self._series(link, c) for c, weight in weights.items())
            success = np.reshape(total / sum(weights.values()), (-1, 1))
        starts = [index * slots // self._rounds for index in range(self._rounds)]
        return LinkSchedule(np.array(starts, dtype=np.int64), success.clip(0, 1), slots)

    def _series(self, link: Link, channel: str) -> Floats:
        """Success in each round. A skipped round gets the channel's mean, which keeps that mean."""
        series = np.zeros(self._rounds)
        rows = np.array(self._rows[link, channel]).reshape(-1, 3)
        if len(rows):
            rows = rows[np.argsort(rows[:, self._clock], kind="stable")]
            if self._settings.absent == "skip":
                series[:] = rows[:, 2].mean()
            series[self._place(rows[:, self._clock])] = rows[:, 2]
        return series

    def _place(self, times: Floats) -> Ints:
        """The round of each of the rising `times`, moved as needed to give each its own."""
        order = np.arange(len(times))
        nearest = (self._span.share(times) * self._rounds).astype(np.int64)
        absent_before = np.maximum.accumulate(nearest - order).clip(0, self._rounds - len(times))
        rounds: Ints = order + absent_before
        return rounds


class PacketRecording(Recording):
    """A pass plays one packet in each slot."""

    def __init__(
        self, settings: TraceReplay, wanted: Iterable[str], packets: Iterable[Packets]
    ) -> None:
        super().__init__(settings, wanted)
        self._runs: dict[tuple[Link, str], array[int]] = defaultdict(lambda: array("q", [0]))
        """By link and channel ("" for all): lengths of runs, by turns delivered and lost."""
        for sender, receiver, channel, delivered, number, _ in packets:
            if self._keeps(sender, receiver, (channel,)):
                for key in {channel, ""}:
                    self._extend(self._runs[(sender, receiver), key], delivered, number)

    def _extend(self, runs: "array[int]", delivered: bool, number: int) -> None:
        if len(runs) % 2 == delivered:
            runs[-1] += number
        else:
            self._reserve(1)
            runs.append(number)

    def schedule(self, link: Link, channels: list[str] | None) -> LinkSchedule:
        # A channel with no packets loses them all.
        runs = [self._runs.get((link, channel), [0, 1]) for channel in channels or [""]]
        period = max(map(sum, runs))
        if period > MAX_SLOT_NUMBER:
            raise ValueError(f"{link[0]!r} has more packets than the limit; use a part of them")
        ends = [self._repeat(np.array(lengths, dtype=np.int64), period) for lengths in runs]
        starts = np.unique(np.concatenate([[0], *ends]))
        starts = starts[starts < period]
        self._reserve(len(starts) * len(ends))
        columns = [np.searchsorted(edges, starts, side="right") % 2 == 0 for edges in ends]
        return LinkSchedule(starts, np.column_stack(columns).astype(np.float64), period)

    def _repeat(self, lengths: Ints, period: int) -> Ints:
        """Where each run ends, as a channel with fewer packets than `period` starts over."""
        if len(lengths) % 2:
            lengths = np.append(lengths, 0)
        if not (lengths[0::2].any() and lengths[1::2].any()):
            return np.array([period if lengths[0] else 0], dtype=np.int64)
        repeats = -(-period // int(lengths.sum()))
        self._reserve(len(lengths) * (repeats - 1))
        return np.tile(lengths, repeats).cumsum()


class _Span:
    def __init__(self) -> None:
        self.is_known = True
        self._first, self._last = np.inf, -np.inf

    def add(self, moment: float) -> None:
        self.is_known &= not isnan(moment)
        self._first, self._last = min(self._first, moment), max(self._last, moment)

    def share(self, moments: Floats) -> Floats:
        return (moments - self._first) / (self._last - self._first or 1)


@lru_cache(maxsize=256)
def _seconds(text: str) -> float:
    """NaN unless the time is in ISO 8601."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
