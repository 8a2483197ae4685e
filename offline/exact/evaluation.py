"""Exact evaluation of a policy, with no cap on the ages.

The wait beyond a cap has a phase-type distribution, which is followed until it turns geometric.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from freshslot.arrays import Floats
from freshslot.offline.exact.chain import Chain, Factors
from freshslot.offline.exact.curves import Curve
from freshslot.offline.exact.kernels import inner
from freshslot.offline.exact.model import Model
from freshslot.offline.exact.policy import Policy

_TOLERANCE = 1e-12
_RARE_CHOICE = 0.01
_LONGEST_TAIL = 2_000


class Evaluation:
    """The long-run figures of a policy with one recurrent class."""

    def __init__(self, model: Model, policy: Policy, guess: Floats | None = None) -> None:
        self.model = model
        self.policy = policy
        self._chain = Chain(model, policy)
        (recurrent,) = self._chain.closed_classes
        self.stationary = self._chain.stationary_distribution(recurrent, _TOLERANCE, guess)
        self.capped_figures = model.figures(policy, self.stationary)
        self._tails: dict[int, tuple[Floats, float]] = {}

    @cached_property
    def hidden(self) -> Floats:
        """[cost, source]: how much of the true mean the source's cap hides."""
        hidden = np.zeros((len(self.model.costs), len(self.model.caps)))
        for row, cost in enumerate(self.model.problem.costs):
            for source, curve in cost.curves.items():
                if self.model.caps[source] < (curve.flat_from or math.inf):
                    capped = inner(self.by_age(source), self.model.capped(source, curve))
                    hidden[row, source] = self.mean(source, curve) - capped
        return hidden

    @property
    def figures(self) -> Floats:
        """The true mean of each cost."""
        figures: Floats = self.capped_figures + self.hidden.sum(axis=1)
        return figures

    def by_age(self, source: int, by_state: Floats | float = 1.0) -> Floats:
        """[age - 1]: the source's share of slots at each capped age, weighted `by_state`."""
        caps = self.model.caps
        grid = (self.stationary * by_state).reshape(math.prod(caps[:source]), caps[source], -1)
        totals: Floats = np.einsum("bak->a", grid)
        return totals

    def energy(self, source: int) -> float:
        return inner(
            self.stationary, self.policy.mean(self.model.problem.actions.energy[:, source])
        )

    def mean(self, source: int, curve: Curve) -> float:
        """The mean cost of the source's true age; infinite if it is unbounded."""
        cap, stationary = self.model.caps[source], self.by_age(source)
        escape = 1.0
        if stationary[-1] > 0 and cap < (curve.flat_from or math.inf):
            survival, escape = self._tail(source)
            stationary = np.concatenate([stationary[:-1], -np.diff(survival, append=0.0)])
        known = inner(stationary[:-1], curve.at(np.arange(1, len(stationary))))
        return known + (
            float(stationary[-1]) * curve.mean_from(len(stationary), escape)
            if stationary[-1]
            else 0
        )

    def delivery_at_cap(self, source: int) -> float:
        """The mean chance of a delivery while the source is at its cap."""
        waiting = self.by_age(source)[-1]
        return float(self.by_age(source, self._delivery(source))[-1] / waiting) if waiting else 1.0

    @cached_property
    def relaxation_time(self) -> float:
        """About how many slots a rare random choice sways the costs for; 0 if none is rare."""
        if self.policy.odds[self.policy.odds > 0].min(initial=1.0) > _RARE_CHOICE:
            return 0.0
        slots, anchor = 0.0, int(self.stationary.argmax())
        for cost, mean in zip(self.model.costs, self.capped_figures, strict=True):
            surplus, values = cost.under(self.policy) - mean, np.zeros(self.model.states)
            size = inner(self.stationary, np.abs(surplus)) + abs(mean)
            if size > 0:
                self._chain.solve_values(surplus, values, anchor, 1e-7 * size)
                slots = max(slots, inner(self.stationary, np.abs(values)) / size)
        return slots

    def _delivery(self, source: int) -> Floats:
        return self.policy.mean(1 - self.model.problem.actions.failure[:, source])

    @cached_property
    def _departures(self) -> Any:
        return self._chain.departures()

    def _tail(self, source: int) -> tuple[Floats, float]:
        """The share of slots at the cap or older, a slot older or more, and so on; and the chance
        of a delivery in each slot after those.
        """
        if source not in self._tails:
            self._tails[source] = self._follow_tail(source)
        return self._tails[source]

    def _follow_tail(self, source: int) -> tuple[Floats, float]:
        caps = self.model.caps
        states = np.arange(self.model.states).reshape(caps).take(-1, axis=source).ravel()
        states = states[self.stationary[states] > 0]
        waiting, delivery = self.stationary[states], self._delivery(source)[states]
        survival = [float(waiting.sum())]
        if not delivery.any():
            return np.array(survival), 0.0
        departures = self._departures[states][:, states].T
        growing = [
            cost.curves[source] for cost in self.model.problem.costs if source in cost.curves
        ]
        steep = any(curve.rate or curve.power > 1 for curve in growing)
        negligible = 1e-250 if steep else 1e-14 * survival[0]
        waiting = waiting / survival[0]
        for _ in range(_LONGEST_TAIL):
            escape = inner(waiting, delivery)
            later = np.maximum(waiting - departures @ waiting, 0.0)
            left = later.sum()
            if survival[-1] * left < negligible:
                return np.array(survival), 1.0
            later /= left
            if np.all(np.abs(later - waiting) <= 1e-11 * waiting + 1e-15) and escape > 0:
                return np.array(survival), escape
            survival.append(survival[-1] * left)
            waiting = later
        # What is left of a long, uneven wait counts as a geometric one with the same mean.
        return np.array(survival), 1 / float(Factors(departures).solve(waiting).sum())
