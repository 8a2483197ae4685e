"""From a scenario to the arrays of its relaxation."""

from collections.abc import Callable

import numpy as np

from freshslot.arrays import Bools, Floats, Ints
from freshslot.offline.fleet.source_lp import Fleet
from freshslot.scenario.costs import constraint_cost
from freshslot.scenario.model import Scenario, Source

SourceCost = Callable[[Source, Ints], Floats]


class FleetModel:
    """A scenario with its channels grouped into classes of like ones."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        sources, energy = scenario.sources, np.array(scenario.energy_by_channel())
        width = 1 if scenario.channels_alike else scenario.channels
        success = np.array([scenario.success_by_channel(each)[:width] for each in sources])
        columns, class_of = np.unique(
            np.vstack([energy[:width], success]), axis=1, return_inverse=True
        )
        self.class_of: Ints = np.resize(class_of, scenario.channels)
        self.counts: Ints = np.bincount(self.class_of)
        self.energy: Floats = np.ascontiguousarray(columns[0], dtype=float)
        most = float(energy.sum()) + 1
        self.budget: Floats = np.array(
            [most if each.energy_budget is None else each.energy_budget for each in sources]
        ).clip(max=most)
        unaffordable = np.outer(self.budget == 0, self.energy > 0)
        self.success: Floats = np.ascontiguousarray(np.where(unaffordable, 0.0, columns[1:]))
        self.mute: Bools = np.asarray(~self.success.any(axis=1))
        """The sources that can never deliver."""

    def arrays(self, cost: SourceCost, caps: Ints) -> Fleet:
        """The model in which each source's age stops at its cap."""
        scenario, sources = self.scenario, self.scenario.sources
        first_age = np.concatenate([[0], np.cumsum(caps)])
        costs = np.empty((1 + len(scenario.constraints), first_age[-1]))
        for source, first, end in zip(sources, first_age, first_age[1:], strict=False):
            ages = np.arange(1, end - first + 1, dtype=np.int64)
            costs[0, first:end] = cost(source, ages)
            for row, constraint in enumerate(scenario.constraints, 1):
                costs[row, first:end] = constraint_cost(constraint, source, ages)
        return Fleet(
            first_age=first_age,
            costs=costs,
            deadline=np.array([each.deadline or 2**62 for each in sources], dtype=np.int64),
            budget=self.budget,
            # Above 1, a tolerance that is not there never enters the basis.
            tolerance=np.array([2.0 if s.tolerance in (None, 1) else s.tolerance for s in sources]),
            success=self.success,
            energy=self.energy,
            counts=self.counts,
        )
