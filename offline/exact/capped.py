"""Solves one finite constrained MDP: column generation first, and Newton's method to finish."""

from dataclasses import dataclass, replace

import numpy as np

from freshslot.arrays import Floats
from freshslot.offline.exact.age_space import AgeSpace, Caps
from freshslot.offline.exact.budget import Budget
from freshslot.offline.exact.column_generation import ColumnGeneration
from freshslot.offline.exact.errors import UnmetLimitsError
from freshslot.offline.exact.model import Model
from freshslot.offline.exact.newton import refine
from freshslot.offline.exact.plain_lp import solve_lp
from freshslot.offline.exact.policy import Policy
from freshslot.offline.exact.problem import Cost
from freshslot.offline.exact.unichain import connected_mixture, mixture_and_classes, recovering

_NEWTON_RANGES = (3e-3, 1e-4)
_MOST_CLASSES_TRIED = 3
_LP_NOISE = 1e-9
_LONG_WAIT = 12


@dataclass(frozen=True, eq=False)
class Optimum:
    """A policy with one recurrent class that keeps the model's limits, and a bound on any other."""

    space: AgeSpace
    policy: Policy
    bound: float
    resolution: float
    """A difference in the objective that is too small to mean anything."""
    prices: Floats
    """For each unit of relative excess."""
    values: Floats
    """[state]: at those prices."""
    cost_values: dict[int, Floats]
    """[cost][state]: a guess at some costs' relative values."""
    stationary: Floats | None
    """[state]: a guess at the policy's stationary distribution."""

    @property
    def caps(self) -> Caps:
        return self.space.caps

    def lifted(self, model: Model) -> "Optimum":
        """The same policy and bound, for a model with higher caps."""
        origins = model.origins_in(self.space)
        policy = self.policy.lifted(origins)
        return replace(
            self,
            space=model.space,
            policy=policy,
            values=self.values[origins],
            cost_values={row: own[origins] for row, own in self.cost_values.items() if row},
            stationary=None,
        )


def solve_capped(
    model: Model,
    gap: float,
    budget: Budget,
    start: Optimum | None = None,
    *,
    by_lp: bool = False,
    rough: bool = False,
) -> Optimum:
    """Solve to a relative `gap`, from the optimum of a model with the same or lower caps if given.

    A `rough` optimum is only a start for a larger model. Raises UnmetLimitsError.
    """
    generation = ColumnGeneration(model, budget)
    guess = _start_from_lp(generation) if by_lp else None
    if guess is None and start is not None:
        guess = _start_from_optimum(generation, start)
    elif guess is None and sum(cap > _LONG_WAIT for cap in model.caps) > 1:
        guess = _start_from_lone_sources(generation)
    policy = guess and refine(
        generation, guess, generation.prices, gap, warm=start is not None, rough=rough
    )
    policy = policy or _generate_and_refine(generation, gap, rough)
    return Optimum(
        model.space,
        policy,
        generation.lower_bound,
        generation.resolution,
        generation.prices,
        generation.pricing.values,
        generation.cost_values,
        generation.pricing.stationary,
    )


def _generate_and_refine(generation: ColumnGeneration, gap: float, rough: bool) -> Policy:
    """Column generation is sure but slow to finish, and Newton's method is the reverse."""
    for target in (*(wider for wider in _NEWTON_RANGES if wider > gap), gap):
        generation.run(target)
        if generation.budget.expired():
            return connected_mixture(generation, gap)
        generation.try_prices(
            generation.prices, generation.tolerance(generation.lower_bound, target) / 8
        )
        mixture, classes = mixture_and_classes(generation)
        for recurrent in classes[:_MOST_CLASSES_TRIED]:
            policy = refine(
                generation,
                recovering(generation.pricing, mixture, recurrent),
                generation.prices,
                gap,
                rough=rough,
            )
            if policy is not None:
                return policy
    generation.run(gap)
    generation.try_prices(generation.prices, generation.tolerance(generation.lower_bound, gap) / 8)
    return connected_mixture(generation, gap)


def _start_from_optimum(generation: ColumnGeneration, start: Optimum) -> Policy:
    start = start.lifted(generation.model)
    generation.prices, generation.cost_values = start.prices, start.cost_values
    generation.pricing.values[:] = start.values
    generation.pricing.choice[:] = start.policy.choice
    return start.policy


def _start_from_lone_sources(generation: ColumnGeneration) -> Policy | None:
    """Sources that seldom send seldom meet, so the prices that each has alone are nearly right."""
    model, problem = generation.model, generation.model.problem
    prices, values = np.zeros(len(problem.limits)), {}
    if problem.objective.function or not problem.objective.curves:
        return None
    for source, cap in enumerate(model.caps):
        own = [k for k, limit in enumerate(problem.limits) if limit.cost.sources == {source}]
        curves = {i: curve for i, curve in problem.objective.curves.items() if i == source}
        caps = tuple(cap if i == source else 1 for i in range(len(model.caps)))
        links = {i: link for i, link in problem.links.items() if i == source}
        lone = replace(problem.keeping(own, Cost(curves)), links=links)
        try:
            alone = solve_capped(Model(lone, caps), 1e-6, Budget())
        except UnmetLimitsError as error:
            raise UnmetLimitsError([own[k] for k in error.positions]) from None
        prices[own], values[source] = alone.prices, alone.values.reshape(cap, -1)
    generation.pricing.values[:] = model.sum_by_source(values)
    generation.try_prices(prices, 1e-4 * float(prices.sum()) + generation.resolution)
    return generation.pricing.response()[0]


def _start_from_lp(generation: ColumnGeneration) -> Policy | None:
    """The LP's policy, with greedy actions in the states that are too rare for it to see."""
    model = generation.model
    optimum = solve_lp(model, generation.budget.remaining())
    if optimum is None:
        return None
    generation.try_prices(optimum.prices, generation.tolerance(optimum.objective, 1e-8))
    stationary = np.where(optimum.occupation > _LP_NOISE, optimum.occupation, 0.0)
    return Policy.from_amounts(generation.pricing.choice, np.arange(model.states), stationary)
