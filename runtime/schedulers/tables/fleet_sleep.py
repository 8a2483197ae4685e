"""How long a source may sleep under a fleet table, by interval arithmetic on its coming bids.

A source gets a channel only if it gains from one. While it is idle its age and node move in a known
way, and each price can move only so fast. So the table needs no rule to honour the sleep.
"""

from bisect import bisect_left

import numpy as np

from freshslot.lagrangian.multipliers import MOST_DEBT, MOST_DEBT_REPAID
from freshslot.runtime.schedulers.tables.fleet_queues import Queues
from freshslot.runtime.schedulers.tables.fleet_values import (
    AGE,
    ENTRY,
    SLOPE,
    FleetPlan,
    find_knot,
    interpolate,
    weight_at,
)
from freshslot.runtime.schedulers.tables.guard import Guard, seen_node
from freshslot.table import fixed_point as fixed
from freshslot.table.automata import MOST_NODES
from freshslot.table.entries import PROBABILITY_BITS

LONGEST_SLEEP = 2**24
"""In slots. A source that would never bid is asked again after this."""


def certain_wait(plan: FleetPlan, guard: Guard, queues: Queues, source: int, age: int) -> int:
    """The coming slots in which a trusted source of this age gains from no channel."""
    outlook, node = _Outlook(plan, queues, source, age), seen_node(guard, source)
    first_row = int(guard.plan.first_node[source]) if len(guard.node) else source
    # Slot by slot, until its queues have been settled and its node has come to rest.
    for slot in range(fixed.SETTLE_EVERY + MOST_NODES):
        if outlook.may_bid(slot, slot, node, first_row + node):
            return slot
        after = int(guard.plan.next_node[first_row + node, 0, 0]) if len(guard.node) else 0
        if after == node and slot >= fixed.SETTLE_EVERY:
            break
        node = after
    else:
        return slot

    def may_bid_by(last: int) -> bool:
        return outlook.may_bid(slot, last, node, first_row + node)

    end = 2 * slot
    while end < LONGEST_SLEEP and not may_bid_by(end):
        end *= 2
    return bisect_left(range(min(end, LONGEST_SLEEP)), True, lo=end // 2, key=may_bid_by)


class _Outlook:
    """Slots count from the coming one, which is 0."""

    def __init__(self, plan: FleetPlan, queues: Queues, source: int, age: int) -> None:
        self._plan, self._queues, self._source, self._age = plan, queues, source, age
        sources = len(plan.deadline)
        self._priced = [sources + source, *range(2 * sources, len(queues.level))]
        uses = plan.usage[:, ::2]
        self._least_use = np.minimum.reduceat(uses, plan.first_knot[:-1]).sum(axis=0).tolist()
        self._most_use = np.maximum.reduceat(uses, plan.first_knot[:-1]).sum(axis=0).tolist()
        # If any tolerance is given up, every price falls back to where it started.
        tolerances = slice(sources, 2 * sources)
        rules, step = plan.queues[tolerances], plan.queues[tolerances, fixed.STEP]
        rise = step + (MOST_DEBT_REPAID >> rules[:, fixed.REPAY_SHIFT])
        room = rules[:, fixed.CEILING] - queues.level[tolerances] - queues.used[tolerances] * step
        self._before_any_restart = int((room // rise.clip(min=1))[step > 0].min(initial=2**62))

    def may_bid(self, first: int, last: int, node: int, row: int) -> bool:
        """Whether the source could gain from a channel in any of these slots."""
        plan, source = self._plan, self._source
        least, _ = self._prices(source, first, last)
        above_floor = (least * int(plan.energy_unit[source])) >> fixed.PRICE_BITS
        cost = (int(plan.energy_floor[source]) + above_floor) * plan.cheapest
        value = min(self._largest_value(first, last, node), fixed.LARGEST_VALUE)
        return (value * int(plan.best_success[row]) - cost) >> PROBABILITY_BITS > 0

    def _largest_value(self, first: int, last: int, node: int) -> int:
        plan, source = self._plan, self._source
        youngest, oldest = (min(self._age + slot, fixed.OLDEST) for slot in (first, last))
        start = find_knot(plan, source, youngest, plan.first_knot[source])
        end = find_knot(plan, source, oldest, start)
        inner = ((knot, int(plan.knots[knot, AGE])) for knot in range(start + 1, end + 1))
        prices = [self._prices(queue, first, last) for queue in self._priced]
        values = []
        for knot, age in {(start, youngest), *inner, (end, oldest)}:
            at, weight = plan.knots[knot, ENTRY] + node, weight_at(plan, knot, age)
            value = interpolate(plan.entries, at, 0, weight)
            value += int((age - plan.knots[knot, AGE]) * plan.knots[knot, SLOPE])
            for row, (least, most) in enumerate(prices, 1):
                # Between the ages looked at, rounding can add 1 to each figure.
                urgency = interpolate(plan.entries, at, row, weight) + (last > first)
                value += (max(least * urgency, most * urgency) >> fixed.PRICE_BITS) + (last > first)
            values.append(value + (last > first))
        return max(values)

    def _prices(self, queue: int, first: int, last: int) -> tuple[int, int]:
        """The least and the most that a queue's price can be in these slots."""
        queues, sources = self._queues, len(self._plan.deadline)
        step, drain, start, ceiling, shift, least_debt, _, alarm = self._plan.queues[queue].tolist()
        level, debt, used = (int(each[queue]) for each in (queues.level, queues.debt, queues.used))
        wait = (queue - int(queues.phase[0])) % fixed.SETTLE_EVERY
        settlements = (last - wait - 1) // fixed.SETTLE_EVERY + 1
        if queue < sources:
            least_used, most_used = used * (first > wait), used
        elif queue < 2 * sources:
            overdue = self._age + last - int(self._plan.deadline[self._source])
            least_used, most_used = 0, used + min(max(overdue, 0), last)
        else:
            least_used = min(used, 0) + last * min(self._least_use[queue - 2 * sources], 0)
            most_used = max(used, 0) + last * max(self._most_use[queue - 2 * sources], 0)
        most_excess = most_used * step + settlements * max(-drain, 0)
        repaid = min(max(debt, 0) + most_excess, MOST_DEBT_REPAID) >> shift
        most = level + most_excess + settlements * repaid
        most += fixed.ALARM_GAIN * (max(debt + most_excess, alarm) - max(debt, alarm))
        # The debt may stop at its limit, and so may the level, before they start to fall.
        owed = min(debt + least_used * step, MOST_DEBT)
        least = level + least_used * step + fixed.ALARM_GAIN * (max(owed, alarm) - max(debt, alarm))
        if last >= self._before_any_restart:
            least = min(least, level, start)
        least = min(least, ceiling) + settlements * ((least_debt >> shift) - max(drain, 0))
        least -= fixed.ALARM_GAIN * min(max(owed - alarm, 0), settlements * max(drain, 0))
        return fixed.price_at(max(least, 0)), fixed.price_at(min(most, max(ceiling, level)))
