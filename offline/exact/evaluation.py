"""Exact evaluation of a policy, with no cap on the ages.

The wait beyond a cap has a phase-type distribution, which is followed until it turns geometric.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from freshslot.arrays import Floats
from freshslot.offline.exact.budget import CALL_WORK
from freshslot.offline.exact.chain import Chain, Factors
from freshslot.offline.exact.curves import Curve
from freshslot.offline.exact.kernels import inner
from freshslot.offline.exact.model import Model
from freshslot.offline.exact.policy import Policy

_TOLERANCE = 1e-12
_RARE_CHOICE = 0.01
_LONGEST_TAIL = 2_000


class Evaluation:
    """The long-run figures of a policy, in the recurrent class that it starts towards."""

    def __init__(self, model: Model, policy: Policy, guess: Floats | None = None) -> None:
        self.model = model
        self.policy = policy
        self._chain = Chain(model, policy)
        recurrent = self._chain.class_from_start()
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
                    costs = self.model.capped(source, curve).ravel()
                    capped = inner(self._marginals[source].ravel(), costs)
                    hidden[row, source] = self.mean(source, curve) - capped
        return hidden

    @cached_property
    def figures(self) -> Floats:
        """The true mean of each cost."""
        figures: Floats = self.capped_figures + self.hidden.sum(axis=1)
        return figures

    def by_age(self, source: int, by_state: Floats | None = None) -> Floats:
        """[age - 1]: the source's share of slots at each capped age, weighted `by_state`."""
        totals: Floats = self.by_age_and_node(source, by_state).sum(axis=1)
        return totals

    def by_age_and_node(self, source: int, by_state: Floats | None = None) -> Floats:
        if by_state is None:
            return self._marginals[source]
        return self._marginal(source, self._on_the_grid(self.stationary * by_state))

    @cached_property
    def _marginals(self) -> list[Floats]:
        grid = self._on_the_grid(self.stationary)
        return [self._marginal(source, grid) for source in range(len(self.model.caps))]

    def _on_the_grid(self, by_state: Floats) -> Floats:
        """[cell of the full grid of ages, node]"""
        grid = np.zeros((math.prod(self.model.caps), self.model.nodes))
        grid[self.model.space.cells] = by_state.reshape(-1, self.model.nodes)
        return grid

    def _marginal(self, source: int, grid: Floats) -> Floats:
        model, cap = self.model, self.model.caps[source]
        grid = grid.reshape(math.prod(model.caps[:source]), cap, -1, model.nodes)
        totals = np.zeros((model.problem.nodes[source], cap))
        np.add.at(totals, model.node_of(source), np.einsum("bakn->na", grid))
        return np.ascontiguousarray(totals.T)

    def one_slot_later(self, distribution: Floats) -> Floats:
        later: Floats = np.maximum(distribution - self._departures.T @ distribution, 0.0)
        return later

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
        slots = 0.0
        for row, (cost, mean) in enumerate(zip(self.model.costs, self.capped_figures, strict=True)):
            size = inner(self.stationary, np.abs(cost.under(self.policy) - mean)) + abs(mean)
            if size > 0:
                values = np.zeros(self.model.states)
                self.solve_values(row, values, 1e-7 * size)
                slots = max(slots, inner(self.stationary, np.abs(values)) / size)
        return slots

    def solve_values(self, row: int, values: Floats, tolerance: float) -> None:
        """Take `values` from a guess to the relative values of one of the model's costs."""
        surplus = self.model.costs[row].under(self.policy) - self.capped_figures[row]
        self._chain.solve_values(surplus, values, int(self.stationary.argmax()), tolerance)

    def _delivery(self, source: int) -> Floats:
        """[state]: the chance that the source delivers."""
        own = self.model.problem.own_branches[source]
        by_node = (own.chances * own.delivers[:, None, :, 0]).sum(axis=2)
        return self.policy.mean(
            by_node[self.model.node_of(source)] if len(by_node) > 1 else by_node[0]
        )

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
        model = self.model
        states = model.states_of(np.flatnonzero(model.space.ages[source] == model.caps[source] - 1))
        states = states[self.stationary[states] > 0]
        waiting, delivery = self.stationary[states], self._delivery(source)[states]
        survival = [float(waiting.sum())]
        if not delivery.any():
            return np.array(survival), 0.0
        departures = self._chain.departures(states).T
        growing = [
            cost.curves[source] for cost in self.model.problem.costs if source in cost.curves
        ]
        steep = any(curve.rate or curve.power > 1 for curve in growing)
        negligible = 1e-250 if steep else 1e-14 * survival[0]
        waiting = waiting / survival[0]
        for _ in range(_LONGEST_TAIL):
            self.model.problem.meter.spend(departures.nnz + 10 * len(states) + CALL_WORK / 5)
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
