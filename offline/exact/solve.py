"""From a scenario to its optimal joint table."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

from freshslot.errors import InputError
from freshslot.offline.exact import caps
from freshslot.offline.exact.behaviour import mean_grant_by_age
from freshslot.offline.exact.budget import Budget, BudgetSpentError, WorkMeter
from freshslot.offline.exact.conflicts import (
    ConflictError,
    LimitChange,
    explain,
    least_value,
    unmet_limits,
)
from freshslot.offline.exact.errors import ModelTooLargeError, UnmetLimitsError
from freshslot.offline.exact.problem import Action, JointConstraint, JointCost, formulate
from freshslot.offline.exact.sleep import is_polled
from freshslot.offline.exact.stages import best_table
from freshslot.offline.exact.tabulate import to_table
from freshslot.scenario.file import ScenarioLike, as_scenario
from freshslot.scenario.model import Scenario, Source
from freshslot.table.joint import JointTable
from freshslot.table.model import Table

__all__ = [
    "DEFAULT_WORK",
    "TIES_UNBROKEN",
    "WORK_OF_A_TRIAL",
    "Action",
    "ConflictError",
    "JointConstraint",
    "JointCost",
    "LimitChange",
    "Method",
    "ModelTooLargeError",
    "check_options",
    "choose_method",
    "could_do_more",
    "ignores_ages",
    "is_quick",
    "least_tolerance",
    "limits_hold",
    "mean_grant_by_age",
    "solve",
    "warm_up",
]

Method = Literal["auto", "lp", "joint", "fleet"]

_MOST_SOURCES = 20
_USEFUL_TAIL = 0.01
_LARGEST_ON_REQUEST = 4 * caps.AUTOMATIC_WORK
# A model's last stage takes about this much metered work for each unit of its size.
_WORK_FOR_SIZE = 65
_QUICK_SIZE = 1_000_000
# With longer waits, the default work ends before a bursty source has a table.
_LONGEST_BURSTY_WAIT = 200
# Explaining a conflict, or testing advice, takes a dozen trials or more. Each gets about a second.
WORK_OF_A_TRIAL = 5e8
DEFAULT_WORK = 2.6e9
"""What the exact method may spend by default. The reference case `five` takes two thirds."""

TIES_UNBROKEN = (
    "The work ran out before the freshest of the equally good tables was found; "
    "--method joint goes on to the end."
)


def solve(
    scenario: Scenario,
    *,
    method: Method = "auto",
    gap: float = 1e-6,
    time_limit: float | None = None,
    progress: Callable[[float], None] | None = None,
    objective: JointCost | None = None,
    constraints: Sequence[JointConstraint] = (),
    most_work: float = math.inf,
    has_table: bool = False,
) -> JointTable:
    """The optimal table over the joint state, proven to within the relative `gap`.

    It takes an `energy_cap` as a mean only. After `time_limit` seconds it returns the best table
    that keeps the limits, as soon as it has one. `progress` is told the share done. `objective`
    replaces the scenario's, and `constraints` add to its own.

    Raises ConflictError if the limits cannot be met, and ModelTooLargeError. Raises
    BudgetSpentError if it has no table after `most_work`, or in time when the caller `has_table`.
    """
    if method not in ("auto", "lp", "joint"):
        raise InputError(f"method {method!r} gives no joint table; use auto, joint or lp")
    check_options(gap, time_limit)
    _refuse_crowd(scenario)
    budget = Budget(gap, time_limit, progress, most_work=most_work, has_table=has_table)
    problem = caps.with_affordable_nodes(formulate(scenario, objective, constraints))
    problem = replace(problem, meter=WorkMeter(budget.check))
    size = _LARGEST_ON_REQUEST if method == "joint" else _largest_size(most_work)
    try:
        solution = best_table(problem, gap, budget, caps.SizeLimit(size, method == "lp"))
    except UnmetLimitsError as error:
        unhurried = method != "auto" and time_limit is None
        raise explain(problem, error, math.inf if unhurried else WORK_OF_A_TRIAL) from None
    budget.lift()
    table = to_table(solution, problem, "lp" if method == "lp" else "joint", gap)
    if budget.is_spent and ignores_ages(scenario) and objective is None:
        notes = (*table.promise.notes, TIES_UNBROKEN)
        return replace(table, promise=replace(table.promise, notes=notes))
    return table


def ignores_ages(scenario: Scenario) -> bool:
    """Whether its objective does, so that tables of very different ages are equally good."""
    return scenario.objective in ("throughput", "feasibility")


def check_options(gap: float, time_limit: float | None) -> None:
    """Raises InputError."""
    if not 1e-9 <= gap < 1:
        raise InputError(f"gap is {gap}; give a relative gap from 1e-9 to below 1")
    if time_limit is not None and not time_limit >= 0:
        raise InputError(f"time limit is {time_limit}; give 0 or more seconds")


def choose_method(scenario: Scenario, most_work: float = math.inf) -> Literal["joint", "fleet"]:
    """The joint solver where it should get far within `most_work`, a minute and a gigabyte.

    The plain LP is never the choice: it is the slower and the less precise of the exact methods.
    """
    required, useful = _sizes(scenario)
    largest = _largest_size(most_work)
    if required > (_LARGEST_ON_REQUEST if math.isinf(most_work) else largest):
        return "fleet"
    if len(scenario.sources) > 1:
        return "joint" if useful <= largest else "fleet"
    if math.isinf(most_work) or not scenario.sources[0].bursty:
        return "joint"
    ((wait, _),) = caps.usual_waits(formulate(scenario))
    return "joint" if wait <= _LONGEST_BURSTY_WAIT else "fleet"


def is_quick(scenario: Scenario) -> bool:
    """Whether the joint solver should need only a fraction of a second."""
    return max(_sizes(scenario)) <= _QUICK_SIZE


def could_do_more(table: Table) -> bool:
    """Whether the joint solver, given longer, might come nearer to the bound than this table."""
    scenario = table.scenario
    if isinstance(table, JointTable):
        polled = any(is_polled(scenario, source) for source in scenario.sources)
        return not (table.automata or table.promise.estimated_slots or polled)
    return math.isfinite(_sizes(scenario)[0])


def limits_hold(scenario: Scenario) -> bool | None:
    """Whether some policy keeps the limits; None if the joint model is too large to tell quickly.

    On bursty links, and under an `energy_cap`, a table may need a little more room.
    """
    try:
        _refuse_crowd(scenario)
        problem = formulate(scenario.model_copy(update={"objective": "feasibility"}))
        least = caps.least_caps(problem)
        if caps.work(problem, least) * caps.slowness(problem) > _QUICK_SIZE:
            return None
        problem = caps.with_affordable_nodes(problem)
        return not unmet_limits(problem, list(range(len(problem.limits))), WORK_OF_A_TRIAL)
    except (ModelTooLargeError, BudgetSpentError):
        return None


def _largest_size(most_work: float) -> int:
    return int(min(caps.AUTOMATIC_WORK, most_work / _WORK_FOR_SIZE))


def _sizes(scenario: Scenario) -> tuple[float, float]:
    """Of the least model that can be built, and of a useful one times its slowness."""
    try:
        _refuse_crowd(scenario)
        problem = formulate(scenario)
    except ModelTooLargeError:
        return math.inf, math.inf
    required = caps.required_caps(problem)
    if caps.oversize(problem, required):
        return math.inf, math.inf
    growing = {i for cost in problem.costs for i, c in cost.curves.items() if not c.flat_from}
    likely = caps.likely_caps(problem, _USEFUL_TAIL)
    useful = tuple(likely[i] if i in growing else cap for i, cap in enumerate(required))
    return caps.work(problem, required), caps.work(problem, useful) * caps.slowness(problem)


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
