"""Lets a few sources look ahead together, by real-time dynamic programming on their joint ages.

Each source plans alone against a mean rent, and so cannot see that two of them will soon need the
same channel. What the sum of their relative values leaves out is learnt for each combination of
ages as it is met, by one Bellman backup a slot. The auction's grant is amended where that pays.
"""

from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats
from freshslot.jit import inline_kernel, inner_kernel
from freshslot.random_words import pick
from freshslot.runtime.estimates import Estimates
from freshslot.runtime.ledger import Ledger
from freshslot.runtime.schedulers.adaptive.goals import Goals
from freshslot.runtime.schedulers.auction import Auction
from freshslot.table.entries import NOBODY

# A backup costs 2**sources, and with more sources their collisions average out.
_MOST_SOURCES = 4
# Each checkpoint holds them all, and rarer states would be met too seldom to be learnt.
_MOST_STATES = 2**14
# It looks about 20 slots ahead, which is several cycles of the sources that it helps.
_DISCOUNT = 0.95
# The residuals are centred on their mean over the last 1,000 slots, so that a new state is neutral.
_CENTRING = 0.001


class CrowdingScratch(NamedTuple):
    ahead: Floats
    """The residual of the next state, for each set of sources that deliver."""
    mixture: Floats


class Crowding(NamedTuple):
    cap: int
    """Older ages share a state. 0 where there are too many sources, or one."""
    residual: Floats
    """[state]: the discounted cost to come that the sources' own plans leave out, less its mean."""
    mean: Floats
    scratch: CrowdingScratch


def new_crowding(goals: Goals) -> Crowding:
    sources = len(goals.wait)
    longest_span = int(goals.knots[np.arange(sources), goals.usual_knots - 1].max())
    cap = min(int(_MOST_STATES ** (1 / sources)), longest_span)
    # Sources that seldom send seldom meet.
    if not 2 <= sources <= _MOST_SOURCES or np.sort(goals.wait)[1] > min(cap, 1 / (1 - _DISCOUNT)):
        cap = 0
    return Crowding(
        cap=cap,
        residual=np.zeros(cap**sources),
        mean=np.zeros(1),
        scratch=CrowdingScratch(*np.zeros((2, 2**_MOST_SOURCES))),
    )


@inner_kernel
def amend(
    crowding: Crowding, auction: Auction, links: Estimates, rent: float, ledger: Ledger, word: int
) -> None:
    """Improve the grant in `auction` and `ledger.owners`, and learn this state's residual.

    It does nothing while channels differ, or a link is bursty.
    """
    sources, channels = len(ledger.ages), len(ledger.owners)
    alone, idle = 0.0, channels
    for source in range(sources):
        if links.differs[source] or auction.falloff[source] >= 0:
            return
        alone += _cost_alone(auction, source, links.success[source], rent, ledger)
        idle -= auction.held[source]
    state = _look_ahead(crowding, ledger)
    best, amended, improving = _cost(crowding, auction, ledger), False, True
    while improving:
        improving = False
        for giver in range(NOBODY, sources):
            for taker in range(NOBODY, sources):
                if giver == taker or (idle if giver == NOBODY else auction.held[giver]) == 0:
                    continue
                if taker != NOBODY and auction.held[taker] >= auction.allowance[taker]:
                    continue
                _pass_channel(auction, links, giver, taker)
                cost = _cost(crowding, auction, ledger)
                if cost < best - 1e-9 * abs(best):
                    best, amended, improving = cost, True, True
                    idle += (taker == NOBODY) - (giver == NOBODY)
                else:
                    _pass_channel(auction, links, taker, giver)
    crowding.residual[state] = best - alone - crowding.mean[0]
    crowding.mean[0] += _CENTRING * crowding.residual[state]
    if amended:
        _lay_out(auction, ledger, word)


@inline_kernel
def _cost_alone(
    auction: Auction, source: int, success: float, rent: float, ledger: Ledger
) -> float:
    """What the source planned on: as many channels as it likes, each at the rent."""
    price = auction.price[source] * ledger.channel_energy[0] + rent
    at_stake, held = auction.value[source], 0
    while held < auction.allowance[source] and at_stake * success > price:
        at_stake, held = at_stake * (1 - success), held + 1
    # Less its share of all the rent, so that a drifting rent does not shift every residual.
    return float(at_stake + held * price - rent * len(ledger.owners) / len(ledger.ages))


@inline_kernel
def _look_ahead(crowding: Crowding, ledger: Ledger) -> int:
    """Fill in `ahead`, and return the present state."""
    ages, cap, state = ledger.ages, crowding.cap, 0
    for source in range(len(ages)):
        state = state * cap + min(ages[source], cap) - 1
    for delivered in range(1 << len(ages)):
        after = 0
        for source in range(len(ages)):
            after = after * cap + min(ages[source], cap - 1) * (1 - (delivered >> source & 1))
        crowding.scratch.ahead[delivered] = _DISCOUNT * crowding.residual[after]
    return state


@inline_kernel
def _cost(crowding: Crowding, auction: Auction, ledger: Ledger) -> float:
    """The expected cost to come of the grant in `auction`."""
    mixed, mixture, total = crowding.scratch.ahead, crowding.scratch.mixture, 0.0
    for source in range(len(ledger.ages) - 1, -1, -1):
        miss, half = auction.miss[source], 1 << source
        total += auction.value[source] * miss
        total += auction.price[source] * ledger.channel_energy[0] * auction.held[source]
        for others in range(half):
            mixture[others] = miss * mixed[others] + (1 - miss) * mixed[others + half]
        mixed = mixture
    return float(total + mixture[0])


@inline_kernel
def _pass_channel(auction: Auction, links: Estimates, giver: int, taker: int) -> None:
    if giver != NOBODY:
        auction.held[giver] -= 1
        auction.miss[giver] /= 1 - links.success[giver]
    if taker != NOBODY:
        auction.held[taker] += 1
        auction.miss[taker] *= 1 - links.success[taker]


@inline_kernel
def _lay_out(auction: Auction, ledger: Ledger, word: int) -> None:
    channels = len(ledger.owners)
    start, source, given = pick(word, channels), 0, 0
    for position in range(channels):
        while source < len(ledger.ages) and given == auction.held[source]:
            source, given = source + 1, 0
        owner = source if source < len(ledger.ages) else NOBODY
        ledger.owners[(start + position) % channels] = owner
        given += 1
