"""round-robin, max-age and whittle: one channel a source, in order of an index.

None of them knows of deadlines. A source sits out while it is ahead of its energy budget.
"""

from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats
from freshslot.jit import inner_kernel
from freshslot.random_words import pick
from freshslot.runtime.estimates import Estimates, learn, new_estimates
from freshslot.runtime.ledger import Ledger
from freshslot.runtime.schedulers.auction import Auction, allocate, new_auction
from freshslot.runtime.schedulers.goals import budgets
from freshslot.scenario.model import Scenario

ROUND_ROBIN, MAX_AGE, WHITTLE = range(3)

# Unspent energy is kept for this many transmissions, so that a late turn does not waste it.
_SAVINGS = 8.0


class BaselinePlan(NamedTuple):
    rule: int
    weight: Floats
    budget: Floats
    blind: Estimates
    """Never updated: the auction then ranks by index alone, and takes channels as they come."""


class Baseline(NamedTuple):
    plan: BaselinePlan
    links: Estimates
    auction: Auction
    credit: Floats
    waited: Floats
    """[source]: how many channels have gone by since its last turn."""


def new_baseline(scenario: Scenario, rule: int) -> Baseline:
    sources, count = scenario.sources, len(scenario.sources)
    plan = BaselinePlan(
        rule=rule,
        weight=np.array([source.weight for source in sources], dtype=float),
        budget=budgets(scenario),
        blind=new_estimates(count, [1.0]),
    )
    return Baseline(
        plan=plan,
        links=new_estimates(count, scenario.energy_by_channel()),
        auction=new_auction(count, scenario.channels),
        credit=plan.budget.copy(),
        waited=np.arange(count, 0, -1, dtype=float),
    )


@inner_kernel
def decide(state: Baseline, ledger: Ledger, word: int) -> None:
    plan, auction = state.plan, state.auction
    for source in range(len(ledger.ages)):
        age, success = float(ledger.ages[source]), state.links.success[source]
        if plan.rule == ROUND_ROBIN:
            auction.value[source] = state.waited[source]
        elif plan.rule == MAX_AGE:
            auction.value[source] = age
        else:
            auction.value[source] = plan.weight[source] * age * (success * (age - 1) + 2) / 2
        auction.tiebreak[source] = state.waited[source]
        auction.allowance[source] = state.credit[source] > 0 and ledger.allowance[source] > 0
    allocate(auction, plan.blind, ledger, word)


@inner_kernel
def observe(state: Baseline, ledger: Ledger, word: int) -> None:
    learn(state.links, ledger)
    channels = len(ledger.owners)
    start = pick(word, channels)
    for source in range(len(ledger.ages)):
        state.waited[source] += channels
    dearest = 0.0
    for channel in range(channels):
        source = ledger.owners[channel]
        dearest = max(dearest, ledger.channel_energy[channel])
        if source >= 0:
            state.credit[source] -= ledger.emissions[channel] * ledger.channel_energy[channel]
            # Channels go out from `start` on, so this keeps the order of the round.
            state.waited[source] = channels - (channel - start) % channels
    for source in range(len(ledger.ages)):
        credit = min(state.credit[source], _SAVINGS * dearest)
        state.credit[source] = credit + state.plan.budget[source]
