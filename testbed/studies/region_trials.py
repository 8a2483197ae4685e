"""Finds the least tolerance that a scheduler meets, by asking it for one after another."""

import math
from dataclasses import dataclass

from freshslot.runtime.policies import Policy
from freshslot.runtime.schedulers.cyclic import cycle_violation_rates
from freshslot.runtime.simulator.run import simulate
from freshslot.runtime.simulator.statistics import missed_limits
from freshslot.testbed.studies.region_exact import Pair

_DEAF_TO_TOLERANCES = (Policy("round-robin"), Policy("max-age"), Policy("whittle"))
_STEP = 0.02
_SIMULATED_PRECISION, _EXACT_PRECISION = 0.03, 1e-5
_SMALLEST_EXACT = 1e-9
_ROUNDING = 1e-9


def finest_rate(slots: int) -> float:
    """The least rate that a run can vouch for: seeing none leaves room for three."""
    return min(3 / slots, 1.0)


@dataclass(frozen=True)
class Trials:
    """Runs of one policy on the same losses, which differ in the tolerances asked for."""

    pair: Pair
    policy: Policy
    slots: int
    seed: int

    def least_second(self, first: float, bound: float | None) -> float | None:
        """Climb from the exact `bound` to a tolerance that is met, then bisect the last step."""
        if bound is None:
            return None
        low = max(bound, _SMALLEST_EXACT if self._exact else finest_rate(self.slots))
        if self.policy in _DEAF_TO_TOLERANCES or self.policy.table is not None:
            rate = self._second_rate(first, None)
            return None if rate is None else max(rate, low)
        if self._meets(first, low):
            return low
        step = _STEP
        while not self._meets(first, high := _above(low, step)):
            if high == 1:
                return None
            # A cycle can meet one tolerance and miss a looser one, and is cheap to evaluate.
            low, step = high, step if self._exact else 3 * step
        while high > low * (1 + (_EXACT_PRECISION if self._exact else _SIMULATED_PRECISION)):
            middle = math.sqrt(low * high)
            low, high = (low, middle) if self._meets(first, middle) else (middle, high)
        return high

    @property
    def _exact(self) -> bool:
        scenario = self.pair.scenario
        plain = scenario.channels_alike and not scenario.constraints
        return plain and self.policy == Policy("cyclic")

    def _meets(self, first: float, second: float) -> bool:
        return _within(self._second_rate(first, second), second)

    def _second_rate(self, first: float, second: float | None) -> float | None:
        """The second source's violation rate when asked for these; None if any other limit fails.

        A simulated rate that is held against a tolerance has the benefit of one standard error.
        """
        pair = self.pair
        scenario = pair.asking(first, second)
        if self._exact:
            rates = cycle_violation_rates(scenario)
            limits = zip(rates, pair.asking(first, None).sources, strict=True)
            kept = all(s.tolerance is None or _within(rate, s.tolerance) for rate, s in limits)
            return rates[pair.second] if kept else None
        run = simulate(scenario, self.policy, self.slots, self.seed, warmup=self.slots // 4)
        one, two = run.sources[pair.first], run.sources[pair.second]
        first_rate = (one.violation_rate or 0.0) - (one.violation_error or 0.0)
        if not _within(first_rate, first) or missed_limits(pair.asking(None, None), run):
            return None
        return (two.violation_rate or 0.0) - (second is not None) * (two.violation_error or 0.0)


def _above(tolerance: float, step: float) -> float:
    """Never past halfway to 1: lyapunov meets 90% where, given 100%, it fails the other source."""
    return 1.0 if tolerance > 1 - _STEP else min(tolerance * (1 + step), (tolerance + 1) / 2)


def _within(rate: float | None, tolerance: float) -> bool:
    return rate is not None and rate <= tolerance * (1 + _ROUNDING)
