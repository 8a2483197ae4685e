"""The recommended online scheduler. It needs no statistics, and looks ahead to deadlines.

Each limit has a price. From those prices, its link's estimate and the going rent of a channel,
each source works out what a delivery is worth at each age, and bids that for channels.
"""

from typing import NamedTuple

import numpy as np

from freshslot.arrays import Bools, Floats, Ints
from freshslot.jit import inline_kernel, inner_kernel
from freshslot.lagrangian.dynamic_program import plan_source
from freshslot.runtime.estimates import LONG_WINDOW, Estimates, learn, new_estimates
from freshslot.runtime.ledger import Ledger
from freshslot.runtime.schedulers.adaptive.crowding import Crowding, amend, new_crowding
from freshslot.runtime.schedulers.adaptive.overload import (
    BREAKING_STRAIN,
    Triage,
    give_up,
    greediest,
    is_hopeless,
    new_triage,
    review,
)
from freshslot.runtime.schedulers.adaptive.probing import Probing, count_losses, new_probing
from freshslot.runtime.schedulers.auction import Auction, allocate, new_auction
from freshslot.runtime.schedulers.goals import OBJECTIVE, Goals, cost_at, new_goals
from freshslot.runtime.schedulers.prices import Prices, adjust, first_rent, new_prices
from freshslot.scenario.costs import steering_cost
from freshslot.scenario.model import Scenario

_RENT_WINDOW = 1000.0
_TRANSMISSIONS_A_MATURITY = 250.0


class Outlook(NamedTuple):
    """Each source's latest plan. They are renewed in turn, a few in each slot."""

    values: Floats
    """The value of a delivery, laid out as `Goals.costs`."""
    slope: Floats
    mean_cost: Floats
    energy_price: Floats
    usual_energy: Floats
    """[source]: of one transmission on the channels it has been getting."""
    slots_since: Ints
    due_in: Ints
    rent: Floats
    """[source]: the mean of the best bid that others lost."""
    rent_slots: Ints
    """How many slots of evidence the rents stand for."""


class Adaptive(NamedTuple):
    goals: Goals
    links: Estimates
    auction: Auction
    prices: Prices
    probing: Probing
    triage: Triage
    outlook: Outlook
    crowding: Crowding
    scratch: Floats


