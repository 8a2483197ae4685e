"""Learns each link's success from reported outcomes, channel by channel where they differ.

An estimate is a running mean, which starts anew when a CUSUM test sees the link change. A
chi-squared test decides whether the channels differ, and they are then rated optimistically.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from freshslot.arrays import Bools, Floats, Ints
from freshslot.jit import inline_kernel, inner_kernel
from freshslot.links.change_detection import ARRIVAL_EVIDENCE, FAILED, rounded_evidence
from freshslot.outcomes import DELIVERED, LOST
from freshslot.runtime.ledger import Ledger

PRIOR_SUCCESS = 0.75
"""What is assumed of a link before its first outcome: a middling one among those in use."""

# Windows and weights count transmissions. This one gives a success to about 0.01.
_WINDOW = 2000.0
# After a change the estimate is only a guess, which a dozen outcomes should outweigh.
_RESTART_WEIGHT = 12.0
# Each channel sees only a part of the transmissions, so it has a shorter window of its own.
_CHANNEL_WINDOW = 400.0
# The test of the channels takes a pass over them all, so it runs once in so many rounds of them.
_SURVEY_EVERY = 8
# A guess counts as this many transmissions, so that the first outcome does not decide all.
_PRIOR_WEIGHT = 2.0
# A channel is rated this far above its mean over the root of its count, so that each is retried.
_OPTIMISM = 0.7
# Plans divide by a success, and by the chance of a loss.
_LEAST, _MOST = 1e-4, 1 - 1e-6


class Estimates(NamedTuple):
    success: Floats
    """[source]: over the channels it has been using."""
    weight: Floats
    cusum: Ints
    """[source, 2]: the evidence that it has got worse, and that it has got better."""
    differs: Bools
    """[source]: whether the outcomes show that its channels are not alike."""
    priced: Bools
    """Channels of unlike energy are always rated apart, or the dear ones would never be tried."""
    rating: Floats
    """[source, channel]: an optimistic success, kept only where channels differ."""
    best: Floats
    """[source]: no channel is rated above this."""
    tried: Floats
    arrived: Floats
    until_survey: Ints


def new_estimates(sources: int, energy: Sequence[float]) -> Estimates:
    """`energy` has the energy of a transmission on each channel."""
    channels, priced = len(energy), len(set(energy)) > 1
    return Estimates(
        success=np.full(sources, PRIOR_SUCCESS),
        weight=np.full(sources, _PRIOR_WEIGHT),
        cusum=np.zeros((sources, 2), dtype=np.int64),
        differs=np.full(sources, priced),
        priced=np.full(1, priced),
        rating=np.full((sources, channels), PRIOR_SUCCESS),
        best=np.full(sources, PRIOR_SUCCESS),
        tried=np.zeros((sources, channels)),
        arrived=np.zeros((sources, channels)),
        until_survey=np.full(sources, _SURVEY_EVERY * channels, dtype=np.int64),
    )


@inline_kernel
def success_on(links: Estimates, source: int, channel: int) -> float:
    return float(links.rating[source, channel] if links.differs[source] else links.success[source])


@inline_kernel
def plausible_success(links: Estimates, source: int, success: float) -> float:
    """The top of the 95% confidence interval of a `success` that was estimated for the source."""
    return min(success + 2 * math.sqrt(success * (1 - success) / links.weight[source]), _MOST)


@inner_kernel
def learn(links: Estimates, ledger: Ledger) -> None:
    """Take in the known outcomes of the slot just closed."""
    count_by_channel(links, ledger)
    for channel in range(len(ledger.owners)):
        source, outcome = ledger.owners[channel], ledger.outcomes[channel]
        if source >= 0 and (outcome == DELIVERED) | (outcome == LOST):
            learn_transmission(links, source, channel, outcome == DELIVERED)


@inline_kernel
def count_by_channel(links: Estimates, ledger: Ledger) -> None:
    """A loop of its own, with no branch, so that a large cell's many cache misses overlap."""
    for channel in range(len(ledger.owners)):
        source, outcome = ledger.owners[channel], ledger.outcomes[channel]
        arrived = (source >= 0) & (outcome == DELIVERED)
        links.tried[max(source, 0), channel] += arrived | ((source >= 0) & (outcome == LOST))
        links.arrived[max(source, 0), channel] += arrived


