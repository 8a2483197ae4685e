"""A likelihood-ratio test of a fall in a counter: late packets, or a restart?

After a restart, the new count would have had to lose every number that it does not show. The less
likely that is on this link, the stronger the evidence that the old count goes on.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import islice
from math import inf, log, nan

from freshslot.links.traces.arrivals import Arrival
from freshslot.links.traces.ordering import NEAR, Habits

HELD = 1_024
"""Packets held back, so that one which was overtaken can still take its place."""

_CLEAR_RESTART = 64
"""When this many numbers come round a second time, the counter has started again."""
_EXCEPTIONS = 0.05
"""The share of copies among late packets, and of late packets among copies."""
_NATS_PER_COPY = 0.3
"""Or else any restart of a link without losses would pass for a copy of its last count."""
_NATS_OF_CLOCK = 6
"""Strong evidence, but no proof, as not every sender keeps to its period."""


def holds(held: Sequence[float], number: float) -> bool:
    position = bisect_left(held, number)
    return position < len(held) and held[position] == number


def lateness(
    lower: float,
    held: Sequence[float],
    habits: Habits,
    newest: Arrival,
    following: Iterator[Arrival],
) -> float:
    """The log odds that `lower`, and the lower numbers that follow it, belong to the `held` count.

    `newest` is the arrival of the highest number, and `following` are those after `lower`.
    """
    high, heard_at, session = newest
    numbers, resumed, elapsed = {lower}, None, nan
    usual = high - min(habits.overtaking, NEAR)
    last, again = lower, 0
    for number, time, code in islice(following, HELD):
        if code > 0 and code != session:
            break
        if code >= 0 and number > high:
            resumed, elapsed = number, time - heard_at
            break
        if code >= 0 and last != number <= usual:
            again += number in numbers or holds(held, number)
            if again >= _CLEAR_RESTART:
                return -inf
            numbers.add(last := number)
    lowest, copies = min(numbers), sum(holds(held, number) for number in numbers)
    is_lone = len(numbers) == 1 and not again and (resumed is not None or not copies)
    if is_lone and lower > max(held[0], high - NEAR):
        return inf
    # Some senders restart from a saved or a random number, so a high start is weak evidence.
    start = max(lowest - held[0], 1)
    odds = min(_surprise(start, habits), 2 + log(start))
    if resumed is not None:
        rise = resumed - high
        odds += _surprise(rise + usual - max(numbers), habits) - _surprise(rise, habits)
        # A new count takes time to pass the old one, while late packets take none.
        taken = (elapsed / (habits.period or nan) - rise) / (high - lowest)
        odds += _NATS_OF_CLOCK * ((abs(taken) < 0.25) - (taken > 0.75))
    fillers = sum(number > held[0] for number in numbers if not holds(held, number))
    odds += _likeness(fillers, copies, habits.success)
    if len(numbers) > 1 and start < NEAR / 4:
        odds -= log(len(held))  # Late packets could have come from anywhere in the count.
    # The prior odds against: a packet is often overtaken by one or two others, and seldom by many.
    distance = log(high - lowest)
    return odds - min(2 + 3 * distance, 8 + distance)


def _surprise(rise: float, habits: Habits) -> float:
    """Minus the log of the chance of a rise: geometric, with a power-law tail for outages."""
    return min((1 - rise) * log(1 - habits.success), 4 + 2 * log(rise))


def _likeness(fillers: int, copies: int, success: float) -> float:
    """Late packets fill gaps and copies do not, while a new count does either by chance."""
    by_chance = copies * log(success) + fillers * log(1 - success)
    as_late = copies * log(_EXCEPTIONS) + fillers * log(1 - _EXCEPTIONS)
    as_copies = copies * (log(1 - _EXCEPTIONS) - _NATS_PER_COPY) + fillers * log(_EXCEPTIONS)
    # Losses come in bursts, so neighbouring numbers are not independent evidence.
    return min(max(as_late, as_copies) - by_chance, 2 * log(1 + fillers + copies))
