"""Trust-region sequential linear programming: Newton's method on a nearly optimal policy.

Each step evaluates the policy for every cost, and lets a small LP choose between the actions that
are almost tied. It ends at a vertex, where no more states randomise than there are limits.
"""

import numpy as np

from freshslot.arrays import Floats
from freshslot.offline.exact.chain import Chain
from freshslot.offline.exact.column_generation import ROUNDING_EXCESS, ColumnGeneration
from freshslot.offline.exact.newton_step import NewtonStep
from freshslot.offline.exact.policy import Policy
from freshslot.offline.exact.pricing import EXACT_DISTRIBUTION, PricingSubproblem
from freshslot.offline.exact.unichain import recovering

_MOST_STEPS = 20
_MOST_IDLE_STEPS = 3
_SETTLED = 0.8
"""The share of the tolerance below which the loss calls for no better prices."""
_FEWEST_OPEN, _MOST_OPEN, _OPEN_SHARE = 300, 12_000, 0.02
_FIRST_RADIUS = 0.3
_PRICE_FLOOR = 0.01
"""Lower prices, relative to the objective, may move as far in a step as this one."""


def refine(
    generation: ColumnGeneration, policy: Policy, prices: Floats, gap: float
) -> Policy | None:
    """A compact policy that keeps the limits and is proven within `gap`; None if none is found."""
    model, pricing = generation.model, generation.pricing
    values = np.zeros((len(model.costs), model.states))
    stationary, trust = pricing.stationary, _TrustRegion(prices, model.states)
    for step in range(_MOST_STEPS):
        policy, chain = _with_one_class(pricing, policy.rounded(), stationary)
        stationary = chain.stationary_distribution(
            chain.closed_classes[0], EXACT_DISTRIBUTION, stationary
        )
        figures = generation.add(policy, stationary)
        excess = model.excess(figures)
        tolerance = generation.tolerance(figures[0], gap)
        unit = max(abs(figures[0]), 1e5 * generation.resolution)
        priced = figures[0] + (prices * excess).sum()
        loss = priced - generation.lower_bound
        if loss > _SETTLED * tolerance or step == 0:
            generation.try_prices(prices, max(tolerance / 8, min(loss, 1e-3 * unit) / 100))
            loss = priced - generation.lower_bound
        overrun, left = excess.max(initial=0.0), figures[0] - generation.lower_bound
        if overrun <= ROUNDING_EXCESS and left <= tolerance and len(policy.mixed) <= len(excess):
            return policy
        error = max(overrun, left / unit, loss / unit)
        generation.budget.report(error)
        trust.review(prices, generation.prices, error, max(loss / tolerance, _SETTLED))
        if trust.idle_steps > _MOST_IDLE_STEPS or generation.budget.expired():
            return None

        anchor = int(stationary.argmax())
        accuracy = min(max(error / 10, 1e-8), 1e-4)
        sizes = np.maximum(np.append(unit, model.scales), np.abs(figures))
        for cost, mean, size, row in zip(model.costs, figures, sizes, values, strict=True):
            chain.solve_values(cost.under(policy) - mean, row, anchor, accuracy * size)
        # Once the prices are settled, what is left is to meet the limits with the least change.
        settled = loss <= _SETTLED * tolerance
        switching_cost = (
            10 * tolerance / unit if settled else min(loss / unit / 3**trust.idle_steps, 1e-3)
        )
        moved = NewtonStep(pricing, policy, stationary, values, unit).take(
            excess, trust.price_range(unit), switching_cost, trust.breadth
        )
        if moved is None:
            return None
        policy, prices = moved[0], moved[1] * unit
    return None


def _with_one_class(
    pricing: PricingSubproblem, policy: Policy, stationary: Floats | None
) -> tuple[Policy, Chain]:
    chain = Chain(pricing.model, policy)
    if len(chain.closed_classes) == 1:
        return policy, chain
    time = np.ones(pricing.model.states) if stationary is None else stationary
    recurrent = max(chain.closed_classes, key=lambda states: time[states].sum())
    policy = recovering(pricing, policy, recurrent)
    return policy, Chain(pricing.model, policy)


class _TrustRegion:
    """How far a step may move the prices, and in how many states it may choose."""

    def __init__(self, prices: Floats, states: int) -> None:
        self.breadth = min(max(_FEWEST_OPEN, int(_OPEN_SHARE * states)), _MOST_OPEN)
        self.idle_steps = 0
        self._centre = prices
        self._size = np.full(len(prices), np.inf)
        self._radius = np.full(len(prices), _FIRST_RADIUS)
        self._loss = self._least_loss = self._least_error = np.inf

    def review(self, tried: Floats, best: Floats, error: float, loss: float) -> None:
        """Learn from the step that led to the prices `tried`. `loss` is in tolerances."""
        move = np.abs(tried - self._centre) / self._size
        if loss > max(0.6 * self._loss, 1):
            self.breadth = min(3 * self.breadth // 2, _MOST_OPEN)
            # States outside the LP answer a step late, and so the prices tend to overshoot.
            self._radius = np.maximum(move, move.max(initial=1e-6) / 4) / 2
            self._centre = (tried + self._centre) / 2
        else:
            if best is tried:
                self._radius[move > 0.999 * self._radius] *= 2
            self._centre = best
        self._loss = loss
        if loss < 0.6 * self._least_loss or (loss < 1 and error < 0.5 * self._least_error):
            self._least_loss, self._least_error, self.idle_steps = loss, error, 0
        else:
            self.idle_steps += 1

    def price_range(self, unit: float) -> tuple[Floats, Floats]:
        """The lowest and highest prices of the next step, relative to `unit`."""
        self._size = self._centre + _PRICE_FLOOR * unit
        reach = self._radius * self._size
        return np.maximum(self._centre - reach, 0.0) / unit, (self._centre + reach) / unit
