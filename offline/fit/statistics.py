"""What the sums over a link say: its success, how sure that is, and how its losses fall."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import pairwise
from statistics import variance

from scipy.special import chdtrc, ndtri, stdtrit

from freshslot.links.traces.records import in_order
from freshslot.offline.fit.tallies import Losses, PacketTally, RoundTally, Sums
from freshslot.scenario.link_states import LinkStates

_UPPER_QUANTILE = 0.975
# A finding must be unlikely by chance, and large enough to matter.
_FALSE_ALARM = 0.001
_LEAST_CHANNEL_SPREAD = 0.02
_LEAST_CORRELATION = 0.02
_FEWEST_REPEATS = 5


@dataclass(frozen=True)
class Bursts:
    """How losses follow each other, beside independent losses at the same rate."""

    bursty: bool
    loss_after_loss: float
    mean_length: float
    """Of the runs of losses."""
    longest: int
    deadline: int
    violation_rate: float
    """The share of slots with an age above `deadline`, sending one packet in every slot."""
    independent_violation_rate: float


@dataclass(frozen=True)
class LinkFit:
    """One sender's link to the receiver."""

    name: str
    success: float
    """Over all channels."""
    interval: tuple[float, float]
    """95% confidence, allowing for drift and bursts."""
    samples: int
    """Rows of a K7 trace, otherwise packets."""
    channels: dict[str, float]
    """Success on each channel that was measured."""
    channels_differ: bool
    absent_share: float | None = None
    """K7 only: the share of rounds and channels with no row."""
    bursts: Bursts | None = None
    """None where the trace cannot show them, or the link never or always fails."""
    link_states: LinkStates | None = None
    """The hidden Markov model of a bursty link, with a mean within 0.02 of `success`."""
    period: float | None = None
    """Seconds from one packet to the next, where the trace has times."""


def fit_rounds(
    name: str, tally: RoundTally, rounds: int, channels: Collection[str], absent_lost: bool
) -> LinkFit:
    """A link that was always heard has a row in each of `rounds` on each of `channels`."""
    present, grid = _pooled(tally.channels.values()), rounds * len(channels)
    cells: Mapping[str, Sums] = tally.channels
    if absent_lost:
        sent = rounds * present.packets // present.rows
        heard = {channel: cells.get(channel, Sums()) for channel in channels}
        cells = {key: Sums(rounds, sums.total, sums.squares, sent) for key, sums in heard.items()}
    whole = _pooled(cells.values())
    # A row for many channels is still one measurement.
    share = tally.rows / present.rows
    rows, packets = whole.rows * share, whole.packets * share
    uncertainty = whole.scatter / whole.rows / (rows - 1) if rows >= 2 else 0.0
    return LinkFit(
        name=name,
        success=whole.mean,
        interval=_interval(whole.mean, packets, uncertainty, rows),
        samples=tally.rows,
        channels={channel: cells[channel].mean for channel in in_order(cells)},
        channels_differ=_differ(list(cells.values())),
        absent_share=1 - present.rows / grid,
    )


def fit_packets(name: str, tally: PacketTally, deadline: int) -> LinkFit:
    whole, channels = tally.whole, tally.channels
    differ = _differ(
        [Sums(c.packets, c.delivered, c.delivered, c.packets) for c in channels.values()]
    )
    batches = _batch_means(tally)
    drift = variance(batches) * tally.batch_size / whole.packets if len(batches) > 1 else 0.0
    # Short traces have batches shorter than their bursts, which a Markov chain still allows for.
    correlation = min(max(_correlation([whole]), 0.0), 1 - 1 / whole.packets)
    independent = whole.packets * (1 - correlation) / (1 + correlation)
    return LinkFit(
        name=name,
        success=whole.success,
        interval=_interval(whole.success, independent, drift, len(batches)),
        samples=whole.packets,
        channels={channel: channels[channel].success for channel in in_order(channels)},
        channels_differ=differ,
        # A stretch on a weak channel is not a burst, so such channels are judged one by one.
        bursts=_bursts(list(channels.values()) if differ else [whole], deadline),
    )


