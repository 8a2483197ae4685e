"""Explains an infeasible problem: which limits conflict, and the nearest values that work.

A deletion filter finds an irreducible infeasible subset of the limits.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context

from freshslot.errors import InfeasibleError, InputError
from freshslot.formatting import as_typed
from freshslot.offline.exact.actions import list_actions
from freshslot.offline.exact.budget import Budget, BudgetSpentError, WorkMeter
from freshslot.offline.exact.caps import SizeLimit, open_limits, usual_waits
from freshslot.offline.exact.curves import older_than
from freshslot.offline.exact.errors import ModelTooLargeError, UnmetLimitsError
from freshslot.offline.exact.optimize import check_limits, optimize
from freshslot.offline.exact.problem import (
    FINEST_LIMIT,
    Cost,
    Limit,
    LimitKind,
    Problem,
    fresher_is_better,
)
from freshslot.offline.exact.stages import best_table
from freshslot.scenario.model import Scenario

_GAP = 1e-7
# An explanation takes many solves, so each must be small.
_SIZE_LIMIT = SizeLimit(work=4_000_000)
_SUGGESTED_DIGITS = 4
_LONGEST_FAIR_WAIT = 100
# On bursty links the search for a table is local, and needs room to succeed.
_BURSTY_MARGIN = 0.01
# Tolerances are blamed last, and so are the first to be relaxed.
_RELAXATION_ORDER = {"energy_budget": 0, "constraint": 1, "tolerance": 2}


@dataclass(frozen=True)
class LimitChange:
    """A limit, and the value that it would need."""

    kind: LimitKind
    name: str
    limit: float
    least: float | None
    """The boundary itself; None if no value is enough, or the model is too large to tell."""
    nearest: float | None
    """A value to type into the scenario: `least` rounded up, and starving no source."""


class ConflictError(InfeasibleError):
    """No policy keeps all the limits in `conflict`, and none of them is idle in that.

    Each comes with the value at which the scenario works if nothing else changes. Where no such
    value exists, `together` has changes that work if all are made.
    """

    def __init__(
        self,
        label: str,
        conflict: tuple[LimitChange, ...],
        together: tuple[LimitChange, ...],
        caveat: str = "",
        proven: bool = True,
    ) -> None:
        self.label, self.conflict, self.together, self.caveat = label, conflict, together, caveat
        self.proven = proven
        """False if the bound leaves a little room, though no table was found."""
        limits = " and ".join(_setting(change, change.limit) for change in conflict)
        fixes = " or ".join(_setting(c, c.nearest) for c in conflict if c.nearest is not None)
        fixes = fixes or " and ".join(_setting(c, c.nearest) for c in together)
        verdict = "conflict" if len(conflict) > 1 else "cannot be met"
        parts = f"{limits} {verdict}", fixes and f"the nearest that works is {fixes}", caveat
        super().__init__(f"{label}: infeasible: {'; '.join(filter(None, parts))}")

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.label, self.conflict, self.together, self.caveat, self.proven)


def _setting(change: LimitChange, value: float | None) -> str:
    key = "limit" if change.kind == "constraint" else change.kind
    owner = f"constraint {change.name!r}" if change.kind == "constraint" else repr(change.name)
    return f"no {key} for {owner}" if value is None else f"{key} = {as_typed(value)} for {owner}"


def least_value(
    problem: Problem, position: int, size_limit: SizeLimit, most_work: float = math.inf
) -> float | None:
    """The least value of one limit at which all can be kept; None if there is none.

    On bursty links, or after `most_work`, it is the least that a table was found for. Raises
    ModelTooLargeError or BudgetSpentError.
    """
    others = [k for k in range(len(problem.limits)) if k != position]
    cost = problem.limits[position].cost
    part, budget = _metered(_restated(problem, others, cost), most_work)
    try:
        solution = (best_table if problem.links else optimize)(part, _GAP, budget, size_limit)
    except ModelTooLargeError:
        raise
    except (UnmetLimitsError, InputError):
        return None
    if len(solution.problem.objective.curves) < len(cost.curves):
        return None
    return solution.objective


def explain(problem: Problem, unmet: UnmetLimitsError, most_work: float) -> ConflictError:
    """The error for limits that cannot all be kept. Each trial may take `most_work`."""
    conflict = _irreducible(problem, unmet.positions, range(len(problem.limits)), most_work)
    alone = tuple(_change(problem, k, most_work) for k in conflict)
    enough = any(change.nearest is not None for change in alone)
    together = () if enough else _joint_changes(problem, conflict, most_work)
    caveats = [] if unmet.proven else ["the bound leaves a little room, but no table was found"]
    caveats += _cap_caveats(problem.scenario, (*alone, *together))
    return ConflictError(problem.scenario.label, alone, together, "; ".join(caveats), unmet.proven)


def _cap_caveats(scenario: Scenario, changes: Iterable[LimitChange]) -> Iterator[str]:
    """The model knows only a cap's mean, which it takes for a budget."""
    budgets = {change.name: change for change in changes if change.kind == "energy_budget"}
    for source in scenario.sources:
        if not (source.energy_window and (change := budgets.get(source.name))):
            continue
        if change.limit != source.energy_budget:
            yield f"the budget of {source.name!r} is that of energy_cap over energy_window"
        each = max(scenario.energy_by_channel())
        needed = each * math.ceil((change.nearest or 0.0) * source.energy_window / each)
        if needed > (source.energy_cap or 0.0):
            yield f"the higher budget needs energy_cap = {as_typed(needed)} for {source.name!r}"
    if scenario.capped:
        yield "these values leave out the grants that energy_cap withholds, so add a margin"


