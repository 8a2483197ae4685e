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
_FIRST_RADIUS, _RADIUS_BY_ERROR = 0.3, 2.0
# Each step goes on from the values of the last, and gains on their accuracy as on the policy's.
_FIRST_ACCURACY, _ACCURACY_GAIN, _BEST_ACCURACY = 1e-2, 5.0, 1e-8
# One more step only to shave an excess that is within the promised precision is not worth seconds.
_COSTLY_PAIRS, _EXCESS_OF_A_COSTLY_MODEL = 500_000, 4e-7
_ROUGH_EXCESS = 0.03
_AMPLE_SLACK = 0.1
"""A limit without a price and with this share unused is left out of a step."""
_PRICE_FLOOR = 0.01
"""Lower prices, relative to the objective, may move as far in a step as this one."""


def refine(
    generation: ColumnGeneration,
    policy: Policy,
    prices: Floats,
    gap: float,
    *,
    warm: bool = False,
    rough: bool = False,
) -> Policy | None:
    """A compact policy that keeps the limits and is proven within `gap`; None if none is found.

    It is `warm` if the policy and the prices are the optimum of a smaller model. A `rough` result
    only has to start a larger one, so its prices must be right and its limits nearly kept.
    """
    model, pricing = generation.model, generation.pricing
    values = generation.cost_values
    stationary, trust = pricing.stationary, _TrustRegion(prices, model.states, warm)
    allowed = ROUNDING_EXCESS
    if model.states * model.actions > _COSTLY_PAIRS:
        allowed = _EXCESS_OF_A_COSTLY_MODEL
    precision = EXACT_DISTRIBUTION * allowed / ROUNDING_EXCESS
    for step in range(_MOST_STEPS):
        policy, chain = _with_one_class(pricing, policy.rounded(), stationary)
        stationary = chain.stationary_distribution(chain.closed_classes[0], precision, stationary)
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
        final = overrun <= allowed and left <= tolerance and len(policy.mixed) <= len(excess)
        if final or (rough and loss <= tolerance and overrun <= _ROUGH_EXCESS):
            pricing.stationary = stationary
            return policy
        error = max(overrun, left / unit, loss / unit)
        generation.budget.report(error)
        trust.review(prices, generation.prices, error, max(loss / tolerance, _SETTLED))
        if trust.idle_steps > _MOST_IDLE_STEPS or generation.budget.expired():
            return None

        accuracy = max(_FIRST_ACCURACY / _ACCURACY_GAIN**step, _BEST_ACCURACY)
        _solve_values(pricing, chain, stationary, figures, accuracy, values)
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


def _solve_values(
    pricing: PricingSubproblem,
    chain: Chain,
    stationary: Floats,
    figures: Floats,
    accuracy: float,
    values: dict[int, Floats],
) -> None:
    """Bring `values` up to date for the chain's policy, for each cost that matters.

    The objective's are what the subproblem's leave once the limits' are taken out. So an error in
    the latter counts only as far as the prices move, and they need little accuracy.
    """
    model, anchor = pricing.model, int(stationary.argmax())
    values[0] = pricing.values.copy()
    for row, excess in enumerate(model.excess(figures), start=1):
        if pricing.weights[row] == 0 and excess < -_AMPLE_SLACK:
            values.pop(row, None)
            continue
        size = max(model.scales[row - 1], abs(figures[row]))
        surplus = model.costs[row].under(chain.policy) - figures[row]
        own = values.setdefault(row, np.zeros(model.states))
        chain.solve_values(surplus, own, anchor, accuracy * size)
        values[0] -= pricing.weights[row] * own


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

    def __init__(self, prices: Floats, states: int, warm: bool) -> None:
        self._warm = warm
        self.breadth = min(max(_FEWEST_OPEN, int(_OPEN_SHARE * states)), _MOST_OPEN // 3)
        self.idle_steps = 0
        self._centre = prices
        self._size = np.full(len(prices), np.inf)
        self._radius = np.full(len(prices), _FIRST_RADIUS)
        self._loss = self._least_loss = self._least_error = np.inf

    def review(self, tried: Floats, best: Floats, error: float, loss: float) -> None:
        """Learn from the step that led to the prices `tried`. `loss` is in tolerances."""
        if self._warm and self._loss == np.inf:
            # The bound is about quadratic in the prices, so a good start is this near the best.
            self._radius[:] = np.clip(_RADIUS_BY_ERROR * np.sqrt(error), 1e-3, _FIRST_RADIUS)
        move = np.abs(tried - self._centre) / self._size
        if loss > max(0.6 * self._loss, 1):
            self.breadth = min(3 * self.breadth // 2, _MOST_OPEN)
            # States outside the LP answer a step late, and so the prices tend to overshoot.
            self._radius = np.maximum(move, move.max(initial=1e-6) / 4) / 2
            self._centre = (tried + self._centre) / 2
        else:
            if best is tried or loss <= _SETTLED:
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
