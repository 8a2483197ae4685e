"""From a scenario to its optimal joint table."""

from collections.abc import Callable, Sequence
from typing import Literal

from freshslot.errors import InputError
from freshslot.offline.exact import caps
from freshslot.offline.exact.behaviour import mean_grant_by_age
from freshslot.offline.exact.budget import Budget
from freshslot.offline.exact.bursty import best_table
from freshslot.offline.exact.conflicts import ConflictError, LimitChange, explain, least_value
from freshslot.offline.exact.errors import ModelTooLargeError, UnmetLimitsError
from freshslot.offline.exact.problem import Action, JointConstraint, JointCost, formulate
from freshslot.offline.exact.tabulate import to_table
from freshslot.scenario.file import ScenarioLike, as_scenario
from freshslot.scenario.model import Scenario, Source
from freshslot.table.joint import JointTable

__all__ = [
    "Action",
    "ConflictError",
    "JointConstraint",
    "JointCost",
    "LimitChange",
    "Method",
    "ModelTooLargeError",
    "choose_method",
    "least_tolerance",
    "mean_grant_by_age",
    "solve",
    "warm_up",
]

Method = Literal["auto", "lp", "joint", "fleet"]

_MOST_SOURCES = 20
_USEFUL_TAIL = 0.01
_MOST_REQUIRED_WORK = 4 * caps.AUTOMATIC_WORK
# A fleet table is seldom nearer than this to the optimum of a few sources.
_FLEET_GAP = 0.03


def solve(
    scenario: Scenario,
    *,
    method: Method = "auto",
    gap: float = 1e-6,
    time_limit: float | None = None,
    progress: Callable[[float], None] | None = None,
    objective: JointCost | None = None,
    constraints: Sequence[JointConstraint] = (),
) -> JointTable:
    """The optimal table over the joint ages, proven to within the relative `gap`.

    After `time_limit` seconds it returns the best table that keeps the limits, as soon as it has
    one. `progress` is told the share done. `objective` replaces the scenario's, and `constraints`
    add to its own. Raises ConflictError if the limits cannot be met, and ModelTooLargeError.
    """
    if method not in ("auto", "lp", "joint"):
        raise InputError(f"method {method!r} gives no joint table; use auto, joint or lp")
    if not 1e-9 <= gap < 1:
        raise InputError(f"gap is {gap}; give a relative gap from 1e-9 to below 1")
    if time_limit is not None and not time_limit >= 0:
        raise InputError(f"time limit is {time_limit}; give 0 or more seconds")
    _refuse_crowd(scenario)
    budget = Budget(gap, time_limit, progress)
    problem = caps.with_affordable_nodes(formulate(scenario, objective, constraints))
    size_limit = caps.SizeLimit(
        _MOST_REQUIRED_WORK if method == "joint" else caps.AUTOMATIC_WORK, method == "lp"
    )
    try:
        solution = best_table(problem, gap, budget, size_limit)
    except UnmetLimitsError as error:
        raise explain(problem, error.positions) from None
    cramped = solution.evaluation.hidden[0].sum() > _FLEET_GAP * abs(solution.objective)
    if method == "auto" and cramped and len(scenario.sources) > 2 and not budget.expired():
        raise ModelTooLargeError(scenario, f"ages beyond {solution.optimum.caps} still matter")
    return to_table(solution, problem, "lp" if method == "lp" else "joint", gap)


def choose_method(scenario: Scenario) -> Literal["joint", "fleet"]:
    """The joint solver where it should need about a minute and a gigabyte at most.

    The plain LP is never the choice: it is the slower and the less precise of the exact methods.
    """
    try:
        _refuse_crowd(scenario)
        problem = formulate(scenario)
    except ModelTooLargeError:
        return "fleet"
    required = caps.required_caps(problem)
    if caps.oversize(problem, required) or caps.work(problem, required) > _MOST_REQUIRED_WORK:
        return "fleet"
    growing = {i for cost in problem.costs for i, c in cost.curves.items() if not c.flat_from}
    likely = caps.likely_caps(problem, _USEFUL_TAIL)
    needed = tuple(likely[i] if i in growing else cap for i, cap in enumerate(required))
    affordable = max(caps.AUTOMATIC_WORK / caps.slowness(problem), caps.work(problem, required))
    fits = caps.work(problem, needed) <= affordable
    return "joint" if fits or len(scenario.sources) == 1 else "fleet"


def least_tolerance(scenario: ScenarioLike, source: str) -> float | None:
    """The least tolerance that `source` can have while every other limit holds; None if none.

    It needs the joint model, and raises InputError if that is too large.
    """
    scenario = as_scenario(scenario)
    if source not in scenario.names:
        raise InputError(f"{scenario.label}: no source is named {source!r}; correct the name")
    if not any(other.name == source and other.deadline for other in scenario.sources):
        raise InputError(f"{scenario.label}: source {source!r} has no deadline; add one")
    sources = tuple(
        other.model_copy(update={"tolerance": 1.0}) if other.name == source else other
        for other in scenario.sources
    )
    try:
        _refuse_crowd(scenario)
        problem = formulate(scenario.model_copy(update={"sources": sources}))
        position = [(limit.kind, limit.name) for limit in problem.limits].index(
            ("tolerance", source)
        )
        return least_value(caps.with_affordable_nodes(problem), position, caps.SizeLimit())
    except ModelTooLargeError as error:
        remedy = "give the tolerance that you want, and `solve` will say what works instead"
        raise ModelTooLargeError(scenario, error.size, remedy) from None


def warm_up() -> None:
    """Compile or load the kernels, so that the time of the next solve is its own."""
    solve(Scenario(channels=1, sources=(Source(name="a", success=0.5, energy_budget=0.4),)))


def _refuse_crowd(scenario: Scenario) -> None:
    if len(scenario.sources) > _MOST_SOURCES:
        raise ModelTooLargeError(scenario, f"{len(scenario.sources):,} sources")
