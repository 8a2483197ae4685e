"""Says what would work when a cell's limits conflict, by the surest test that is cheap enough."""

import math

from freshslot.offline.exact.solve import limits_hold
from freshslot.offline.fleet.conflicts import relaxation_holds
from freshslot.offline.fleet.search import solve_fleet
from freshslot.offline.remedies import (
    Advice,
    find_remedies,
    rounded_up,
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


def advise(scenario: ScenarioLike, table: TableLike | None = None) -> Advice | None:
    """What would resolve a conflict between the scenario's limits; None if they can be kept.

    A `table` that was solved for the scenario spares solving another.
    """
    scenario = as_scenario(scenario)
    exact = limits_hold(scenario)
    if exact is False or (exact is None and not relaxation_holds(scenario)):
        return find_remedies(scenario, may_hold, enough=exact is False)
    if exact and table is None:
        return None
    table = solve_fleet(scenario) if table is None else as_table(table)
    if table.promise.limits_kept:
        return None
    return Advice(tolerance_factor=_enough_stretch(table), channels=_enough_channels(scenario))


def may_hold(scenario: Scenario) -> bool:
    """False only if the limits cannot be kept. For a small cell, true only if they can."""
    return relaxation_holds(scenario) and limits_hold(scenario) is not False


def clearly_kept(table: Table) -> bool:
    """Whether it keeps its limits, and not only by the benefit of the doubt that estimates get."""
    limits = [each for each in table.promise.limits if each.kind == "tolerance" and each.limit]
    excess = sum(max(each.used / each.limit - 1, 0.0) for each in limits)
    return table.promise.limits_kept and excess <= _MEAN_EXCESS * len(limits)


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
    return relaxation_holds(scenario) and clearly_kept(solve_fleet(scenario))
