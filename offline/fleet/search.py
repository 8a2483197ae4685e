"""Picks a fleet table by simulation, among plans with more or less headroom."""

import math
from collections.abc import Iterator

from freshslot.offline.fleet.estimate import FEWEST_SLOTS, Estimator, Progress
from freshslot.offline.fleet.queues import with_reserve
from freshslot.offline.fleet.solve import USUAL_CAP_MARGIN, FleetPlanner
from freshslot.scenario.model import Scenario
from freshslot.table.fleet import FleetTable

# A table this far above its bound is worth trying again with headroom.
_POOR_GAP = 0.05
_MARKUPS, _CAP_MARGINS = (0.06, 0.25, 1.0, 4.0), (0.75, 2.0)


def solve_fleet(
    scenario: Scenario,
    estimate_slots: int | None = None,
    seed: int = 0,
    end: float = math.inf,
    progress: Progress = None,
) -> FleetTable:
    """The best fleet table found before the monotonic time `end`, with its figures filled in.

    Raises InfeasibleError if the limits cannot be kept even on average.
    """
    planner = FleetPlanner(scenario, end)
    estimator, table = Estimator(planner, estimate_slots), planner.table()
    first = estimator.with_figures(table, seed, progress)
    promise = first.promise
    near = promise.objective - promise.lower_bound <= _POOR_GAP * abs(promise.lower_bound)
    if (promise.limits_kept and near) or estimator.slots < FEWEST_SLOTS:
        return with_reserve(first)
    # The choice is made on other losses than the figures, or they would flatter it.
    best = min(_candidates(planner, table), key=lambda each: estimator.rank(each, seed + 1))
    return with_reserve(first if best is table else estimator.with_figures(best, seed, progress))


def _candidates(planner: FleetPlanner, table: FleetTable) -> Iterator[FleetTable]:
    yield table
    headrooms = [(markup, USUAL_CAP_MARGIN) for markup in _MARKUPS]
    headrooms += [(0.0, margin) for margin in _CAP_MARGINS if table.scenario.capped]
    yield from (planner.table(*each) for each in headrooms if not planner.expired())
