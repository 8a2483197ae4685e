"""Costs of one source's age, with what the solver must know of their tails."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.scenario.model import AgeCost

_MOST_TERMS = 200_000


@dataclass(frozen=True)
class Curve:
    """A cost of age. It levels off at `flat_from`, or grows by `rate` or else by `power`."""

    at: Callable[[Ints], Floats]
    flat_from: int | None = None
    power: float = 1.0
    rate: float = 0.0
    never_falls: bool = True

    @classmethod
    def shaped_like(cls, cost: AgeCost, at: Callable[[Ints], Floats]) -> "Curve":
        """The curve of `at`, which is a positive multiple of `cost`."""
        if cost.values is None:
            return cls(at, power=cost.power or 1.0, rate=cost.exponential or 0.0)
        return cls(at, len(cost.values), never_falls=bool(np.all(np.diff(cost.values) >= 0)))

    def level_from(self, age: int) -> "Curve":
        """The same cost, with older ages counted as `age`."""
        return Curve(
            lambda ages: self.at(np.minimum(ages, age)),
            min(age, self.flat_from or age),
            never_falls=self.never_falls,
        )

    def diverges(self, escape: float) -> bool:
        """Whether the mean cost is infinite, if a slot ends the wait with chance `escape`."""
        return self.flat_from is None and math.isinf(self.mean_from(1, escape))

    def mean_from(self, age: int, escape: float) -> float:
        """The mean cost of `age` and older ones, if a slot ends the wait with chance `escape`."""
        first = float(self.at(np.array([age]))[0])
        if escape >= 1 or age >= (self.flat_from or math.inf):
            return first
        if self.flat_from is not None:
            return self._mean_of_blocks(np.arange(age, self.flat_from + 1), 1, escape)
        if escape <= 0:
            return math.inf
        if self.rate:
            growth = self.rate + math.log1p(-escape)
            return first * escape / -math.expm1(growth) if growth < 0 else math.inf
        if self.power == 1:
            return first * (1 + (1 - escape) / escape / age)
        span = min((40 + 4 * self.power) / escape, 1e18)
        width = 2 * int(span / _MOST_TERMS / 2) + 1
        return self._mean_of_blocks(np.arange(age, age + int(span), width), width, escape)

    def _mean_of_blocks(self, starts: Ints, width: int, escape: float) -> float:
        reached = np.exp((starts - starts[0]) * math.log1p(-escape))
        return float(np.sum(-np.diff(reached, append=0.0) * self.at(starts + width // 2)))


AGE = Curve(lambda ages: ages.astype(np.float64))


def older_than(age: int) -> Curve:
    return Curve(lambda ages: (ages > age).astype(np.float64), age + 1)
