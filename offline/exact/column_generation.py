"""Column generation: price the limits, find the best policy at those prices, and mix."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from freshslot.arrays import Floats
from freshslot.errors import FreshslotError
from freshslot.offline.exact.errors import UnmetLimitsError
from freshslot.offline.exact.master import Master, Mix
from freshslot.offline.exact.model import Model
from freshslot.offline.exact.policy import Policy, blend
from freshslot.offline.exact.pricing import Pricer
from freshslot.offline.exact.watch import Watch

KEPT = 1e-8
"""The relative excess over a limit that counts as rounding."""

_ROUNDING = 1e-12
"""The share of the prices by which rounding may have raised a bound."""
_SMOOTHING = 0.7
_MOST_ROUNDS = 1_000
_MOST_STALLS = 6
_RAISES_BEFORE_DOUBT = 5


@dataclass(frozen=True, eq=False)
class Column:
    policy: Policy
    shares: NDArray[np.float32]
    figures: Floats


class Search:
    """Closes the gap between a mix of policies that keeps the limits and a proven `bound`.

    Prices are for each unit of relative excess.
    """

    def __init__(self, model: Model, watch: Watch) -> None:
        self.model = model
        self.watch = watch
        self.pricer = Pricer(model, watch)
        self.columns: list[Column] = []
        self.master = Master(len(model.limits))
        self.prices: Floats = np.zeros(len(model.limits))
        """Those that gave the bound."""
        self.bound = -np.inf
        self.mix: Mix | None = None
        """The best that keeps the limits."""
        objective = model.costs[0]
        sizes = np.abs(np.concatenate([objective.state, objective.pair.ravel(), objective.action]))
        self._least_cost = float(sizes[sizes > 0].min()) if sizes.any() else 0.0
        self.resolution = 1e-14 * (self._least_cost or 1.0)
        """A difference in the objective that is too small to mean anything."""
        self._floor = sum(float(part.min()) for part in objective if part.size)

    @property
    def lower_bound(self) -> float:
        return max(self.bound, self._floor)

    def tolerance(self, value: float, gap: float) -> float:
        return gap * abs(value) + self.resolution

    def add(self, policy: Policy, shares: Floats) -> Floats:
        """Offer a policy for the mix, and return its figures."""
        figures = self.model.figures(policy, shares)
        self.columns.append(Column(policy, shares.astype(np.float32), figures))
        self.master.add(self.model.excess(figures))
        return figures

    def try_prices(self, prices: Floats, tolerance: float) -> None:
        """Leave the pricer with the best policy at `prices`, and keep the bound if it is better."""
        bound = self._bound_at(1.0, prices, tolerance)
        if bound > self.bound:
            self.bound, self.prices = bound, prices

    def run(self, gap: float) -> None:
        """Go on until `mix` is within `gap`, or time is up. Raises UnmetLimitsError."""
        if self.bound == -np.inf or not self.columns:
            self.try_prices(self.prices, 1e-3 * self._least_cost)
            self.add(*self.pricer.response())
        if self.mix is None and not (self._least_cost and self._close(gap, elastic=True)):
            self._find_feasible()
        self._close(gap, elastic=False)

    def mixture(self, weights: Floats) -> Policy:
        """The stationary policy that does what the columns do with these shares of time."""
        parts = (
            (column.policy, weight * column.shares.astype(np.float64))
            for column, weight in zip(self.columns, weights, strict=False)
            if weight > 0
        )
        return blend(parts, self.pricer.choice, self.model.actions)

    def _bound_at(self, objective_weight: float, prices: Floats, tolerance: float) -> float:
        weights = np.append(objective_weight, prices / self.model.scales)
        least = self.pricer.minimize(weights, tolerance)
        return least - float((weights[1:] * self.model.limits).sum() + _ROUNDING * prices.sum())

    def _firm_mix(self, objectives: Floats, unit: float) -> Mix | None:
        """The best mix that keeps the limits, under penalties no higher than it takes.

        At the very edge of feasibility any higher price is optimal too, and would drown the
        objective in rounding error.
        """
        penalties = np.maximum(10 * self.prices, 100 * unit)
        while True:
            mix = self.master.solve(objectives, penalties, unit)
            if mix is None or not mix.overrun.any() or penalties.max() > 1e12 * unit:
                return mix
            penalties = np.where(mix.overrun > 0, 30 * penalties, penalties)

    def _close(self, gap: float, *, elastic: bool) -> bool:
        """Narrow the gap. If `elastic`, stop at the first mix that keeps the limits.

        Until then, penalties that rise step by step keep the prices from running wild.
        """
        unit = max(abs(self.columns[-1].figures[0]), self._least_cost)
        penalties = np.maximum(2 * self.prices, unit / 2)
        raises = np.zeros(len(penalties))
        stalls = 0
        for _ in range(_MOST_ROUNDS):
            objectives = np.array([column.figures[0] for column in self.columns])
            if self.mix is None:
                mix = self.master.solve(objectives, penalties, unit)
            else:
                unit = max(abs(self.mix.value), abs(self.lower_bound), 1e5 * self.resolution)
                mix = self._firm_mix(objectives, unit)
            if mix is None:
                return False
            if not mix.overrun.any():
                self.mix = mix
            left = mix.value - self.lower_bound
            if self.mix is not None:
                self.watch.report(left / unit)
                closed = left <= self.tolerance(mix.value, gap)
                if elastic or closed or stalls > _MOST_STALLS or self.watch.expired():
                    return True
            else:
                pressed = (mix.overrun > 0) & ((self.prices > penalties / 2) | (left < 0.01 * unit))
                penalties = np.where(pressed, 4 * penalties, penalties)
                raises += pressed
                if raises.max() > _RAISES_BEFORE_DOUBT or stalls > _MOST_STALLS:
                    return False
                if left < 0.01 * unit:
                    continue
            smoothing = max(_SMOOTHING - 0.25 * stalls, 0.0)
            prices = smoothing * self.prices + (1 - smoothing) * mix.prices
            self.try_prices(prices, min(left, unit) / (20 + 100 * stalls))
            figures = self.add(*self.pricer.response())
            worth = figures[0] + (mix.prices * self.model.excess(figures)).sum()
            stalls = 0 if worth < mix.value - 0.01 * left else stalls + 1
        return self.mix is not None

    def _find_feasible(self) -> None:
        """Minimise the total excess, until it is nothing or is proven to be more."""
        penalties = np.ones(len(self.model.limits))
        centre, bound, stalls = penalties / 2, -np.inf, 0
        for _ in range(_MOST_ROUNDS):
            mix = self.master.solve(np.zeros(len(self.columns)), penalties, 1.0)
            if mix is None:
                break
            if mix.value <= KEPT / 100 or (stalls > _MOST_STALLS and mix.value <= 100 * KEPT):
                self.master.allow(mix.overrun * 1.01)
                objectives = np.array([column.figures[0] for column in self.columns])
                self.mix = mix._replace(value=float((mix.weights * objectives).sum()))
                return
            smoothing = max(_SMOOTHING - 0.25 * (stalls + 1), 0.0)
            prices = smoothing * centre + (1 - smoothing) * mix.prices
            found = self._bound_at(0.0, prices, min(mix.value, 1.0) / (20 + 100 * stalls))
            if found > KEPT or stalls > _MOST_STALLS:
                raise UnmetLimitsError(np.flatnonzero(prices > 0).tolist())
            if found > bound:
                centre, bound = prices, found
            figures = self.add(*self.pricer.response())
            worth = (mix.prices * self.model.excess(figures)).sum()
            stalls = 0 if worth < mix.value - 0.01 * (mix.value - max(bound, 0)) else stalls + 1
        raise FreshslotError(
            f"{self.model.problem.scenario.label}: rounding errors kept the solver from deciding "
            "whether the limits can be met; loosen the tightest limit a little"
        )
