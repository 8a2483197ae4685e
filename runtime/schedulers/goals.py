"""A scenario's objective and limits as arrays. It holds nothing of the links."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.jit import inline_kernel
from freshslot.scenario.costs import constraint_cost, horizons
from freshslot.scenario.model import Scenario, Source

OBJECTIVE = 0
"""The row of `Goals.costs` that holds the objective. The extra constraints follow it."""


class Goals(NamedTuple):
    first_age: Ints
    """[source + 1]: where each source's ages, from 1 to its horizon, begin in `costs`."""
    costs: Floats
    budget: Floats
    """Infinite where there is none."""
    tolerance: Floats
    """1 where there is none."""
    limits: Floats


def new_goals(scenario: Scenario, cost: Callable[[Source, Ints], Floats]) -> Goals:
    sources = scenario.sources
    spans = horizons(scenario)
    columns = []
    for source, span in zip(sources, spans, strict=True):
        ages = np.arange(1, span + 1, dtype=np.int64)
        extra = [constraint_cost(each, source, ages) for each in scenario.constraints]
        columns.append(np.array([cost(source, ages), *extra], dtype=float))
    return Goals(
        first_age=np.cumsum([0, *spans], dtype=np.int64),
        costs=np.ascontiguousarray(np.concatenate(columns, axis=1)),
        budget=budgets(scenario),
        tolerance=tolerances(scenario),
        limits=np.array([each.limit for each in scenario.constraints], dtype=float),
    )


def budgets(scenario: Scenario) -> Floats:
    """Each source's mean energy budget, its cap included; infinite where there is none."""
    stated = [scenario.mean_budget(source) for source in scenario.sources]
    return np.array([np.inf if budget is None else budget for budget in stated], dtype=float)


def tolerances(scenario: Scenario) -> Floats:
    """Each source's tolerance; 1 where there is none."""
    stated = [source.tolerance for source in scenario.sources]
    return np.array([1.0 if each is None else each for each in stated], dtype=float)


@inline_kernel
def cost_at(goals: Goals, row: int, source: int, age: int) -> float:
    """Past the source's horizon, a cost goes on in a straight line."""
    last = goals.first_age[source + 1] - 1
    position = goals.first_age[source] + age - 1
    if position <= last:
        return float(goals.costs[row, position])
    slope = goals.costs[row, last] - goals.costs[row, last - 1]
    return float(goals.costs[row, last] + slope * (position - last))


@inline_kernel
def total_cost(goals: Goals, row: int, ages: Ints) -> float:
    total = 0.0
    for source in range(len(ages)):
        total += cost_at(goals, row, source, ages[source])
    return total
