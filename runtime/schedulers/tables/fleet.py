"""Runs a fleet table, in integers alone, so that exported C makes the same decisions.

Channels go out one by one to the largest gain; of equal gains, to the first source.
"""

from typing import NamedTuple

import numpy as np

from freshslot.arrays import Ints
from freshslot.jit import inline_kernel, inner_kernel
from freshslot.random_words import pick, stream_word
from freshslot.runtime.ledger import Ledger
from freshslot.runtime.schedulers.tables.guard import (
    ROTATION_STREAM,
    Guard,
    new_guard,
    seen_age,
    watch,
)
from freshslot.table import fixed_point as fixed
from freshslot.table.entries import NOBODY, PROBABILITY_BITS
from freshslot.table.fixed_point import price_at
from freshslot.table.fleet import FleetTable

# A bid is its gain, with the source's number inverted in these low bits to break ties.
_SOURCE_BITS = 17
_SOURCE_MASK = 2**_SOURCE_BITS - 1
_OLDEST = 2**31 - 1


class FleetPlan(NamedTuple):
    alike: bool
    cheapest: int
    best_success: Ints
    deadline: Ints
    first_value: Ints
    values: Ints
    urgency: Ints
    slope: Ints
    energy: Ints
    channel_prices: Ints
    energy_unit: Ints
    usage: Ints
    queues: Ints


class Queues(NamedTuple):
    level: Ints
    price: Ints
    debt: Ints
    used: Ints
    rest: Ints
    phase: Ints


class Bids(NamedTuple):
    value: Ints
    """[source]: the value of a delivery, less what the channels it holds already bring."""
    energy_price: Ints
    heap: Ints


class Fleet(NamedTuple):
    plan: FleetPlan
    guard: Guard
    queues: Queues
    scratch: Bids


def new_fleet(table: FleetTable) -> Fleet:
    sources = table.scenario.sources
    plan = FleetPlan(
        table.scenario.channels_alike,
        int(table.energy.min()),
        table.success.max(axis=1),
        np.array([source.deadline or _OLDEST for source in sources], dtype=np.int64),
        *(np.ascontiguousarray(getattr(table, name)) for name in FleetPlan._fields[4:]),
    )
    level, price, debt, used, rest = np.zeros((5, len(table.queues)), dtype=np.int64)
    queues = Queues(level, price, debt, used, rest, phase=np.zeros(1, dtype=np.int64))
    queues.level[:] = table.queues[:, fixed.START]
    queues.price[:] = [price_at(start) for start in level.tolist()]
    bids = Bids(*np.zeros((3, len(sources)), dtype=np.int64))
    return Fleet(plan, new_guard(table), queues, bids)


@inner_kernel
def decide(state: Fleet, ledger: Ledger, word: int) -> None:
    plan, bids, heap, owners = state.plan, state.scratch, state.scratch.heap, ledger.owners
    bidders = _open_bids(state, ledger)
    channels, granted = len(owners), 0
    for channel in range(channels):
        owners[channel] = NOBODY
    start = pick(stream_word(word, ROTATION_STREAM), channels)
    while bidders > 0 and granted < channels:
        source, gain = _SOURCE_MASK - (heap[0] & _SOURCE_MASK), heap[0] >> _SOURCE_BITS
        channel, column, actual = start + granted, 0, gain
        channel -= channels * (channel >= channels)
        if not plan.alike:
            channel, actual = _best_free_channel(state, owners, source, start)
            column = channel
        # Where channels differ a bid is only a ceiling, and a lower gain waits its turn.
        if actual >= gain:
            owners[channel] = source
            granted += 1
            success = state.guard.plan.success[source, column]
            bids.value[source] -= (bids.value[source] * success) >> PROBABILITY_BITS
            actual = _gain(bids, source, plan.best_success[source], plan.cheapest)
        if actual > 0:
            heap[0] = _bid(actual, source)
        else:
            bidders -= 1
            heap[0] = heap[bidders]
        _sift_down(heap, 0, bidders)


