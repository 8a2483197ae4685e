"""The table for the nearest limits that can be kept. Budgets hold, and tolerances give way.

A tolerance that is out of reach even with the whole cell to itself gives way first: its source
gets the fewest violations that leave the others' limits kept. If those still conflict, they are
all stretched by one common factor, the least that works.
"""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache, partial

from freshslot.errors import InfeasibleError
from freshslot.files.quantities import some
from freshslot.formatting import number, percent
from freshslot.offline.advice import clearly_kept, may_hold
from freshslot.offline.fleet.conflicts import relaxation_holds
from freshslot.offline.remedies import (
    full_stretch,
    least_factor,
    rounded_up,
    with_tolerances,
    with_tolerances_times,
)
from freshslot.scenario.model import Scenario, Source
from freshslot.table.model import Table

Solver = Callable[[Scenario], Table]

# On the very boundary, a source without a tolerance could be left with no turn at all.
_MARGIN = 1.01
# Where each trial is a whole solve, the search ends this near the least factor.
_TRIAL_PRECISION = 0.05
_FINEST_TOLERANCE, _LARGEST_ODDS = 1e-9, 1e12


def solve_nearest(scenario: Scenario, solve: Solver) -> Table:
    """The table that `solve` gives if it keeps the limits, and else one for looser tolerances.

    Raises InfeasibleError if no tolerances are loose enough.
    """

    def as_stated(table: Table) -> bool:
        return table.promise.limits_kept and table.scenario == scenario

    @cache
    def kept(changed: Scenario) -> Table | None:
        try:
            table = solve(changed) if may_hold(changed) else None
        except InfeasibleError:
            return None
        return table if table and (clearly_kept(table) or as_stated(table)) else None

    if table := kept(scenario):
        return table
    alone = _least_tolerances_alone(scenario)
    others = with_tolerances(scenario, dict.fromkeys(alone))
    factor = _least_stretch(partial(with_tolerances_times, others), full_stretch(others), kept)
    if factor is None:
        return solve(scenario)
    stretched = with_tolerances_times(others, factor)

    def yielding(times: float) -> Scenario:
        """The odds of a violation are stretched, so that each source keeps a claim to a turn."""
        odds = {name: times * least / (1 - least + times * least) for name, least in alone.items()}
        return with_tolerances(stretched, {name: rounded_up(odds[name], 4) for name in odds})

    nearest = yielding(_least_stretch(yielding, _LARGEST_ODDS, kept) or _LARGEST_ODDS)
    table = kept(nearest) or solve(nearest)
    notes = (_note(nearest, alone, factor), *table.promise.notes)
    return replace(table, promise=replace(table.promise, notes=notes))


def _least_tolerances_alone(scenario: Scenario) -> dict[str, float]:
    """For each source that misses its tolerance even with every channel, the least it can keep."""

    @cache
    def least(source: Source) -> float | None:
        cell = scenario.model_copy(update={"sources": (source,), "constraints": ()})
        if relaxation_holds(cell):
            return None
        first = max(source.tolerance or 0.0, _FINEST_TOLERANCE)
        factor = least_factor(
            lambda times: relaxation_holds(with_tolerances(cell, {"": min(first * times, 1.0)})),
            1 / first,
        )
        return min(first * factor, 1.0) if factor else 1.0

    found = {
        source.name: least(source.model_copy(update={"name": ""}))
        for source in scenario.sources
        if source.tolerance is not None
    }
    return {name: tolerance for name, tolerance in found.items() if tolerance is not None}


def _least_stretch(
    stretched: Callable[[float], Scenario], most: float, kept: Callable[[Scenario], Table | None]
) -> float | None:
    """The least factor up to `most` for which a table is found; None if there is none."""
    start = 1.0
    if not may_hold(stretched(start)):
        bound = least_factor(lambda factor: may_hold(stretched(factor)), most)
        if bound is None:
            return None
        start = rounded_up(bound * _MARGIN)
    if kept(stretched(start)):
        return start
    more = least_factor(
        lambda times: bool(kept(stretched(rounded_up(start * times)))), most, _TRIAL_PRECISION
    )
    return more and rounded_up(start * more)


def _note(nearest: Scenario, alone: Collection[str], factor: float) -> str:
    changes = []
    if alone:
        raised = [f"{s.name} to {percent(s.tolerance)}" for s in nearest.sources if s.name in alone]
        changes.append(f"raises the tolerance of {some(raised)}")
    if factor > 1:
        changes.append(
            f"makes every {'other ' * bool(alone)}tolerance {number(factor)} times as large"
        )
    return f"No table keeps the limits as stated. This one {', and '.join(changes)}."
