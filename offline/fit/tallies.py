"""Running sums over a trace, so that fitting holds none of its rows."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from freshslot.links.traces.records import Link, Packets, Round, check_size
from freshslot.offline.fit.outcome_sample import OutcomeSample

_MOST_BATCHES = 64


@dataclass(slots=True)
class Sums:
    """Of delivery ratios, each measured with one or more packets."""

    rows: int = 0
    total: float = 0.0
    squares: float = 0.0
    packets: int = 0

    @property
    def mean(self) -> float:
        return min(1.0, self.total / self.rows)

    @property
    def scatter(self) -> float:
        """The sum of squared distances from the mean."""
        return max(0.0, self.squares - self.total**2 / self.rows)


@dataclass(slots=True)
class RoundTally:
    rows: int = 0
    channels: dict[str, Sums] = field(default_factory=lambda: defaultdict(Sums))


@dataclass(slots=True)
class Losses:
    """A series of packets, kept as the lengths of its runs of losses."""

    packets: int = 0
    delivered: int = 0
    open_run: int = 0
    closed_runs: Counter[int] = field(default_factory=Counter)

    def add(self, delivered: bool, number: int) -> None:
        self.packets += number
        if not delivered:
            self.open_run += number
            return
        self.delivered += number
        if self.open_run:
            self.closed_runs[self.open_run] += 1
            self.open_run = 0

    @property
    def success(self) -> float:
        return self.delivered / self.packets

    @property
    def runs(self) -> Counter[int]:
        return self.closed_runs + Counter([self.open_run] if self.open_run else [])

    def lost_in_a_row(self, count: int) -> int:
        """How many packets were lost along with the `count` - 1 before them."""
        return sum(max(0, length - count + 1) * times for length, times in self.runs.items())


@dataclass(slots=True)
class PacketTally:
    whole: Losses = field(default_factory=Losses)
    channels: dict[str, Losses] = field(default_factory=lambda: defaultdict(Losses))
    batch_size: int = 1
    batch_ends: list[int] = field(default_factory=list)
    """Deliveries up to the end of each batch. Batches merge in pairs as the trace grows."""
    next_end: int = 1
    sample: OutcomeSample = field(default_factory=OutcomeSample)

    def end_batches(self, delivered: bool, number: int) -> None:
        """Close those that end within the next `number` packets."""
        whole = self.whole
        while (room := self.next_end - whole.packets) <= number:
            self.batch_ends.append(whole.delivered + delivered * room)
            if len(self.batch_ends) == _MOST_BATCHES:
                self.batch_ends = self.batch_ends[1::2]
                self.batch_size *= 2
            self.next_end = (len(self.batch_ends) + 1) * self.batch_size


def tally_rounds(rows: Iterable[Round]) -> dict[Link, RoundTally]:
    """A row counts once for each channel it names. Raises ValueError past the limits."""
    links: dict[Link, RoundTally] = defaultdict(RoundTally)
    cells = 0
    for row in rows:
        tally = links[row.sender, row.receiver]
        tally.rows += 1
        for channel in row.channels:
            sums = tally.channels[channel]
            if not sums.rows:
                cells += 1
                check_size(cells)
            sums.rows += 1
            sums.total += row.success
            sums.squares += row.success**2
            sums.packets += row.packets
    return links


def tally_packets(packets: Iterable[Packets]) -> dict[Link, PacketTally]:
    """Raises ValueError past the limits."""
    links: dict[Link, PacketTally] = defaultdict(PacketTally)
    cells = 0
    for sender, receiver, channel, delivered, number, after in packets:
        tally = links[sender, receiver]
        if not tally.whole.packets or (channel and channel not in tally.channels):
            cells += 1
            check_size(cells)
        if tally.whole.packets + number >= tally.next_end:
            tally.end_batches(delivered, number)
        tally.whole.add(delivered, number)
        if channel:
            tally.channels[channel].add(delivered, number)
        tally.sample.add(delivered, number, after)
    return links