def new_adaptive(scenario: Scenario) -> Adaptive:
    sources = len(scenario.sources)
    goals = new_goals(scenario, steering_cost(scenario))
    rent = first_rent(scenario, goals)
    outlook = Outlook(
        values=np.zeros(goals.first_age[-1]),
        slope=np.zeros(sources),
        mean_cost=np.zeros(sources),
        energy_price=np.zeros(sources),
        usual_energy=np.full(sources, np.mean(scenario.energy_by_channel())),
        slots_since=np.zeros(sources, dtype=np.int64),
        due_in=np.zeros(sources, dtype=np.int64),
        rent=np.full(sources, rent),
        rent_slots=np.full(1, 40 * sources // scenario.channels, dtype=np.int64),
    )
    return Adaptive(
        goals=goals,
        links=new_estimates(sources, scenario.energy_by_channel()),
        auction=new_auction(sources, scenario.channels),
        prices=new_prices(scenario, goals, rent),
        probing=new_probing(scenario),
        triage=new_triage(sources),
        outlook=outlook,
        crowding=new_crowding(sources, int(np.diff(goals.first_age).max())),
        scratch=np.zeros(2 * np.diff(goals.first_age).max()),
    )


def unmet(state: Adaptive) -> Bools:
    """Sources that are dead, given up, or under an extra constraint that is beyond reach."""
    found: Bools = (state.probing.gap > 0) | (state.triage.rest > 0)
    for row in np.flatnonzero(state.prices.strain[2 * len(found) :] > BREAKING_STRAIN):
        found |= np.logical_or.reduceat(state.goals.costs[1 + row] != 0, state.goals.first_age[:-1])
    return found


@inner_kernel
def decide(state: Adaptive, ledger: Ledger, word: int) -> None:
    auction, outlook, first_age = state.auction, state.outlook, state.goals.first_age
    for source in range(len(ledger.ages)):
        if outlook.due_in[source] <= 0:
            _renew(state, ledger, source)
        beyond = ledger.ages[source] - (first_age[source + 1] - first_age[source])
        value = outlook.values[first_age[source + 1] - 1 + min(beyond, 0)]
        auction.value[source] = value + max(beyond, 0) * outlook.slope[source]
        auction.price[source] = outlook.energy_price[source]
        auction.tiebreak[source] = ledger.ages[source]
        auction.allowance[source] = len(ledger.owners) * (state.goals.budget[source] > 0)
        if state.probing.gap[source] > 0:
            _bid_for_a_probe(state, source)
    allocate(auction, state.links, ledger, word)
    _follow_rents(outlook, auction)
    if state.crowding.cap:
        amend(state.crowding, auction, state.links, outlook.rent, ledger, word)


@inline_kernel
def _bid_for_a_probe(state: Adaptive, source: int) -> None:
    """One channel when a probe is due, at a bid that rises from the rent until it wins."""
    overdue = state.probing.waited[source] / state.probing.gap[source]
    bid = (state.outlook.rent[source] + state.prices.plan.unit[source]) * overdue
    state.auction.value[source] = bid / state.links.best[source]
    state.auction.price[source] = 0.0
    state.auction.allowance[source] = overdue >= 1


@inline_kernel
def _follow_rents(outlook: Outlook, auction: Auction) -> None:
    rate = 1 / min(outlook.rent_slots[0] / 4 + 1, _RENT_WINDOW)
    outlook.rent_slots[0] += 1
    for source in range(len(outlook.rent)):
        lost_bid = auction.lost_bids[1 if auction.runner_up[0] == source else 0]
        outlook.rent[source] += (lost_bid - outlook.rent[source]) * rate


@inner_kernel
def _renew(state: Adaptive, ledger: Ledger, source: int) -> None:
    """Adjust the source's prices, and plan again."""
    goals, prices, outlook = state.goals, state.prices, state.outlook
    sources, slots = len(ledger.ages), outlook.slots_since[source]
    first, span = goals.first_age[source], goals.first_age[source + 1] - goals.first_age[source]
    # The work of a plan grows with its span, so the work a slot stays level.
    outlook.due_in[source] = span // 2 if slots else 1 + source % (span // 2)
    outlook.slots_since[source] = 0
    _reprice(state, ledger, source, slots)
    for age in range(span):
        cost = goals.costs[OBJECTIVE, first + age]
        for row in range(1, len(goals.costs)):
            cost += prices.price[2 * sources + row - 1] * goals.costs[row, first + age]
        state.scratch[age] = (
            cost + (age >= ledger.deadline[source]) * prices.price[sources + source]
        )
    outlook.energy_price[source] = prices.price[source]
    outlook.mean_cost[source], outlook.slope[source] = plan_source(
        state.scratch[:span],
        outlook.values[first : first + span],
        state.links.success[source],
        prices.price[source] * outlook.usual_energy[source] + outlook.rent[source],
        len(ledger.owners),
        outlook.mean_cost[source],
    )


@inner_kernel
def _reprice(state: Adaptive, ledger: Ledger, source: int, slots: int) -> None:
    prices, triage, links = state.prices, state.triage, state.links
    tolerance = len(ledger.ages) + source
    if state.probing.gap[source] > 0:
        # No price would help a dead link, and a high one would linger after its return.
        prices.used[source] = prices.used[tolerance] = 0.0
        prices.quiet_slots[0] = 0
        return
    if links.weight[source] < LONG_WINDOW:
        # A link estimate that has started anew makes the prices young again too.
        youth = 1 + links.weight[source] / _TRANSMISSIONS_A_MATURITY
        for limit in (source, tolerance):
            prices.maturity[limit] = min(prices.maturity[limit], youth)
        if youth < 2:
            prices.quiet_slots[0] = 0
    ceiling = prices.plan.modest if triage.rest_left[source] else prices.plan.ceiling[tolerance]
    adjust(prices, source, slots, prices.plan.ceiling[source])
    adjust(prices, tolerance, slots, ceiling)
    review(triage, prices, links.success[source], source, slots)
    if prices.level[tolerance] <= prices.plan.modest or prices.debt[tolerance] <= 0:
        return
    deadline, energy = ledger.deadline[source], ledger.channel_energy
    if is_hopeless(prices, links, source, deadline, energy, state.scratch):
        give_up(triage, prices, links.success[source], source, True)
    elif prices.strain[tolerance] > BREAKING_STRAIN:
        victim = greediest(triage, prices, links.success, ledger.deadline, source)
        give_up(triage, prices, links.success[victim], victim, False)
        # Every price was bid up against the victim's, and must find its place again.
        state.outlook.rent_slots[0] = 0
        for limit in range(2 * len(ledger.ages)):
            prices.strain[limit] = prices.maturity[limit] = 0.0


@inner_kernel
def observe(state: Adaptive, ledger: Ledger, word: int) -> None:
    prices, outlook, sources = state.prices, state.outlook, len(ledger.ages)
    learn(state.links, ledger)
    prices.quiet_slots[0] += 1
    for source in range(sources):
        prices.used[sources + source] += ledger.ages[source] > ledger.deadline[source]
        outlook.slots_since[source] += 1
        outlook.due_in[source] -= 1
        state.probing.waited[source] += 1
    count_losses(state.probing, state.links, ledger)
    for channel in range(len(ledger.owners)):
        source, energy = ledger.owners[channel], ledger.channel_energy[channel]
        if source >= 0:
            prices.used[source] += ledger.emissions[channel] * energy
            outlook.usual_energy[source] += (energy - outlook.usual_energy[source]) / 64
    for row in range(1, len(state.goals.costs)):
        limit = 2 * sources + row - 1
        for source in range(sources):
            age = 1 if state.probing.gap[source] > 0 else ledger.ages[source]
            prices.used[limit] += cost_at(state.goals, row, source, age)
        adjust(prices, limit, 1, prices.plan.ceiling[limit])
