"""Gives up tolerances that cannot be met, so that their prices do not starve the other sources.

A source that is given up is still served, at a modest price, and is tried again later.
"""

import math
from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.jit import inner_kernel
from freshslot.lagrangian.dynamic_program import plan_source
from freshslot.runtime.estimates import Estimates
from freshslot.runtime.schedulers.prices import Prices, set_level

BREAKING_STRAIN = 5.0
"""At its highest price, a limit exceeded by this many levels more is beyond reach."""

_SHORT_REST, _FIRST_REST, _LONGEST_REST = 500, 200_000, 3_200_000
_CLEARLY_BETTER = 1.3
_BENEFIT_OF_DOUBT = 3.0


class Triage(NamedTuple):
    rest_left: Ints
    """[source]: slots until its tolerance is tried again; 0 unless it is given up."""
    rest: Ints
    """[source]: the length of its last rest; 0 once it is back within its tolerance."""
    success_then: Floats


def new_triage(sources: int) -> Triage:
    counts = np.zeros((2, sources), dtype=np.int64)
    return Triage(counts[0], counts[1], np.zeros(sources))


@inner_kernel
def review(triage: Triage, prices: Prices, success: float, source: int, slots: int) -> None:
    """Let a source that was given up try again when its time is up or its link is better."""
    limit = len(triage.rest) + source
    if triage.rest_left[source] > 0:
        better = success > _CLEARLY_BETTER * triage.success_then[source] + 0.02
        triage.rest_left[source] = 0 if better else max(triage.rest_left[source] - slots, 0)
        # It could not have done otherwise, so it owes next to nothing.
        prices.debt[limit] = min(prices.debt[limit], 1.0)
        prices.strain[limit] = 0.0
    if prices.debt[limit] <= 0:
        triage.rest_left[source] = triage.rest[source] = 0


@inner_kernel
def is_hopeless(
    prices: Prices, links: Estimates, source: int, deadline: int, energy: Floats, scratch: Floats
) -> bool:
    """Whether the tolerance would be missed with every channel, and a link rated generously.

    If the least priced cost of energy and violations is above the priced limits, no policy keeps
    both. `scratch` has room for twice the source's ages.
    """
    limit, ages = len(links.success) + source, deadline + 2
    success = links.best[source]
    doubt = math.sqrt((success * (1 - success) + 0.01) / links.weight[source])
    success = min(success + _BENEFIT_OF_DOUBT * doubt, 1 - 1e-9)
    tolerance = prices.plan.target[limit]
    if (1 - success) ** (len(energy) * deadline) > tolerance + 1e-8:
        return True
    cheapest = energy[0]
    for channel in range(len(energy)):
        cheapest = min(cheapest, energy[channel])
    for age in range(ages):
        scratch[age] = age >= deadline
    ratio = prices.price[source] / prices.price[limit]
    least, _ = plan_source(
        scratch[:ages], scratch[ages : 2 * ages], success, ratio * cheapest, len(energy), 0.0
    )
    return bool(min(least, 1.0) > ratio * prices.plan.target[source] + tolerance + 1e-8)


@inner_kernel
def greediest(
    triage: Triage, prices: Prices, success: Floats, deadline: Ints, strained: int
) -> int:
    """Of the sources with high prices, the one whose tolerance takes most transmissions."""
    sources = len(triage.rest)
    victim, most = strained, 0.0
    for source in range(sources):
        limit = sources + source
        if triage.rest_left[source] == 0 and prices.level[limit] > prices.plan.modest:
            tries = math.log(max(prices.plan.target[limit], 1e-12)) / math.log1p(-success[source])
            if tries / deadline[source] > most:
                victim, most = source, tries / deadline[source]
    return victim


@inner_kernel
def give_up(triage: Triage, prices: Prices, success: float, source: int, hopeless: bool) -> None:
    """A hopeless source is soon looked at again, as that costs the others nothing."""
    limit = len(triage.rest) + source
    fall = max(prices.level[limit] - prices.plan.modest, 0.0)
    set_level(prices, limit, prices.level[limit] - fall)
    if fall > 1:
        # Its energy price rose with its tolerance's, and would now silence it.
        set_level(prices, source, max(prices.level[source] - fall, 0.0))
        prices.maturity[source] = 0.0
    rest = min(max(2 * triage.rest[source], _FIRST_REST), _LONGEST_REST)
    triage.rest_left[source] = triage.rest[source] = _SHORT_REST if hopeless else rest
    triage.success_then[source] = success
