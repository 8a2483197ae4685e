"""Brings a link's arrivals into the order in which they were sent, and numbers them."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice, pairwise
from typing import NamedTuple

from freshslot.links.traces.arrivals import Arrival, LinkArrivals, Order
from freshslot.links.traces.clock import CALENDAR_START, usual_interval

NEAR = 16
"""Packets are commonly overtaken by up to this many others."""

_MODULI = (2**8, 2**12, 2**16)
_LARGEST_COUNTED = 2**12
_MOST_INTERVALS = 256
_CHANCE = 1e-3
# Far below _CHANCE, as a wrong step changes a link's success severalfold.
_CHANCE_OF_STEP = 1e-6
_FARTHEST_LATE = 512
_COPY_SECONDS = 2
_MOST_TOPS = 64
_SURE_ODDS = 100


class Habits(NamedTuple):
    """What is usual on a link, against which a fall or a jump of its counter is judged."""

    usual_rise: int = 1
    success: float = 0.9
    """A rough one, between 0 and 1."""
    overtaking: int = 0
    """The distance by which packets are commonly late."""
    period: float = 0
    """Seconds from one packet to the next, or 0."""

    def explain(self, high: float, lower: float) -> bool:
        """Whether a fall is a late packet, whatever follows it."""
        return high - lower <= self.overtaking and (lower > NEAR or high - lower <= NEAR)


class Survey:
    """How the numbers and times of a link move, in one order of its arrivals."""

    def __init__(self, order: Order) -> None:
        self.order = order
        self.rises: Counter[int] = Counter()
        """By size."""
        self.falls = self.far_falls = self.new_sessions = self.repeats = 0
        self.resent = 0
        """Repeats that come too long after the first to be copies of one record."""
        self.returns = 0
        """To a session that had ended."""
        self.overtaken = self.overtaking = 0
        """The count and the largest size of falls from which the count at once goes on."""
        self.tops: list[float] = []
        """From which the first far falls start."""
        self.reversals = self.reversed_falls = 0
        """Steps back in time, and those of them at which the count breaks off."""
        self.has_unanswered = self.is_dated = False
        self.arrivals, self.highest = 0, 0.0
        self._count(order())

    def _count(self, arrivals: Iterable[Arrival]) -> None:
        ones = others = 0
        last = last_time = fell_to = math.nan
        last_session, sessions, fell_from = 0.0, set[float](), math.inf
        for number, time, session in arrivals:
            step = number - last
            if step == 1 and session == last_session and not time < last_time:
                ones += 1
            elif session < 0:
                self.has_unanswered = True
                continue
            else:
                others += 1
                if time < last_time:
                    self.reversals += 1
                    self.reversed_falls += step < 0 or session != last_session
                if session != last_session and session:
                    self.new_sessions += last_session > 0
                    self.returns += session in sessions
                    sessions.add(session)
                    step, last_session = math.nan if last_session else step, session
                if step > 0:
                    self.rises[int(step) if step < _LARGEST_COUNTED else _LARGEST_COUNTED] += 1
                    if fell_from < number and fell_to == last:
                        self.overtaking = max(self.overtaking, int(fell_from - last))
                        self.overtaken, fell_from = self.overtaken + 1, math.inf
                else:
                    self.highest = max(self.highest, last)
                    self.repeats += step == 0
                    self.resent += step == 0 and time - last_time > _COPY_SECONDS
                    self.falls += step < 0
                    if step < -NEAR:
                        self.far_falls += 1
                        self.tops += [last] * (self.far_falls <= _MOST_TOPS)
                    if -_FARTHEST_LATE <= step < 0 and number > NEAR:
                        fell_from, fell_to = last, number
            last = number
            if time == time:
                last_time = time
        self.arrivals, self.highest = ones + others, max(self.highest, last)
        self.is_dated = last_time > CALENDAR_START
        self.rises += Counter({1: ones})

    @cached_property
    def period(self) -> float:
        """Seconds for each unit by which the number rises, at the start; 0 without times."""
        first = (each for each in islice(self.order(), _MOST_INTERVALS) if each[2] >= 0)
        steps = ((b[0] - a[0], b[1] - a[1]) for a, b in pairwise(first))
        return usual_interval([time / rise for rise, time in steps if rise > 0 and time >= 0])

    @property
    def breaks(self) -> int:
        return self.falls + self.new_sessions

    @property
    def most_breaks(self) -> float:
        """More than this are no restarts of one sender."""
        return max(3, self.arrivals / 4)

    def habits(self, step: int = 1) -> Habits:
        """In units of the counter's `step`."""
        total, median = self.rises.total(), 0
        left = total / 2
        for median in sorted(self.rises):
            if (left := left - self.rises[median]) <= 0:
                break
        usual_rise = max(1, median // step)
        # The share of unbroken steps is not spoilt by a few jumps, as the mean rise would be.
        success = min(0.9, max(self.rises[step] / (total + 2), 0.3 / usual_rise))
        reorders = self.overtaken >= max(3, self.falls / 5)
        overtaking = max(NEAR, 2 * self.overtaking // step) * reorders
        return Habits(usual_rise, success, overtaking, self.period * step)

    @property
    def density(self) -> float:
        """Roughly the share of numbers that arrived."""
        span = sum(size * count for size, count in self.rises.items())
        return self.rises.total() / span if span else 1.0

    def likely_step(self) -> tuple[int, bool]:
        """What nearly all rises are multiples of, and whether chance cannot explain that."""
        total = self.rises.total()
        if total < 4 or self.has_unanswered:
            return 1, False
        step = max(math.gcd(*self.rises), self.rises.most_common(1)[0][0])
        for candidate in dict.fromkeys([step, math.gcd(*self.rises)]):
            share = sum(n for size, n in self.rises.items() if size % candidate == 0) / total
            if 1 < candidate < _LARGEST_COUNTED and share >= 0.9:
                # Chernoff's bound: under random losses, at most 1 / step of rises are multiples.
                divergence = share * math.log(share * candidate)
                if share < 1:
                    divergence += (1 - share) * math.log((1 - share) / (1 - 1 / candidate))
                # A receiver that hears one of two alternating channels gets every second number.
                alternates = self.rises.keys() == {2}
                return candidate, math.exp(-total * divergence) < _CHANCE_OF_STEP and not alternates
        return 1, False


def in_sent_order(arrivals: LinkArrivals) -> Survey:
    """As logged, newest first, or by time: whichever leaves the count broken least often."""
    survey = Survey(arrivals.forwards)
    if survey.falls > 1 + 2 * survey.rises.total():
        survey = Survey(arrivals.backwards)
    if survey.reversed_falls:
        by_time = Survey(arrivals.sorted_by(time=True))
        # A clock that starts again with the counter would fold the runs into one.
        is_shuffled = survey.reversals > survey.most_breaks
        folds = not by_time.is_dated or by_time.resent > 2 * survey.resent + 2
        if by_time.breaks < survey.breaks and (is_shuffled or not folds):
            return by_time
    return survey


def in_number_order(arrivals: LinkArrivals) -> Survey | None:
    """For rows in no order and with no times. None unless the numbers form one plausible count."""
    survey = Survey(arrivals.sorted_by(time=False))
    is_whole = max(survey.rises, default=0) <= max(NEAR, survey.arrivals / 4)
    is_single = survey.repeats <= survey.arrivals / 10 and not survey.new_sessions
    return survey if is_whole and is_single and survey.density > 0.3 else None


class Unwrapping:
    """Carries a counter of 8, 12 or 16 bits on past its top, as in serial number arithmetic."""

    def __init__(self, survey: Survey, step: int) -> None:
        self.wraps = 0
        self.doubtful = 0
        """The further losses, if the falls that are read as restarts near the top were wraps."""
        self.modulus = next((m for m in _MODULI if 0.75 * m <= survey.highest < m), 0)
        self._survey, self._step = survey, step
        ordinary = (size for size in survey.rises if size < self.modulus / 2)
        self._longest = max(NEAR * step, max(ordinary, default=0))
        # A counter that wraps comes close to its top in some lap, unless all those were lost.
        unseen = (self.modulus - 1 - survey.highest) // step * survey.far_falls
        loss = max(0.1, 1 - survey.density * step)
        self._reaches_top = self.modulus > 0 and loss**unseen > _CHANCE
        # A restart may come from any number, but nearly all wraps come from close to the top.
        laps, success = self.modulus / step, survey.habits(step).success
        short = ((self.modulus - 1 - top) // step for top in survey.tops if self.modulus)
        odds = math.prod(0.1 + 0.9 * laps * success / (1 + success * n) ** 2 for n in short)
        self._surely_wraps = self._reaches_top and odds > _SURE_ODDS

    def __call__(self, arrivals: Iterator[Arrival]) -> Iterator[Arrival]:
        may_wrap = self.modulus and self._survey.far_falls and not self._survey.has_unanswered
        return self._unwrapped(arrivals) if may_wrap else arrivals

    def _unwrapped(self, arrivals: Iterator[Arrival]) -> Iterator[Arrival]:
        modulus, offset = self.modulus, 0
        last = last_time = math.nan
        last_session = 0.0
        for number, time, session in arrivals:
            if session and session != last_session:
                offset, last, last_session = 0, math.nan, session
            if number < last - NEAR and self._is_wrap(number, last, time - last_time):
                offset += modulus
            elif offset and number > last + modulus - NEAR:
                yield number + offset - modulus, time, session  # It is late, from the last lap.
                continue
            last, last_time = number, time
            yield number + offset, time, session

    def _is_wrap(self, number: float, last: float, elapsed: float) -> bool:
        ahead = number + self.modulus - last
        period = self._survey.period
        slack = max(0.5, ahead / (10 if self._surely_wraps else 100))
        on_time = period > 0 and abs(elapsed / period - ahead) <= slack
        if self._reaches_top:
            is_wrap = on_time or (ahead <= self._longest and self._surely_wraps)
            is_doubtful = number > NEAR or ahead <= self.modulus / 2
        else:
            is_wrap = ahead <= self._longest and on_time
            is_doubtful = ahead <= 4 * NEAR
        self.wraps += is_wrap
        if is_doubtful and not is_wrap:
            self.doubtful += int(ahead // self._step) - 1
        return is_wrap


def beats(arrivals: LinkArrivals, period: float) -> tuple[Order, list[float]]:
    """Numbers the arrivals by their times. Also gives the first intervals between them.

    Each interval is rounded alone, so a sender's clock may run fast or slow.
    """
    survey = Survey(arrivals.forwards)
    order: Order = arrivals.forwards
    if survey.reversals > 0.9 * (survey.arrivals - 1):
        order = arrivals.backwards
    elif survey.reversals > survey.most_breaks or (survey.reversals and survey.is_dated):
        order = arrivals.sorted_by(time=True)

    def numbered() -> Iterator[Arrival]:
        number, run, counted = 0, 0, math.inf
        for _, time, _ in order():
            if survey.is_dated and time < CALENDAR_START:
                continue  # The clock was not set.
            if time < counted - period / 2:
                run, counted = run + 1, time
            elif steps := round((time - counted) / period):
                number, counted = number + steps, time
            yield number, math.nan, run

    times = [time for _, time, _ in islice(order(), _MOST_INTERVALS)]
    return numbered, sorted(b - a for a, b in pairwise(times) if b > a)
