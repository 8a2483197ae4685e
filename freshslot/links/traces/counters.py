"""The gap rule: finds the lost packets of one link as the gaps in its sequence numbers."""

from bisect import insort
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from functools import lru_cache, partial
from itertools import pairwise, tee
from math import copysign, inf, nan

from freshslot.links.traces.arrivals import Arrival
from freshslot.links.traces.falls import HELD, holds, lateness
from freshslot.links.traces.ordering import NEAR, Habits
from freshslot.links.traces.records import BREAK, Packets, Route

_CLEAR_ODDS = 7.0
"""In nats: about a thousand to one."""
_LEAST_REPEAT_SECONDS = 0.5
"""Copies closer in time are one transmission that several gateways heard."""


class GapRule:
    """A skipped number is a loss, and a repeated one a duplicate.

    A lower number is a late packet if the log odds of that are above `bar`, and otherwise a
    restart. A lone number far ahead of the count is early, or else damaged.
    """

    def __init__(self, link: Route, habits: Habits, max_gap: float, bar: float = 0) -> None:
        self.events: Counter[str] = Counter()
        self.gaps: Counter[int] = Counter()
        """How many there are of each length."""
        self.copies: Counter[int] = Counter()
        """How many frames were heard at least twice, three times and so on."""
        self.delivered = self.stretches = 0
        self.close_calls: set[float] = set()
        """Each value of `bar`, high or low, that would read some fall the other way."""
        self._habits, self._max_gap, self._bar = habits, max_gap, bar
        # Short runs recur, and are quicker to look up than to make.
        self._run = lru_cache(maxsize=128)(partial(Packets, *link))
        self._held: list[float] = []
        self._early: deque[float] = deque(maxlen=NEAR)
        self._first_sent, self._last_sent = inf, -inf
        self._after = BREAK
        self._is_released = False

    @property
    def sent(self) -> int:
        return self.delivered + sum(length * count for length, count in self.gaps.items())

    def packets(self, arrivals: Iterable[Arrival]) -> Iterator[list[Packets]]:
        """Runs of packets with one fate, some at a time."""
        held, (arrivals,) = self._held, tee(arrivals, 1)
        high, heard_at, current, copies, excused = -inf, nan, 0.0, 1, False
        is_announced = False  # The sender's own log shows that its session is one count.
        for number, time, session in arrivals:
            if session != current and session:
                if current and abs(session) != current:
                    self.events["restarts"] += 1
                    yield self._close()
                    high = -inf
                if abs(session) != current:
                    current, is_announced = abs(session), session < 0
                if session < 0:
                    self._first_sent = min(self._first_sent, number)
                    self._last_sent = max(self._last_sent, number)
                    continue
            if number == high:
                self.events["duplicates"] += 1
                if not time - heard_at < _LEAST_REPEAT_SECONDS:
                    heard_at, copies = time, copies + 1
                    self.copies[copies] += 1
                continue
            if number < high:
                if not (excused or is_announced) and self._last_was_early(number):
                    self.events["stray numbers"] += 1
                    self._early.append(held.pop())
                    if number == held[-1]:
                        self.events["duplicates"] += 1
                        held.pop()
                elif (
                    excused
                    or is_announced
                    or self._habits.explain(high, number)
                    or (excused := self._goes_on(number, (high, heard_at, current), arrivals))
                ):
                    self._insert(number)
                    continue
                else:
                    self.events["restarts"] += 1
                    yield self._close()
            held.append(number)
            high, heard_at, copies, excused = number, time, 1, False
            if len(held) > 2 * HELD:
                yield self._release(keep=HELD)
        yield self._close()

    def _last_was_early(self, number: float) -> bool:
        """Whether the count returns from one far number to where it was before it."""
        if len(self._held) < 2:
            return False
        before, high = self._held[-2:]
        return 0 <= number - before <= NEAR * self._habits.usual_rise < high - number

    def _goes_on(self, lower: float, newest: Arrival, arrivals: Iterator[Arrival]) -> bool:
        odds = lateness(lower, self._held, self._habits, newest, tee(arrivals)[1])
        if abs(odds) < _CLEAR_ODDS:
            self.close_calls.add(copysign(_CLEAR_ODDS, odds))
        return odds > self._bar

    def _insert(self, number: float) -> None:
        first = self._held[0]
        earliest = first if self._is_released else min(first - NEAR, self._first_sent)
        if holds(self._held, number):
            self.events["duplicates"] += 1
        elif number < earliest:
            self.events["stray numbers"] += 1
        else:
            self.events["late packets"] += 1
            insort(self._held, number)

    def _close(self) -> list[Packets]:
        """End a stretch, in which the numbers belong to one count."""
        last = self._held[-1] if self._held else self._first_sent - 1
        runs = self._release(keep=0)
        if self._last_sent > last:
            self._add_losses(runs, int(self._last_sent - last))
        self.stretches += 1
        self._early.clear()
        self._is_released = False
        self._first_sent, self._last_sent, self._after = inf, -inf, BREAK
        return runs

    def _release(self, keep: int) -> list[Packets]:
        held, runs = self._held, list[Packets]()
        if not held:
            return runs
        for number in [each for each in self._early if held[0] < each < held[-1]]:
            self._early.remove(number)
            if not holds(held, number):
                self.events["stray numbers"] -= 1
                self._insert(number)
        if self._first_sent < held[0] and not self._is_released:
            self._add_losses(runs, int(held[0] - self._first_sent))
        self._is_released = True
        end, start = len(held) - keep, 0
        steps = enumerate(pairwise(held[: end + 1]), 1)
        for position, gap in [(at, int(b - a) - 1) for at, (a, b) in steps if b - a > 1]:
            runs.append(self._run(True, position - start, self._after))
            self._after, start = 1, position
            self._add_losses(runs, gap)
        if end > start:
            runs.append(self._run(True, end - start, self._after))
            self._after = 1
        self.delivered += end
        del held[:end]
        return runs

    def _add_losses(self, runs: list[Packets], count: int) -> None:
        if count > self._max_gap:
            self.events["pauses"] += 1
            self._after = BREAK
        else:
            self.gaps[count] += 1
            runs.append(self._run(False, count, self._after))
            self._after = 1
