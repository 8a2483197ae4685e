"""A running fleet table's virtual queues, whose levels are the multipliers of its limits."""

from typing import NamedTuple

import numpy as np

from freshslot.arrays import Ints
from freshslot.jit import inline_kernel, inner_kernel
from freshslot.lagrangian.multipliers import update_multiplier
from freshslot.table import fixed_point as fixed
from freshslot.table.fixed_point import price_at


class Queues(NamedTuple):
    """Energy by source, tolerance by source, then the extra constraints."""

    level: Ints
    price: Ints
    debt: Ints
    used: Ints
    """Since the queue was last settled."""
    rest: Ints
    """The settlements for which a tolerance that was given up is still left alone."""
    phase: Ints
    """One number: the first of the queues that the next slot settles."""


def new_queues(rules: Ints, reserves: Ints) -> Queues:
    level, price, debt, used, rest = np.zeros((5, len(rules)), dtype=np.int64)
    level[:], debt[: len(reserves)] = rules[:, fixed.START], reserves
    price[:] = [price_at(start) for start in level.tolist()]
    return Queues(level, price, debt, used, rest, phase=np.zeros(1, dtype=np.int64))


@inline_kernel
def settle_queues(rules: Ints, queues: Queues, sources: int) -> None:
    """Settle those whose turn it is."""
    for queue in range(queues.phase[0], len(queues.level), fixed.SETTLE_EVERY):
        if _settle(rules, queues, queue) and sources <= queue < 2 * sources:
            _give_up(rules, queues, queue, sources)
    queues.phase[0] = (queues.phase[0] + 1) & (fixed.SETTLE_EVERY - 1)


@inline_kernel
def _settle(rules: Ints, queues: Queues, queue: int) -> bool:
    """Returns whether the price has reached its ceiling."""
    excess = queues.used[queue] * rules[queue, fixed.STEP] - rules[queue, fixed.DRAIN]
    queues.used[queue] = 0
    if queues.rest[queue] > 0:
        queues.rest[queue] -= 1
        return False
    level, debt = update_multiplier(
        queues.level[queue],
        queues.debt[queue],
        excess,
        rules[queue, fixed.REPAY_SHIFT],
        rules[queue, fixed.LEAST_DEBT],
        rules[queue, fixed.CEILING],
    )
    alarm = rules[queue, fixed.ALARM]
    level += fixed.ALARM_GAIN * (max(debt, alarm) - max(queues.debt[queue], alarm))
    level = min(max(level, 0), rules[queue, fixed.CEILING])
    queues.level[queue], queues.debt[queue], queues.price[queue] = level, debt, price_at(level)
    return bool(level == rules[queue, fixed.CEILING])


@inner_kernel
def _give_up(rules: Ints, queues: Queues, queue: int, sources: int) -> None:
    """No price buys this tolerance, so stop bidding the others out of theirs.

    Their prices were bid up against it, and would now starve it, so they start over too.
    """
    queues.rest[queue] = rules[queue, fixed.REST]
    for other in range(len(rules)):
        queues.level[other] = min(queues.level[other], rules[other, fixed.START])
        queues.price[other] = price_at(queues.level[other])
    for tolerance in range(sources, 2 * sources):
        queues.debt[tolerance] = 0
