"""Lets battery nodes sleep through their waits, by a penalty on grants that come early.

The best table serves a source a few slots early when it sees a collision coming. That is rare and
gains little, but a node would have to listen from the earliest such slot in every cycle.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from freshslot.offline.exact.budget import Budget, BudgetSpentError
from freshslot.offline.exact.capped import solve_capped
from freshslot.offline.exact.errors import UnmetLimitsError
from freshslot.offline.exact.policy import Policy
from freshslot.offline.exact.solution import Solution
from freshslot.offline.exact.ties import pricing_at, with_trace_of_age
from freshslot.scenario.model import Scenario, Source

MOST_LOSS = 0.01
"""The share of the objective that sleep may cost."""

_GAP = 1e-4
# A source must be able to come a little before its mean age, or collisions would waste its budget.
_LEEWAY = 0.15
_PENALTY = 1e3


def is_polled(scenario: Scenario, source: Source) -> bool:
    """Whether it looks like a node that listens for its grants, and has others to make way for."""
    on_air = source.battery_mah is not None or source.grant_success < 1
    return on_air and len(scenario.sources) > 1 and not source.bursty


def with_whole_sleeps(solution: Solution, budget: Budget) -> Solution:
    """With no grant before each polled source's usual age, if that costs little."""
    scenario = solution.problem.scenario
    usual = {
        position: _usual_age_at_a_grant(solution, position)
        for position, source in enumerate(scenario.sources)
        if is_polled(scenario, source)
    }
    for earlier in range(2) if solution.usable else ():
        earliest = {source: math.floor(age - _LEEWAY) - earlier for source, age in usual.items()}
        if max(earliest.values(), default=0) < 2 or budget.expired():
            break
        with suppress(UnmetLimitsError, BudgetSpentError):
            found = _not_before(solution, earliest, budget)
            if found.usable and found.objective - solution.objective <= MOST_LOSS * abs(
                solution.objective
            ):
                return found
    return solution


def _usual_age_at_a_grant(solution: Solution, source: int) -> float:
    """About the mean age at a cycle's first grant."""
    evaluation = solution.evaluation
    serves = (solution.problem.actions.failure[:, source] < 1).astype(np.float64)
    slots, grants = (
        evaluation.by_age(source),
        evaluation.by_age(source, evaluation.policy.mean(serves)),
    )
    chance = np.divide(grants, slots, out=np.ones_like(slots), where=slots > 0)
    return 1 + float(np.cumprod(1 - chance[:-1]).sum())


def _not_before(solution: Solution, earliest: dict[int, int], budget: Budget) -> Solution:
    model, optimum = solution.evaluation.model, solution.optimum
    early = np.zeros((model.states, model.actions))
    for source, age in earliest.items():
        too_young = np.zeros(model.caps[source])
        too_young[: max(age - 1, 0)] = 1.0
        young = model.sum_by_source({source: too_young})
        early += np.outer(young, model.problem.actions.failure[:, source] < 1)
    size = abs(solution.objective) + float(optimum.prices.sum()) or 1.0
    penalised = with_trace_of_age(solution, _GAP).with_added_cost(pair=_PENALTY * size * early)
    pricing = pricing_at(penalised, optimum, _GAP)
    start = replace(optimum, policy=Policy(pricing.choice), values=pricing.values)
    found = solve_capped(penalised, _GAP, budget, start)
    return Solution.written(
        model, replace(optimum, policy=found.policy, stationary=found.stationary)
    )
