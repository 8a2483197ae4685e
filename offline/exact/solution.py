"""A policy as its table will hold it, with its true figures and its proof."""

import math
from dataclasses import dataclass

import numpy as np

from freshslot.arrays import Floats
from freshslot.offline.exact.capped import Optimum
from freshslot.offline.exact.evaluation import Evaluation
from freshslot.offline.exact.model import Model
from freshslot.offline.exact.problem import Problem

LIMIT_PRECISION = 1e-6
"""The relative excess over a limit that an optimal table may have."""

ALLOWED_EXCESS = 1e-4
"""The relative excess over a limit that any table may have."""

# The share of a bound that may be rounding error in the sums behind it.
_BOUND_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Solution:
    optimum: Optimum
    evaluation: Evaluation

    @classmethod
    def written(cls, model: Model, optimum: Optimum) -> "Solution":
        return cls(optimum, Evaluation(model, optimum.policy.rounded(), optimum.stationary))

    @property
    def problem(self) -> Problem:
        """With no source in its objective whose cost is infinite under every policy."""
        return self.evaluation.model.problem

    @property
    def objective(self) -> float:
        return float(self.evaluation.figures[0])

    @property
    def lower_bound(self) -> float:
        """No policy that keeps the limits does better.

        A table may pass that value by exceeding a limit within rounding. The bound is then the one
        for the limits as it uses them, which by weak duality is lower by the price of the excess.
        """
        bound = self.optimum.bound - _BOUND_ROUNDING * abs(self.optimum.bound)
        if bound > self.objective:
            bound -= float((self.optimum.prices * np.maximum(self.overrun, 0.0)).sum())
        return max(float(bound), self.evaluation.model.least_objective)

    @property
    def overrun(self) -> Floats:
        """[limit]: the relative excess over it."""
        return self.evaluation.model.excess(self.evaluation.figures)

    @property
    def usable(self) -> bool:
        return math.isfinite(self.objective) and bool((self.overrun <= ALLOWED_EXCESS).all())

    def within(self, gap: float) -> bool:
        """Whether the policy keeps its limits and is proven this near the best."""
        slack = gap * abs(self.objective) + 2 * self.optimum.resolution
        near = math.isfinite(self.objective) and self.objective - self.optimum.bound <= slack
        return bool(near and (self.overrun <= LIMIT_PRECISION).all())
