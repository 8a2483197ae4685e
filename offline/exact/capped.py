"""Solves one capped model."""

from dataclasses import dataclass, replace

import numpy as np

from freshslot.arrays import Floats
from freshslot.offline.exact.column_generation import Search
from freshslot.offline.exact.connect import connected_mixture, mixture_and_classes, recovering
from freshslot.offline.exact.errors import UnmetLimitsError
from freshslot.offline.exact.model import Caps, Model
from freshslot.offline.exact.plain_lp import solve_lp
from freshslot.offline.exact.policy import Policy
from freshslot.offline.exact.polish import polish
from freshslot.offline.exact.problem import Cost
from freshslot.offline.exact.watch import Watch

_NEWTON_RANGES = (3e-3, 1e-4)
_MOST_HOMES = 3
_LP_NOISE = 1e-9
_LONG_WAIT = 12


@dataclass(frozen=True, eq=False)
class Optimum:
    """A policy with one recurrent class that keeps the model's limits, and a bound on any other."""

    caps: Caps
    policy: Policy
    bound: float
    resolution: float
    """A difference in the objective that is too small to mean anything."""
    prices: Floats
    """For each unit of relative excess."""
    values: Floats
    """[state]: at those prices."""

    def lifted(self, model: Model) -> "Optimum":
        """The same policy and bound, for a model with higher caps."""
        origins = model.origins_in(self.caps)
        policy = self.policy.lifted(origins)
        return replace(self, caps=model.caps, policy=policy, values=self.values[origins])


def solve_capped(
    model: Model, gap: float, watch: Watch, start: Optimum | None = None, *, by_lp: bool = False
) -> Optimum:
    """Solve to a relative `gap`, from the optimum of a model with the same or lower caps if given.

    Raises UnmetLimitsError.
    """
    search = Search(model, watch)
    guess = _start_from_lp(search) if by_lp else None
    if guess is None and start is not None:
        guess = _start_from_optimum(search, start)
    elif guess is None and sum(cap > _LONG_WAIT for cap in model.caps) > 1:
        guess = _start_from_lone_sources(search)
    policy = guess and polish(search, guess, search.prices, gap)
    policy = policy or _search_and_polish(search, gap)
    return Optimum(
        model.caps,
        policy,
        search.lower_bound,
        search.resolution,
        search.prices,
        search.pricer.values,
    )


def _search_and_polish(search: Search, gap: float) -> Policy:
    """Column generation is sure but slow to finish, and Newton's method is the reverse."""
    for target in (*(rough for rough in _NEWTON_RANGES if rough > gap), gap):
        search.run(target)
        if search.watch.expired():
            return connected_mixture(search, gap)
        search.try_prices(search.prices, search.tolerance(search.lower_bound, target) / 8)
        mixture, classes = mixture_and_classes(search)
        for home in classes[:_MOST_HOMES]:
            policy = polish(search, recovering(search.pricer, mixture, home), search.prices, gap)
            if policy is not None:
                return policy
    search.run(gap)
    search.try_prices(search.prices, search.tolerance(search.lower_bound, gap) / 8)
    return connected_mixture(search, gap)


def _start_from_optimum(search: Search, start: Optimum) -> Policy:
    start = start.lifted(search.model)
    search.prices = start.prices
    search.pricer.values[:] = start.values
    search.pricer.choice[:] = start.policy.choice
    return start.policy


def _start_from_lone_sources(search: Search) -> Policy | None:
    """Sources that seldom send seldom meet, so the prices that each has alone are nearly right."""
    model, problem = search.model, search.model.problem
    prices, values = np.zeros(len(problem.limits)), {}
    if problem.objective.function or not problem.objective.curves:
        return None
    for source, cap in enumerate(model.caps):
        own = [k for k, limit in enumerate(problem.limits) if limit.cost.sources == {source}]
        curves = {i: curve for i, curve in problem.objective.curves.items() if i == source}
        caps = tuple(cap if i == source else 1 for i in range(len(model.caps)))
        try:
            alone = solve_capped(Model(problem.keeping(own, Cost(curves)), caps), 1e-6, Watch())
        except UnmetLimitsError as error:
            raise UnmetLimitsError([own[k] for k in error.positions]) from None
        prices[own], values[source] = alone.prices, alone.values
    search.pricer.values[:] = model.sum_by_source(values)
    search.try_prices(prices, 1e-4 * float(prices.sum()) + search.resolution)
    return search.pricer.response()[0]


def _start_from_lp(search: Search) -> Policy | None:
    """The LP's policy, with greedy actions in the states that are too rare for it to see."""
    model = search.model
    optimum = solve_lp(model, search.watch.remaining())
    if optimum is None:
        return None
    search.try_prices(optimum.prices, search.tolerance(optimum.objective, 1e-8))
    shares = np.where(optimum.shares > _LP_NOISE, optimum.shares, 0.0)
    return Policy.from_amounts(search.pricer.choice, np.arange(model.states), shares)
