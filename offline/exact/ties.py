"""Breaks ties by perturbation: of equally good tables, prefer low ages and a fast-mixing chain."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from freshslot.offline.exact.budget import Budget, BudgetSpentError
from freshslot.offline.exact.capped import Optimum, solve_capped
from freshslot.offline.exact.chain import Chain
from freshslot.offline.exact.errors import UnmetLimitsError
from freshslot.offline.exact.model import Model
from freshslot.offline.exact.policy import Policy, blend
from freshslot.offline.exact.pricing import EXACT_DISTRIBUTION, PricingSubproblem
from freshslot.offline.exact.solution import LIMIT_PRECISION, Solution
from freshslot.offline.exact.unichain import recovering

_PERTURBATIONS = (1e-3, 1e-5, 2e-7)
_ROUGH_GAP = 1e-4
_LONG_RELAXATION = 200
_UNIFORM_SHARES = (0.3, 0.1, 0.03, 0.01, 0.003)
_MOST_RANDOMISED_PAIRS = 1_000_000


def break_ties(solution: Solution, gap: float, budget: Budget) -> Solution:
    """A solution that is as good, abandons no source idly, and does not linger if it need not."""
    steering = solution.evaluation.model
    small = steering.states * steering.actions <= _MOST_RANDOMISED_PAIRS
    with suppress(BudgetSpentError):
        if not _counts_every_age(solution):
            solution, steering = _freshened(solution, gap, budget)
        if small and solution.evaluation.relaxation_time > _LONG_RELAXATION:
            solution = _randomised_among_ties(solution, steering, gap, budget)
    return solution


def freshen(solution: Solution, gap: float, budget: Budget) -> Solution:
    """A solution that is as good, with lower ages where the objective does not care."""
    if _counts_every_age(solution) or not np.isfinite(solution.objective):
        return solution
    return _freshened(solution, gap, budget)[0]


def with_trace_of_age(solution: Solution, share: float) -> Model:
    """The solution's model, with ages added that come to this share of its objective."""
    model = solution.evaluation.model
    live = np.flatnonzero(model.problem.actions.best_delivery()).tolist()
    ages = model.sum_by_source({i: np.arange(1.0, model.caps[i] + 1) for i in live})
    mean = float((ages * solution.evaluation.stationary).sum()) or 1.0
    return model.with_added_cost(share * (abs(solution.objective) or 1.0) / mean * ages)


def _counts_every_age(solution: Solution) -> bool:
    problem = solution.problem
    curves = problem.objective.curves
    live = np.flatnonzero(problem.actions.best_delivery()).tolist()
    by_age = problem.scenario.objective == "age"
    return all(i in curves and (by_age or not curves[i].flat_from) for i in live)


def _as_good(solution: Solution, policy: Policy, gap: float) -> Solution | None:
    found = Solution.written(solution.evaluation.model, replace(solution.optimum, policy=policy))
    kept = (found.overrun <= np.maximum(solution.overrun, LIMIT_PRECISION)).all()
    return found if found.within(gap) or (kept and found.objective <= solution.objective) else None


def _freshened(solution: Solution, gap: float, budget: Budget) -> tuple[Solution, Model]:
    """Add to the objective the largest trace of age that does no harm. Also return that model."""
    model = solution.evaluation.model
    size = abs(solution.objective)
    for perturbation in _PERTURBATIONS:
        if budget.expired():
            break
        budget.begin_stage(0.5)
        perturbed = with_trace_of_age(solution, perturbation)
        precision = min(gap / 4, perturbation / 100) if size else _ROUGH_GAP
        fresher = solve_capped(perturbed, precision, budget, solution.optimum)
        if found := _as_good(solution, fresher.policy, gap):
            return found, perturbed
    return solution, model


def _randomised_among_ties(
    solution: Solution, steering: Model, gap: float, budget: Budget
) -> Solution:
    """Spend a share of the time wandering among tied actions, and the rest as `steering` says."""
    model = solution.evaluation.model
    pricing = pricing_at(model, solution.optimum, gap)
    states = np.arange(model.states)
    tied = (
        pricing.action_gaps(states)
        <= 3 * gap * abs(solution.objective) + solution.optimum.resolution
    )
    uniform = Policy.from_amounts(pricing.choice, states, tied.astype(np.float64))
    chain = Chain(model, uniform)
    uniform_stationary = chain.stationary_distribution(
        max(chain.closed_classes, key=len), EXACT_DISTRIBUTION
    )
    used = model.figures(uniform, uniform_stationary)[1:]
    for share in _UNIFORM_SHARES:
        if budget.expired():
            break
        remainder = steering.with_limits((model.limits - share * used) / (1 - share))
        try:
            rest = Solution.written(model, solve_capped(remainder, gap / 4, budget)).evaluation
        except UnmetLimitsError:
            continue
        parts = [
            (uniform, share * uniform_stationary),
            (rest.policy, (1 - share) * rest.stationary),
        ]
        policy = blend(parts, rest.policy.choice, model.actions)
        policy = recovering(pricing, policy, np.flatnonzero(uniform_stationary))
        found = _as_good(solution, policy, gap)
        if found and found.evaluation.relaxation_time < solution.evaluation.relaxation_time / 2:
            return found
    return solution


def pricing_at(model: Model, optimum: Optimum, gap: float) -> PricingSubproblem:
    """The subproblem, solved at the optimum's prices."""
    pricing = PricingSubproblem(model)
    pricing.values[:] = optimum.values
    weights = np.append(1.0, optimum.prices / model.scales)
    pricing.minimize(weights, gap * abs(optimum.bound) / 10 + optimum.resolution)
    return pricing
