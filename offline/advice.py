"""Says what would work when a cell's limits conflict, by the surest test that is cheap enough."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from freshslot.errors import InfeasibleError
from freshslot.offline.exact.budget import BudgetSpentError
from freshslot.offline.exact.energy_caps import solve_under_caps
from freshslot.offline.exact.errors import ModelTooLargeError
from freshslot.offline.exact.solve import (
    DEFAULT_WORK,
    WORK_OF_A_TRIAL,
    choose_method,
    is_quick,
    limits_hold,
    solve,
)
from freshslot.offline.fleet.conflicts import relaxation_holds
from freshslot.offline.fleet.search import solve_fleet
from freshslot.offline.remedies import (
    Advice,
    OverloadError,
    find_remedies,
    rounded_up,
    with_budgets_times,
    with_channels,
    with_tolerances_times,
)
from freshslot.scenario.file import ScenarioLike, as_scenario
from freshslot.scenario.model import Scenario
from freshslot.table.file import TableLike, as_table
from freshslot.table.model import Table

# Each trial costs a fleet table, so there are few.
_STRETCH_TRIALS, _NEAR_ENOUGH = 3, 1.3
_MEAN_EXCESS = 0.02
_MORE_CHANNELS = ((0.05, 1), (0.2, 2), (0.6, 4))
"""The share of channels to add, and the least number."""
# A short window can multiply the violations, where any other cause adds a few percent.
_MARGINS, _MARGINS_FOR_CAPS = (1.02, 1.1, 1.3, 2.0), (1.2, 2.5, 10.0)


def advise(scenario: ScenarioLike, table: TableLike | None = None) -> Advice | None:
    """What would resolve a conflict between the scenario's limits; None if they can be kept.

    A `table` that was solved for the scenario spares solving another.
    """
    scenario = as_scenario(scenario)
    exact = limits_hold(scenario)
    if exact is False or (exact is None and not relaxation_holds(scenario)):
        least = find_remedies(scenario, may_hold, enough=exact is False)
        only_a_bound = scenario.capped or any(source.bursty for source in scenario.sources)
        in_doubt = least.enough and (only_a_bound or _gets_a_fleet_table(scenario))
        return _confirmed(scenario, least) if in_doubt else least
    if exact and table is None and not _gets_a_fleet_table(scenario):
        return None
    try:
        table = solve_fleet(scenario) if table is None else as_table(table)
    except OverloadError as error:
        return error.advice
    if table.promise.limits_kept:
        return None
    return Advice(tolerance_factor=_enough_stretch(table), channels=_enough_channels(scenario))


def may_hold(scenario: Scenario) -> bool:
    """False only if the limits cannot be kept. For a small, plain cell, true only if they can."""
    return relaxation_holds(scenario) and limits_hold(scenario) is not False


def clearly_kept(table: Table) -> bool:
    """Whether it keeps its limits, and not only by the benefit of the doubt that estimates get."""
    limits = [each for each in table.promise.limits if each.kind == "tolerance" and each.limit]
    excess = sum(max(each.used / each.limit - 1, 0.0) for each in limits)
    return table.promise.limits_kept and excess <= _MEAN_EXCESS * len(limits)


def _gets_a_fleet_table(scenario: Scenario) -> bool:
    """Such a table can miss limits that the joint model shows some policy to keep."""
    return choose_method(scenario, DEFAULT_WORK) == "fleet"


def _confirmed(scenario: Scenario, least: Advice) -> Advice:
    """The `least` changes, with the margins that real tables need."""
    margins = _MARGINS_FOR_CAPS if scenario.capped else _MARGINS

    def enough(changed: Callable[[Scenario, float], Scenario], bound: float | None) -> float | None:
        factors = (rounded_up(bound * margin) for margin in margins if bound)
        return next((each for each in factors if _is_kept(changed(scenario, each))), None)

    counts = range(least.channels, least.channels + 2) if least.channels else ()
    found = Advice(
        enough(with_tolerances_times, least.tolerance_factor),
        enough(with_budgets_times, least.budget_factor),
        next((count for count in counts if _is_kept(with_channels(scenario, count))), None),
    )
    return replace(least, enough=False) if found == Advice() else found


def _enough_stretch(table: Table) -> float | None:
    """A factor on the tolerances that a table keeps: this one, or one solved for it."""
    limits = [limit for limit in table.promise.limits if limit.kind == "tolerance" and limit.used]
    kept = max((each.used / each.limit if each.limit else math.inf for each in limits), default=0)
    if not 1 < kept < math.inf:
        return None
    missed, kept = 1.0, rounded_up(kept)
    for _ in range(_STRETCH_TRIALS):
        if kept < _NEAR_ENOUGH * missed:
            break
        middle = rounded_up(math.sqrt(missed * kept))
        works = _is_kept(with_tolerances_times(table.scenario, middle))
        missed, kept = (missed, middle) if works else (middle, kept)
    return kept


def _enough_channels(scenario: Scenario) -> int | None:
    counts = (
        scenario.channels + max(math.ceil(share * scenario.channels), least)
        for share, least in _MORE_CHANNELS
        if scenario.channels_alike
    )
    return next((count for count in counts if _is_kept(with_channels(scenario, count))), None)


def _is_kept(scenario: Scenario) -> bool:
    # Only the joint method plans again for the limits that a cap makes it miss.
    small = scenario.capped and is_quick(scenario)
    by_joint = small and choose_method(scenario, WORK_OF_A_TRIAL) == "joint"
    if not relaxation_holds(scenario, for_bound=by_joint):
        return False
    with suppress(InfeasibleError, BudgetSpentError, ModelTooLargeError):
        if not by_joint:
            return clearly_kept(solve_fleet(scenario))
        table = solve_under_caps(
            scenario, lambda planned, _: solve(planned, most_work=WORK_OF_A_TRIAL), None, 0
        )
        return clearly_kept(table)
    return False