def drifts(tally: PacketTally) -> bool:
    """Whether success differs along the trace by more than chance, by a chi-squared test."""
    batches, success = _batch_means(tally), tally.whole.success
    if len(batches) < 2 or not 0 < success < 1:
        return False
    scatter = (len(batches) - 1) * variance(batches) * tally.batch_size / success / (1 - success)
    return bool(chdtrc(len(batches) - 1, scatter) < _FALSE_ALARM)


def _batch_means(tally: PacketTally) -> list[float]:
    return [(b - a) / tally.batch_size for a, b in pairwise([0, *tally.batch_ends])]


def _pooled(cells: Collection[Sums]) -> Sums:
    return Sums(
        sum(cell.rows for cell in cells),
        math.fsum(cell.total for cell in cells),
        math.fsum(cell.squares for cell in cells),
        sum(cell.packets for cell in cells),
    )


def _interval(mean: float, packets: float, spread: float, samples: float) -> tuple[float, float]:
    """Wilson's interval, for as many independent packets as would leave the mean this unsure.

    `spread` is the variance of the mean as estimated from `samples`.
    """
    z = float(ndtri(_UPPER_QUANTILE))
    if spread > 0 and 0 < mean < 1:
        t = float(stdtrit(samples - 1, _UPPER_QUANTILE))
        packets = min(packets, mean * (1 - mean) / spread * (z / t) ** 2)
    pull = z**2 / packets
    centre = (mean + pull / 2) / (1 + pull)
    half = math.sqrt(pull * mean * (1 - mean) + pull**2 / 4) / (1 + pull)
    return max(0.0, min(mean, centre - half)), min(1.0, max(mean, centre + half))


def _differ(cells: list[Sums]) -> bool:
    means = [cell.mean for cell in cells]
    if len(cells) < 2 or max(means) - min(means) < _LEAST_CHANNEL_SPREAD:
        return False
    whole = _pooled(cells)
    noise = max(
        sum(cell.scatter for cell in cells) / max(1, whole.rows - len(cells)),
        whole.mean * (1 - whole.mean) * whole.rows / whole.packets,
    )
    between = sum(cell.rows * (cell.mean - whole.mean) ** 2 for cell in cells)
    return bool(chdtrc(len(cells) - 1, between / noise) < _FALSE_ALARM)


def _independent_in_a_row(series: list[Losses], count: int) -> float:
    return sum(each.packets * (1 - each.success) ** count for each in series)


def _correlation(series: list[Losses]) -> float:
    """Between the fate of a packet and that of the next."""
    scale = sum(each.packets * each.success * (1 - each.success) for each in series)
    repeats = sum(each.lost_in_a_row(2) for each in series)
    return (repeats - _independent_in_a_row(series, 2)) / scale if scale else 0.0


def _bursts(series: list[Losses], deadline: int) -> Bursts | None:
    series = [each for each in series if each.delivered]
    packets = sum(each.packets for each in series)
    lost = packets - sum(each.delivered for each in series)
    followed = lost - sum(each.open_run > 0 for each in series)
    if not followed:
        return None
    repeats = sum(each.lost_in_a_row(2) for each in series)
    least = max(_LEAST_CORRELATION, ndtri(1 - _FALSE_ALARM) / math.sqrt(packets))
    return Bursts(
        bursty=bool(repeats >= _FEWEST_REPEATS and _correlation(series) > least),
        loss_after_loss=repeats / followed,
        mean_length=lost / (lost - repeats),
        longest=max(max(each.runs, default=0) for each in series),
        deadline=deadline,
        violation_rate=sum(each.lost_in_a_row(deadline) for each in series) / packets,
        independent_violation_rate=_independent_in_a_row(series, deadline) / packets,
    )
