"""Picks a fleet table by simulation, among plans with more or less headroom."""

import math
from itertools import chain

import numpy as np

from freshslot.offline.fleet.estimate import FEWEST_SLOTS, Estimator, Progress
from freshslot.offline.fleet.solve import FleetPlanner
from freshslot.scenario.model import Scenario
from freshslot.table.fleet import FleetTable

# A table this far above its bound is worth trying again with headroom.
_POOR_GAP = 0.05
_MARKUPS = (0.06, 0.25, 1.0, 4.0)
_MOST_FURTHER_MARKUPS = 3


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
        return first
    # The choice is made on other losses than the figures, or they would flatter it.
    others = (planner.table(markup) for markup in _markups(planner) if not planner.expired())
    best = min(chain([table], others), key=lambda each: estimator.rank(each, seed + 1))
    return first if best is table else estimator.with_figures(best, seed, progress)


def _markups(planner: FleetPlanner) -> list[float]:
    """Where costs are uneven they go on, in like steps, until the dearest source feels them too."""
    spread, step = planner.cost_spread(), _MARKUPS[-1] / _MARKUPS[-2]
    further = min(int(math.log(spread, step)), _MOST_FURTHER_MARKUPS)
    return [*_MARKUPS, *(_MARKUPS[-1] * np.geomspace(1, spread, further + 1)[1:]).tolist()]
