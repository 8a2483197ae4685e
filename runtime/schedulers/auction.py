"""Hands out channels one by one, each to the source that gains most from it.

A channel gains a source `value x success x miss - price x energy`, where `miss` is the chance
that the channels it already holds all fail. Gains only fall, so among channels that are alike
the greedy choice is exact.
"""

from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.jit import inline_kernel, inner_kernel
from freshslot.random_words import pick
from freshslot.runtime.estimates import Estimates, success_on
from freshslot.runtime.ledger import Ledger
from freshslot.table.entries import NOBODY

# A channel is offered in trade to only so many others, which keeps the work linear in channels.
_SWAP_REACH = 16


class Auction(NamedTuple):
    """A scheduler fills in the first five, by source."""

    value: Floats
    price: Floats
    tiebreak: Floats
    allowance: Ints
    """The most channels it may get."""
    falloff: Floats
    """On a bursty link, the worth of each channel over that of the one before; else negative."""

    miss: Floats
    held: Ints
    heap: Ints
    """The sources that bid, the best first."""
    gain: Floats
    """[place in the heap]: kept beside it, which spares a lookup in every comparison."""
    lost_bid: Floats
    """One number: the best gain that won nothing."""


def new_auction(sources: int, channels: int) -> Auction:
    return Auction(
        value=np.zeros(sources),
        price=np.zeros(sources),
        tiebreak=np.zeros(sources),
        allowance=np.full(sources, channels, dtype=np.int64),
        falloff=np.full(sources, -1.0),
        miss=np.ones(sources),
        held=np.zeros(sources, dtype=np.int64),
        heap=np.zeros(sources, dtype=np.int64),
        gain=np.zeros(sources),
        lost_bid=np.zeros(1),
    )


@inner_kernel
def allocate(auction: Auction, links: Estimates, ledger: Ledger, word: int) -> None:
    """Fill in `ledger.owners`. Channels that are alike go out from a random one onwards."""
    owners, energy, heap = ledger.owners, ledger.channel_energy, auction.heap
    channels = len(owners)
    cheapest, dearest = energy[0], energy[0]
    for channel in range(channels):
        owners[channel] = NOBODY
        cheapest, dearest = min(cheapest, energy[channel]), max(dearest, energy[channel])
    bidders = _open_bids(auction, links, cheapest)
    cursor, granted, choosy = pick(word, channels), 0, False
    while bidders > 0 and granted < channels:
        source = heap[0]
        while owners[cursor] != NOBODY:
            cursor = cursor + 1 if cursor + 1 < channels else 0
        channel, gain = cursor, auction.gain[0]
        if links.differs[source] or cheapest != dearest:
            choosy = True
            channel, gain = _best_free_channel(auction, links, ledger, source, cursor)
        # A bid was only a ceiling where channels differ; a lower gain waits its turn.
        if gain >= auction.gain[0]:
            owners[channel] = source
            granted += 1
            if auction.falloff[source] < 0:
                auction.miss[source] *= 1 - success_on(links, source, channel)
            else:
                auction.miss[source] *= auction.falloff[source]
            auction.held[source] += 1
            gain = _ceiling(auction, links, source, cheapest)
        if gain < 0 or auction.held[source] >= auction.allowance[source]:
            bidders -= 1
            source, gain = heap[bidders], auction.gain[bidders]
        _sift_down(auction, source, gain, 0, bidders)
    auction.lost_bid[0] = auction.gain[0] if bidders > 0 else 0.0
    if choosy:
        _swap_channels(auction, links, ledger)


@inline_kernel
def _ceiling(auction: Auction, links: Estimates, source: int, cheapest: float) -> float:
    worth = auction.value[source] * auction.miss[source] * links.best[source]
    return float(worth - auction.price[source] * cheapest)


@inner_kernel
def _open_bids(auction: Auction, links: Estimates, cheapest: float) -> int:
    bidders = 0
    for source in range(len(auction.value)):
        auction.miss[source], auction.held[source] = 1.0, 0
        gain = _ceiling(auction, links, source, cheapest)
        auction.heap[bidders], auction.gain[bidders] = source, gain
        bidders += (gain >= 0) & (auction.allowance[source] > 0)
    for position in range(bidders // 2 - 1, -1, -1):
        _sift_down(auction, auction.heap[position], auction.gain[position], position, bidders)
    return bidders


@inline_kernel
def _wins_tie(auction: Auction, source: int, other: int) -> bool:
    ours = auction.tiebreak[source] * auction.miss[source]
    return bool(ours > auction.tiebreak[other] * auction.miss[other])


@inline_kernel
def _sift_down(auction: Auction, source: int, gain: float, top: int, size: int) -> None:
    """Put a bid in its place below `top`. Most belong near a leaf, so it climbs from there."""
    heap, gains, position = auction.heap, auction.gain, top
    while 2 * position + 1 < size:
        left, right = 2 * position + 1, min(2 * position + 2, size - 1)
        child = left + (gains[right] > gains[left])
        if gains[right] == gains[left]:
            child += _wins_tie(auction, heap[right], heap[left])
        heap[position], gains[position], position = heap[child], gains[child], child
    while position > top:
        parent = (position - 1) >> 1
        if gains[parent] > gain or (
            gains[parent] == gain and _wins_tie(auction, heap[parent], source)
        ):
            break
        heap[position], gains[position], position = heap[parent], gains[parent], parent
    heap[position], gains[position] = source, gain


@inner_kernel
def _best_free_channel(
    auction: Auction, links: Estimates, ledger: Ledger, source: int, start: int
) -> tuple[int, float]:
    channels = len(ledger.owners)
    worth = auction.value[source] * auction.miss[source]
    best, best_gain = start, -np.inf
    for step in range(channels):
        channel = start + step if start + step < channels else start + step - channels
        if ledger.owners[channel] == NOBODY:
            cost = auction.price[source] * ledger.channel_energy[channel]
            gain = worth * success_on(links, source, channel) - cost
            if gain > best_gain:
                best, best_gain = channel, gain
    return best, best_gain


@inner_kernel
def _swap_channels(auction: Auction, links: Estimates, ledger: Ledger) -> None:
    """Let two owners trade where both together gain: the first to choose may have cared least."""
    owners = ledger.owners
    for first in range(len(owners)):
        for second in range(first + 1, min(first + _SWAP_REACH, len(owners))):
            one, other = owners[first], owners[second]
            if one == other:
                continue
            our_gain, our_miss = _after_move(auction, links, ledger, one, first, second)
            their_gain, their_miss = _after_move(auction, links, ledger, other, second, first)
            if our_gain + their_gain > 0:
                owners[first], owners[second] = other, one
                if one != NOBODY:
                    auction.miss[one] = our_miss
                if other != NOBODY:
                    auction.miss[other] = their_miss


@inline_kernel
def _after_move(
    auction: Auction, links: Estimates, ledger: Ledger, source: int, old: int, new: int
) -> tuple[float, float]:
    """What the source gains, and its chance of a miss, with channel `new` in place of `old`."""
    if source == NOBODY:
        return 0.0, 1.0
    ratio = (1 - success_on(links, source, new)) / (1 - success_on(links, source, old))
    saving = auction.price[source] * (ledger.channel_energy[old] - ledger.channel_energy[new])
    miss = auction.miss[source]
    return auction.value[source] * miss * (1 - ratio) + saving, miss * ratio
