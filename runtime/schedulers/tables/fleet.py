"""Runs a fleet table, an index policy, in integers alone, so that exported C decides the same.

Channels go out one by one to the largest gain; of equal gains, to the first source. A gain is the
value of a delivery times the chance that this channel brings it, less the price of its energy.
"""

from typing import NamedTuple

import numpy as np

from freshslot.arrays import Ints
from freshslot.jit import inline_kernel, inner_kernel
from freshslot.outcomes import LOST
from freshslot.random_words import pick, stream_word
from freshslot.runtime.ledger import Ledger
from freshslot.runtime.schedulers.tables.fleet_queues import Queues, new_queues, settle_queues
from freshslot.runtime.schedulers.tables.fleet_sleep import certain_wait
from freshslot.runtime.schedulers.tables.fleet_values import (
    FleetPlan,
    delivery_value,
    find_knot,
    interpolate,
    new_plan,
    weight_at,
)
from freshslot.runtime.schedulers.tables.guard import (
    ROTATION_STREAM,
    Guard,
    new_guard,
    seen_age,
    seen_node,
    seen_row,
    watch,
)
from freshslot.table import fixed_point as fixed
from freshslot.table.entries import NOBODY, PROBABILITY_BITS
from freshslot.table.fleet import FleetTable

# A bid is its gain, with the source's number inverted in these low bits to break ties.
_SOURCE_BITS = 17
_SOURCE_MASK = 2**_SOURCE_BITS - 1


class Bids(NamedTuple):
    value: Ints
    """[source]: the value of a delivery, less what the channels it holds already bring."""
    energy_price: Ints
    held: Ints
    knot: Ints
    """[source]: where its age was last found. Any of its knots would do, more slowly."""
    heap: Ints


class Fleet(NamedTuple):
    plan: FleetPlan
    guard: Guard
    queues: Queues
    retry_age: Ints
    """[source]: it makes no bid below this age. Empty if no source backs off."""
    scratch: Bids


def new_fleet(table: FleetTable) -> Fleet:
    bids = Bids(*np.zeros((5, len(table.scenario.sources)), dtype=np.int64))
    bids.knot[:] = table.first_value[:-1]
    plan = new_plan(table)
    queues = new_queues(plan.queues, table.reserves())
    return Fleet(plan, new_guard(table), queues, 0 * plan.back_off, bids)


def sleep_slots(state: Fleet, ledger: Ledger, source: int) -> int:
    """In how many coming slots the source is certain to make no bid."""
    if state.guard.stand_in[source]:
        return 0  # Its link may be trusted again in any slot, with its true age.
    age = int(ledger.ages[source])
    backing_off = int(state.retry_age[source]) - age if len(state.retry_age) else 0
    return max(certain_wait(state.plan, state.guard, state.queues, source, age), backing_off)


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
        channel, column, actual, row = start + granted, 0, gain, _next_row(state, source)
        channel -= channels * (channel >= channels)
        if not plan.alike:
            channel, actual = _best_free_channel(state, owners, source, row, start)
            column = channel
        # Where channels differ a bid is only a ceiling, and a lower gain waits its turn.
        if actual >= gain:
            owners[channel] = source
            granted += 1
            success = state.guard.plan.success[row, column]
            bids.value[source] -= (bids.value[source] * success) >> PROBABILITY_BITS
            bids.held[source] += 1
            actual = _gain(bids, source, plan.best_success[_next_row(state, source)], plan.cheapest)
            actual *= bids.held[source] < min(ledger.allowance[source], plan.most_channels[source])
        if actual > 0:
            heap[0] = _bid(actual, source)
        else:
            bidders -= 1
            heap[0] = heap[bidders]
        _sift_down(heap, 0, bidders)


@inline_kernel
def _open_bids(state: Fleet, ledger: Ledger) -> int:
    plan, bids, price, bidders = state.plan, state.scratch, state.queues.price, 0
    for source in range(len(ledger.ages)):
        age = min(seen_age(state.guard, ledger, source), fixed.OLDEST)
        node = seen_node(state.guard, source)
        bids.value[source] = delivery_value(plan, price, source, node, age, bids.knot)
        above_floor = (price[source] * plan.energy_unit[source]) >> fixed.PRICE_BITS
        bids.energy_price[source], bids.held[source] = plan.energy_floor[source] + above_floor, 0
        gain = _gain(bids, source, plan.best_success[seen_row(state.guard, source)], plan.cheapest)
        if len(state.retry_age):
            gain *= ledger.ages[source] >= state.retry_age[source]
        bids.heap[bidders] = _bid(gain, source)
        bidders += (gain > 0) & (ledger.allowance[source] > 0)
    for position in range(bidders // 2 - 1, -1, -1):
        _sift_down(bids.heap, position, bidders)
    return int(bidders)


@inline_kernel
def _next_row(state: Fleet, source: int) -> int:
    """The row whose success a further channel has. It matters only if those held all fail."""
    automata, row = state.guard.plan, seen_row(state.guard, source)
    if len(state.guard.node) == 0 or state.scratch.held[source] == 0:
        return row
    losses = min(state.scratch.held[source], automata.next_node.shape[1] - 1)
    return int(automata.first_node[source] + automata.next_node[row, losses, 0])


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
def _best_free_channel(
    state: Fleet, owners: Ints, source: int, row: int, start: int
) -> tuple[int, int]:
    """Of those it gains from, the one whose gain is most above what others would pay."""
    plan, channels = state.plan, len(owners)
    best, best_gain, best_surplus = 0, 0, 0
    for step in range(channels):
        channel = start + step - channels * (start + step >= channels)
        if owners[channel] == NOBODY:
            success = state.guard.plan.success[row, channel]
            gain = _gain(state.scratch, source, success, plan.energy[channel])
            surplus = gain - plan.channel_prices[channel]
            if gain > 0 and (best_gain == 0 or surplus > best_surplus):
                best, best_gain, best_surplus = channel, gain, surplus
    return best, best_gain


@inner_kernel
def observe(state: Fleet, ledger: Ledger, word: int) -> None:
    plan, used, sources = state.plan, state.queues.used, len(ledger.ages)
    watch(state.guard, ledger, word)
    for channel in range(len(ledger.owners)):
        if ledger.owners[channel] >= 0:
            used[ledger.owners[channel]] += ledger.emissions[channel] * plan.energy[channel]
    for source in range(sources):
        age = min(seen_age(state.guard, ledger, source), fixed.OLDEST)
        used[sources + source] += age > plan.deadline[source]
    for row in range(len(used) - 2 * sources):
        for source in range(sources):
            age = min(seen_age(state.guard, ledger, source), fixed.OLDEST)
            knot = find_knot(plan, source, age, state.scratch.knot[source])
            used[2 * sources + row] += interpolate(
                plan.usage, knot, row, weight_at(plan, knot, age)
            )
    settle_queues(plan.queues, state.queues, sources)
    for channel in range(len(ledger.owners) if len(state.retry_age) else 0):
        source = ledger.owners[channel]
        if source >= 0:
            age = ledger.ages[source]
            lost = age > 1 and ledger.outcomes[channel] == LOST
            state.retry_age[source] = lost * min(age + plan.back_off[source] - 1, fixed.OLDEST)
