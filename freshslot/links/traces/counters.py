"""The gap rule: finds the lost packets of one link as the gaps in its sequence numbers."""

from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from functools import lru_cache, partial
from itertools import islice, pairwise, tee
from math import inf, nan

from freshslot.links.traces.arrivals import Arrival
from freshslot.links.traces.ordering import NEAR
from freshslot.links.traces.records import BREAK, Packets, Route

_HELD = 1_024
"""Packets held back, so that one which was overtaken can still take its place."""
_CLEAR_RESTART = 64
"""When this many numbers come round a second time, the counter has started again."""
_LEAST_REPEAT_SECONDS = 0.5
"""Copies closer in time are one transmission that several gateways heard."""


class GapRule:
    """A skipped number is a loss, and a repeated one a duplicate.

    A lower number is a late packet if the count then goes on from where it was, and otherwise a
    restart. A lone number far ahead of the count is early, or else damaged.
    """

    def __init__(self, link: Route, usual_rise: int, max_gap: float) -> None:
        self.events: Counter[str] = Counter()
        self.gaps: Counter[int] = Counter()
        """How many there are of each length."""
        self.copies: Counter[int] = Counter()
        """How many frames were heard at least twice, three times and so on."""
        self.delivered = self.stretches = 0
        self._max_gap = max_gap
        # Short runs recur, and are quicker to look up than to make.
        self._run = lru_cache(maxsize=128)(partial(Packets, *link))
        self._is_dense, self._far = usual_rise <= 2, NEAR * usual_rise
        self._held: list[float] = []
        self._early: deque[float] = deque(maxlen=NEAR)
        self._first_sent, self._last_sent = inf, -inf
        self._after = BREAK

    @property
    def sent(self) -> int:
        return self.delivered + sum(length * count for length, count in self.gaps.items())

    def packets(self, arrivals: Iterable[Arrival]) -> Iterator[list[Packets]]:
        """Runs of packets with one fate, some at a time."""
        held, (arrivals,) = self._held, tee(arrivals, 1)
        high, heard_at, current, copies, excused = -inf, nan, 0.0, 1, False
        for number, time, session in arrivals:
            if session != current and session:
                if current and abs(session) != current:
                    self.events["restarts"] += 1
                    yield self._close()
                    high = -inf
                current = abs(session)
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
                if not excused and self._last_was_early(number):
                    self.events["stray numbers"] += 1
                    self._early.append(held.pop())
                    if number == held[-1]:
                        self.events["duplicates"] += 1
                        held.pop()
                elif excused or (excused := self._goes_on(number, current, tee(arrivals)[1])):
                    self._insert(number)
                    continue
                else:
                    self.events["restarts"] += 1
                    yield self._close()
            held.append(number)
            high, heard_at, copies, excused = number, time, 1, False
            if len(held) > 2 * _HELD:
                yield self._release(keep=_HELD)
        yield self._close()

    def _last_was_early(self, number: float) -> bool:
        """Whether the count returns from one far number to where it was before it."""
        if len(self._held) < 2:
            return False
        before, high = self._held[-2:]
        return 0 <= number - before <= self._far < high - number

    def _goes_on(self, lower: float, session: float, following: Iterator[Arrival]) -> bool:
        """Whether `lower`, and the lower numbers that follow it, belong to the present count."""
        high, numbers, resumed = self._held[-1], {lower}, None
        seen = int(self._holds(lower))
        for number, _, code in islice(following, _HELD):
            if code > 0 and code != session:
                break
            if code >= 0 and number > high:
                resumed = number
                break
            if code >= 0 and number not in numbers:
                numbers.add(number)
                if (seen := seen + self._holds(number)) >= _CLEAR_RESTART:
                    return False
        else:
            if next(following, None):
                return not seen and min(numbers) > self._held[0]
        # The highest number may itself be logged twice.
        if high in numbers and len(numbers) == 2 and lower > self._far:
            numbers, seen = {lower}, seen - 1
        lowest, count = min(numbers), len(numbers)
        starts_again = lowest <= self._far and self._holds(lowest)
        fills_gaps = seen <= count // 10 and lowest > self._held[0] and not starts_again
        is_near = count == 1 and lowest > max(self._held[0], high - NEAR)
        if resumed is None:
            is_too_high = self._is_dense and lowest > max(high / 2, self._far)  # For a restart.
            return fills_gaps and (is_near or is_too_high or count >= self._far)
        if is_near or (fills_gaps and (self._is_dense or count >= self._far)):
            return True
        # Were this a restart, a long outage would have had to end just where the old count did.
        stays_behind = high - max(numbers) >= self._far or high - lowest >= self._far * count
        starts_low = lowest <= self._far and (count > 1 or not self._is_dense)
        return stays_behind and not starts_low and resumed - high <= self._far

    def _holds(self, number: float) -> bool:
        position = bisect_left(self._held, number)
        return position < len(self._held) and self._held[position] == number

    def _insert(self, number: float) -> None:
        if self._holds(number):
            self.events["duplicates"] += 1
        elif number < self._held[0]:
            self.events["stray numbers"] += 1
        else:
            self.events["late packets"] += 1
            self._held.insert(bisect_left(self._held, number), number)

    def _close(self) -> list[Packets]:
        """End a stretch, in which the numbers belong to one count."""
        last = self._held[-1] if self._held else self._first_sent - 1
        runs = self._release(keep=0)
        if self._last_sent > last:
            self._add_losses(runs, int(self._last_sent - last))
        self.stretches += 1
        self._early.clear()
        self._first_sent, self._last_sent, self._after = inf, -inf, BREAK
        return runs

    def _release(self, keep: int) -> list[Packets]:
        held, runs = self._held, list[Packets]()
        if not held:
            return runs
        for number in [each for each in self._early if held[0] < each < held[-1]]:
            self._early.remove(number)
            if not self._holds(number):
                self.events["stray numbers"] -= 1
                self._insert(number)
        if self._first_sent < held[0] and self._after == BREAK:
            self._add_losses(runs, int(held[0] - self._first_sent))
        self._first_sent = inf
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