@inline_kernel
def learn_transmission(links: Estimates, source: int, channel: int, arrived: bool) -> bool:
    """Call it after `count_by_channel`. Returns whether the link has just been seen to change."""
    changed = _test_for_change(links, source, arrived)
    weight = links.weight[source] = min(links.weight[source] + 1, _WINDOW)
    success = links.success[source] + (arrived - links.success[source]) / weight
    links.success[source] = min(max(success, _LEAST), _MOST)
    links.until_survey[source] -= 1
    if changed or links.until_survey[source] <= 0:
        _survey(links, source, changed)
    if links.differs[source]:
        _rate(links, source, channel)
    else:
        links.best[source] = links.success[source]
    return changed


@inline_kernel
def restart_link(links: Estimates, source: int, success: float) -> None:
    """Start the estimate anew, from a guess."""
    links.success[source], links.weight[source] = success, _RESTART_WEIGHT
    links.best[source] = max(links.best[source], success)
    links.cusum[source, 0] = links.cusum[source, 1] = 0


@inline_kernel
def _test_for_change(links: Estimates, source: int, arrived: bool) -> bool:
    """One CUSUM test is for fewer arrivals than expected, and its mirror image for fewer losses."""
    success, side = links.success[source], int(arrived)
    other_outcome = 1 - success if arrived else success
    links.cusum[source, side] += rounded_evidence(other_outcome)
    links.cusum[source, 1 - side] = max(links.cusum[source, 1 - side] - ARRIVAL_EVIDENCE, 0)
    if links.cusum[source, side] < FAILED:
        return False
    restart_link(links, source, 1 - other_outcome / 2 if arrived else other_outcome / 2)
    return True


@inner_kernel
def _survey(links: Estimates, source: int, changed: bool) -> None:
    """Forget a little, and test whether the channels differ by more than chance."""
    channels = links.tried.shape[1]
    links.until_survey[source] = _SURVEY_EVERY * channels
    tried, arrived = 1.0, 0.5
    for channel in range(channels):
        keep = 1 - _SURVEY_EVERY / _CHANNEL_WINDOW
        if changed:
            keep = min(0.5, _RESTART_WEIGHT / (links.tried[source, channel] + 1))
        links.tried[source, channel] *= keep
        links.arrived[source, channel] *= keep
        tried += links.tried[source, channel]
        arrived += links.arrived[source, channel]
    mean = arrived / tried
    spread = 0.0
    for channel in range(channels):
        count = links.tried[source, channel]
        spread += (links.arrived[source, channel] - mean * count) ** 2 / (count + 1)
    # Chi-squared. To enter it must be three standard deviations high, with more for its long tail
    # at few channels. It leaves only well below its mean, as rated channels are used unevenly.
    excess = spread / (mean * (1 - mean) + 0.01) - (channels - 1)
    bar = -0.4 * channels if links.differs[source] else 4 + 3 * math.sqrt(2 * channels)
    links.differs[source] = links.priced[0] or (channels > 1 and excess > bar)
    if links.differs[source]:
        links.best[source] = 0.0
        for channel in range(channels):
            _rate(links, source, channel)


@inner_kernel
def _rate(links: Estimates, source: int, channel: int) -> None:
    count = links.tried[source, channel] + _PRIOR_WEIGHT
    mean = (links.arrived[source, channel] + _PRIOR_WEIGHT * links.success[source]) / count
    rating = min(mean + _OPTIMISM / math.sqrt(count) * (1 - mean), _MOST)
    links.rating[source, channel] = rating
    links.best[source] = max(links.best[source], rating)