@inline_kernel
def _open_bids(state: Fleet, ledger: Ledger) -> int:
    plan, bids, price = state.plan, state.scratch, state.queues.price
    sources, bidders = len(ledger.ages), 0
    for source in range(sources):
        age = min(seen_age(state.guard, ledger, source), _OLDEST)
        position = plan.first_value[source] + age - 1
        at = min(position, plan.first_value[source + 1] - 1)
        value = plan.values[at] + (position - at) * plan.slope[source]
        value += (price[sources + source] * plan.urgency[0, at]) >> fixed.PRICE_BITS
        for row in range(1, len(plan.urgency)):
            value += (price[2 * sources + row - 1] * plan.urgency[row, at]) >> fixed.PRICE_BITS
        bids.value[source] = min(max(value, 0), fixed.LARGEST_VALUE)
        bids.energy_price[source] = (price[source] * plan.energy_unit[source]) >> fixed.PRICE_BITS
        gain = _gain(bids, source, plan.best_success[source], plan.cheapest)
        bids.heap[bidders] = _bid(gain, source)
        bidders += gain > 0
    for position in range(bidders // 2 - 1, -1, -1):
        _sift_down(bids.heap, position, bidders)
    return int(bidders)


@inline_kernel
def _gain(bids: Bids, source: int, success: int, energy: int) -> int:
    worth = bids.value[source] * success - bids.energy_price[source] * energy
    return int(max(worth, 0) >> PROBABILITY_BITS)


@inline_kernel
def _bid(gain: int, source: int) -> int:
    return int((gain << _SOURCE_BITS) | (_SOURCE_MASK - source))


@inline_kernel
def _sift_down(heap: Ints, position: int, size: int) -> None:
    bid = heap[position]
    while 2 * position + 1 < size:
        child = 2 * position + 1
        child += heap[min(child + 1, size - 1)] > heap[child]
        if heap[child] <= bid:
            break
        heap[position] = heap[child]
        position = child
    heap[position] = bid


@inline_kernel
def _best_free_channel(state: Fleet, owners: Ints, source: int, start: int) -> tuple[int, int]:
    """Of those it gains from, the one whose gain is most above what others would pay."""
    plan, channels = state.plan, len(owners)
    best, best_gain, best_surplus = 0, 0, 0
    for step in range(channels):
        channel = start + step - channels * (start + step >= channels)
        if owners[channel] == NOBODY:
            success = state.guard.plan.success[source, channel]
            gain = _gain(state.scratch, source, success, plan.energy[channel])
            surplus = gain - plan.channel_prices[channel]
            if gain > 0 and (best_gain == 0 or surplus > best_surplus):
                best, best_gain, best_surplus = channel, gain, surplus
    return best, best_gain


@inner_kernel
def observe(state: Fleet, ledger: Ledger, word: int) -> None:
    plan, queues, sources = state.plan, state.queues, len(ledger.ages)
    watch(state.guard, ledger, word)
    for channel in range(len(ledger.owners)):
        if ledger.owners[channel] >= 0:
            queues.used[ledger.owners[channel]] += ledger.emissions[channel] * plan.energy[channel]
    for source in range(sources):
        age = min(seen_age(state.guard, ledger, source), _OLDEST)
        queues.used[sources + source] += age > plan.deadline[source]
        for row in range(len(plan.usage)):
            at = min(plan.first_value[source] + age, plan.first_value[source + 1]) - 1
            queues.used[2 * sources + row] += plan.usage[row, at]
    for queue in range(queues.phase[0], len(queues.level), fixed.SETTLE_EVERY):
        if _settle(plan.queues, queues, queue) and sources <= queue < 2 * sources:
            _give_up(plan.queues, queues, queue, sources)
    queues.phase[0] = (queues.phase[0] + 1) & (fixed.SETTLE_EVERY - 1)


@inline_kernel
def _settle(rules: Ints, queues: Queues, queue: int) -> bool:
    """Returns whether the price has reached its ceiling."""
    excess = queues.used[queue] * rules[queue, fixed.STEP] - rules[queue, fixed.DRAIN]
    queues.used[queue] = 0
    if queues.rest[queue] > 0:
        queues.rest[queue] -= 1
        return False
    debt = min(max(queues.debt[queue] + excess, 0), fixed.MOST_DEBT)
    repayment = min(debt, fixed.MOST_DEBT_REPAID) >> rules[queue, fixed.REPAY_SHIFT]
    level = min(max(queues.level[queue] + excess + repayment, 0), rules[queue, fixed.CEILING])
    queues.level[queue], queues.debt[queue], queues.price[queue] = level, debt, price_at(level)
    return bool(level == rules[queue, fixed.CEILING])


@inner_kernel
def _give_up(rules: Ints, queues: Queues, queue: int, sources: int) -> None:
    """No price buys this tolerance, so stop bidding the others out of theirs.

    Their prices were bid up against it, and would now starve it, so they start over too.
    """
    queues.rest[queue] = fixed.REST
    for other in range(len(rules)):
        queues.level[other] = min(queues.level[other], rules[other, fixed.START])
        queues.price[other] = price_at(queues.level[other])
    for tolerance in range(sources, 2 * sources):
        queues.debt[tolerance] = 0