def _metered(problem: Problem, most_work: float) -> tuple[Problem, Budget]:
    budget = Budget(most_work=most_work)
    return replace(problem, meter=WorkMeter(budget.check)), budget


def _restated(problem: Problem, positions: list[int], objective: Cost) -> Problem:
    """Part of the problem, with the actions back that a budget of 0 no longer rules out."""
    part = problem.keeping(positions, objective)
    budgets = {limit.cost.energy_of: limit.value for limit in part.limits}
    sources = tuple(
        source.model_copy(update={"energy_budget": budgets.get(position)})
        if any(cost.function for cost in part.costs)
        else source.model_copy(update={"energy_budget": budgets.get(position), "max_age": None})
        for position, source in enumerate(problem.scenario.sources)
    )
    scenario = problem.scenario.model_copy(update={"sources": sources, "objective": "violation"})
    actions = list_actions(scenario, fresher_is_better=fresher_is_better(part.costs))
    return replace(part, scenario=scenario, actions=actions)


def unmet_limits(problem: Problem, positions: list[int], most_work: float) -> list[int]:
    """Those of `positions` that cannot be kept together, if any. Raises BudgetSpentError."""
    part, budget = _metered(_restated(problem, positions, Cost()), most_work)
    try:
        check_limits(part)
        if open_limits(part):
            with suppress(ModelTooLargeError):
                optimize(part, _GAP, budget, _SIZE_LIMIT)
    except UnmetLimitsError as error:
        return [positions[k] for k in error.positions]
    return []


def _irreducible(
    problem: Problem, suspects: list[int], among: Iterable[int], most_work: float
) -> list[int]:
    # A budget of 0 acts through the list of actions, and so has no price to betray it.
    zeros = [k for k in among if problem.limits[k].value == 0]
    conflict = sorted({*suspects, *zeros})
    for position in list(conflict):
        rest = [k for k in conflict if k != position]
        with suppress(BudgetSpentError):
            conflict = rest if unmet_limits(problem, rest, most_work) else conflict
    return conflict


def _joint_changes(
    problem: Problem, conflict: list[int], most_work: float
) -> tuple[LimitChange, ...]:
    """Drop a limit of each conflict until none is left, then bring each back at its least."""
    kept, dropped = list(range(len(problem.limits))), []
    while conflict:
        dropped.append(max(conflict, key=lambda k: (_RELAXATION_ORDER[problem.limits[k].kind], k)))
        kept.remove(dropped[-1])
        try:
            suspects = unmet_limits(problem, kept, most_work)
        except BudgetSpentError:
            return ()
        conflict = suspects and _irreducible(problem, suspects, kept, most_work)
    limits, changes = [problem.limits[k] for k in kept], []
    for limit in (problem.limits[k] for k in sorted(dropped)):
        change = _change(replace(problem, limits=(*limits, limit)), len(limits), most_work)
        if change.nearest is not None:
            limits.append(replace(limit, value=max(change.nearest, limit.value)))
        if change.nearest is None or change.nearest > limit.value:
            changes.append(change)
    return tuple(changes)


def _change(problem: Problem, position: int, most_work: float) -> LimitChange:
    limit, least = problem.limits[position], None
    with suppress(ModelTooLargeError, BudgetSpentError):
        least = least_value(problem, position, _SIZE_LIMIT, most_work)
    if least is None:
        return LimitChange(limit.kind, limit.name, limit.value, None, None)
    fair = replace(problem, limits=(*problem.limits, *_fair_turns(problem)))
    needed = least
    if len(fair.limits) > len(problem.limits):
        with suppress(ModelTooLargeError, BudgetSpentError):
            needed = max(least, least_value(fair, position, _SIZE_LIMIT, most_work) or least)
    needed += _BURSTY_MARGIN * abs(needed) * bool(problem.links)
    rounding = Context(_SUGGESTED_DIGITS, ROUND_CEILING)
    # The boundary is known to rounding error, which must not cost a digit: 0.85, not 0.8501.
    nearest = float(rounding.create_decimal(needed - 1e-9 * abs(needed)))
    if limit.kind == "tolerance":
        nearest = min(max(nearest, FINEST_LIMIT), 1.0) if needed > 0 else 0.0
    return LimitChange(limit.kind, limit.name, limit.value, least, nearest)


def _fair_turns(problem: Problem) -> list[Limit]:
    """Limits that give a delivery now and then to each source whose cost grows without bound.

    At the very boundary such a source may get no turn at all, and the objective is infinite.
    """
    waits = usual_waits(problem)
    return [
        Limit("constraint", "", 1 - 1 / max(4 * wait, _LONGEST_FAIR_WAIT), Cost({i: older_than(1)}))
        for i, (wait, delivery) in enumerate(waits)
        if delivery and i in problem.objective.curves and not problem.objective.curves[i].flat_from
    ]
