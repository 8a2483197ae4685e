"""Dantzig-Wolfe column generation for the LP over occupation measures.

A column is one policy with its long-run costs. The restricted master mixes the columns so as to
keep the limits, and its duals are the Lagrange multipliers, or prices. The pricing subproblem
finds the best policy at those prices, which gives a new column and a Lagrangian lower bound.
The prices are stabilised by Wentges's smoothing.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from freshslot.arrays import Floats
from freshslot.errors import FreshslotError
from freshslot.offline.exact.budget import CALL_WORK, Budget
from freshslot.offline.exact.errors import UnmetLimitsError
from freshslot.offline.exact.master import MasterSolution, RestrictedMaster
from freshslot.offline.exact.model import Model
from freshslot.offline.exact.policy import Policy, blend
from freshslot.offline.exact.pricing import PricingSubproblem

ROUNDING_EXCESS = 1e-8
"""The relative excess over a limit that counts as rounding."""

_ROUNDING = 1e-12
"""The share of the prices by which rounding may have raised a bound."""
_SMOOTHING = 0.7
_MOST_ROUNDS = 1_000
_MOST_STALLS = 6
_MOST_PENALTY_RAISES = 5


@dataclass(frozen=True, eq=False)
class Column:
    policy: Policy
    stationary: NDArray[np.float32]
    figures: Floats


class ColumnGeneration:
    """Closes the gap between a mix of policies that keeps the limits and a proven `bound`.

    Prices are for each unit of relative excess.
    """

    def __init__(self, model: Model, budget: Budget) -> None:
        self.model = model
        self.budget = budget
        self.pricing = PricingSubproblem(model)
        self.cost_values: dict[int, Floats] = {}
        """[cost][state]: the relative values at the last Newton step."""
        self.columns: list[Column] = []
        self.master = RestrictedMaster(len(model.limits))
        self.prices: Floats = np.zeros(len(model.limits))
        """Those that gave the bound."""
        self.bound = -np.inf
        self.incumbent: MasterSolution | None = None
        """The best that keeps the limits."""
        objective = model.costs[0]
        sizes = [np.abs(part).min(initial=np.inf, where=part != 0) for part in objective]
        self._least_cost = float(min(sizes)) if min(sizes) < np.inf else 0.0
        self.resolution = 1e-14 * (self._least_cost or 1.0)
        """A difference in the objective that is too small to mean anything."""

    @property
    def lower_bound(self) -> float:
        return max(self.bound, self.model.least_objective)

    def tolerance(self, value: float, gap: float) -> float:
        return gap * abs(value) + self.resolution

    def add(self, policy: Policy, stationary: Floats) -> Floats:
        """Offer a policy for the mix, and return its figures."""
        figures = self.model.figures(policy, stationary)
        self.columns.append(Column(policy, stationary.astype(np.float32), figures))
        self.master.add(self.model.excess(figures))
        return figures

    def try_prices(self, prices: Floats, tolerance: float) -> None:
        """Solve the pricing subproblem at `prices`, and keep the bound if it is better."""
        bound = self._bound_at(1.0, prices, tolerance)
        if bound > self.bound:
            self.bound, self.prices = bound, prices

    def run(self, gap: float) -> None:
        """Go on until `incumbent` is within `gap`, or time is up. Raises UnmetLimitsError."""
        if self.bound == -np.inf or not self.columns:
            self.try_prices(self.prices, 1e-3 * self._least_cost)
            self.add(*self.pricing.response())
        if self.incumbent is None and not (self._least_cost and self._close(gap, elastic=True)):
            self._find_feasible()
        self._close(gap, elastic=False)

    def mixture(self, weights: Floats) -> Policy:
        """The stationary policy that does what the columns do with these shares of time."""
        parts = (
            (column.policy, weight * column.stationary.astype(np.float64))
            for column, weight in zip(self.columns, weights, strict=False)
            if weight > 0
        )
        return blend(parts, self.pricing.choice, self.model.actions)

    def _bound_at(self, objective_weight: float, prices: Floats, tolerance: float) -> float:
        weights = np.append(objective_weight, prices / self.model.scales)
        least = self.pricing.minimize(weights, tolerance)
        return least - float((weights[1:] * self.model.limits).sum() + _ROUNDING * prices.sum())

    def _feasible_solution(self, objectives: Floats, unit: float) -> MasterSolution | None:
        """The best mix that keeps the limits, under penalties no higher than it takes.

        At the very edge of feasibility any higher price is optimal too, and would drown the
        objective in rounding error.
        """
        penalties = np.maximum(10 * self.prices, 100 * unit)
        while True:
            solution = self.master.solve(objectives, penalties, unit)
            if solution is None or not solution.overrun.any() or penalties.max() > 1e12 * unit:
                return solution
            penalties = np.where(solution.overrun > 0, 30 * penalties, penalties)

    def _close(self, gap: float, *, elastic: bool) -> bool:
        """Narrow the gap. If `elastic`, stop at the first mix that keeps the limits.

        Until then, penalties that rise step by step keep the prices from running wild.
        """
        unit = max(abs(self.columns[-1].figures[0]), self._least_cost)
        penalties = np.maximum(2 * self.prices, unit / 2)
        raises = np.zeros(len(penalties))
        stalls = 0
        for _ in range(_MOST_ROUNDS):
            self.model.problem.meter.spend(10 * CALL_WORK)
            objectives = np.array([column.figures[0] for column in self.columns])
            if self.incumbent is None:
                solution = self.master.solve(objectives, penalties, unit)
            else:
                unit = max(abs(self.incumbent.value), abs(self.lower_bound), 1e5 * self.resolution)
                solution = self._feasible_solution(objectives, unit)
            if solution is None:
                return False
            if not solution.overrun.any():
                self.incumbent = solution
            left = solution.value - self.lower_bound
            if self.incumbent is not None:
                self.budget.report(left / unit)
                closed = left <= self.tolerance(solution.value, gap)
                if elastic or closed or stalls > _MOST_STALLS or self.budget.expired():
                    return True
            else:
                pressed = (solution.overrun > 0) & (
                    (self.prices > penalties / 2) | (left < 0.01 * unit)
                )
                penalties = np.where(pressed, 4 * penalties, penalties)
                raises += pressed
                if raises.max() > _MOST_PENALTY_RAISES or stalls > _MOST_STALLS:
                    return False
                if left < 0.01 * unit:
                    continue
            smoothing = max(_SMOOTHING - 0.25 * stalls, 0.0)
            prices = smoothing * self.prices + (1 - smoothing) * solution.prices
            self.try_prices(prices, min(left, unit) / (20 + 100 * stalls))
            figures = self.add(*self.pricing.response())
            worth = figures[0] + (solution.prices * self.model.excess(figures)).sum()
            stalls = 0 if worth < solution.value - 0.01 * left else stalls + 1
        return self.incumbent is not None

    def _find_feasible(self) -> None:
        """Minimise the total excess, until it is nothing or is proven to be more."""
        penalties = np.ones(len(self.model.limits))
        centre, bound, stalls = penalties / 2, -np.inf, 0
        for _ in range(_MOST_ROUNDS):
            solution = self.master.solve(np.zeros(len(self.columns)), penalties, 1.0)
            if solution is None:
                break
            if solution.value <= ROUNDING_EXCESS / 100 or (
                stalls > _MOST_STALLS and solution.value <= 100 * ROUNDING_EXCESS
            ):
                self.master.allow(solution.overrun * 1.01)
                objectives = np.array([column.figures[0] for column in self.columns])
                self.incumbent = solution._replace(
                    value=float((solution.weights * objectives).sum())
                )
                return
            smoothing = max(_SMOOTHING - 0.25 * (stalls + 1), 0.0)
            prices = smoothing * centre + (1 - smoothing) * solution.prices
            found = self._bound_at(0.0, prices, min(solution.value, 1.0) / (20 + 100 * stalls))
            if found > ROUNDING_EXCESS or stalls > _MOST_STALLS:
                raise UnmetLimitsError(np.flatnonzero(prices > 0).tolist())
            if found > bound:
                centre, bound = prices, found
            figures = self.add(*self.pricing.response())
            worth = (solution.prices * self.model.excess(figures)).sum()
            stalls = (
                0
                if worth < solution.value - 0.01 * (solution.value - max(bound, 0))
                else stalls + 1
            )
        raise FreshslotError(
            f"{self.model.problem.scenario.label}: rounding errors kept the solver from deciding "
            "whether the limits can be met; loosen the tightest limit a little"
        )
