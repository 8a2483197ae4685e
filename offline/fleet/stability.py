"""Finds the sources for which plain feedback on the energy price would be unstable."""

import math

import numpy as np

from freshslot.arrays import Bools
from freshslot.offline.fleet.model import FleetModel
from freshslot.offline.fleet.relaxation import Relaxation
from freshslot.offline.fleet.values import planned_for
from freshslot.scenario.energy_caps import MOST_RECORDS
from freshslot.scenario.model import Scenario, Source

# One channel is enough for a source if it then needs no more than this share of its tolerance.
_SHARE_OF_TOLERANCE = 0.25


def single_channel_sources(model: FleetModel, relaxation: Relaxation) -> Bools:
    """The slow sources that their budgets hold back, and that need only one channel at a time.

    Given more, such a source takes many in its last slots before a deadline. A higher energy price
    makes it start later, and so spend more, and the price runs away.
    """
    scenario = model.scenario

    def needs_one(index: int, source: Source) -> bool:
        due = source.tolerance is not None or scenario.objective == "violation"
        if not due or source.deadline is None or model.link_of[index] >= 0:
            return False
        plan = planned_for(model, relaxation, index)
        tries = source.deadline - plan.threshold + 1
        late = (1 - plan.success) ** max(tries, 0) / plan.success / plan.cycle
        allowed = 1.0 if source.tolerance is None else _SHARE_OF_TOLERANCE * source.tolerance
        return plan.held_back and late <= allowed

    choice = scenario.channels > 1 and len(model.counts) == 1
    return np.array([choice and needs_one(*each) for each in enumerate(scenario.sources)])


def capped_transmissions(scenario: Scenario) -> list[float]:
    """[source]: the transmissions in its cap; 0 if it has none, or its budget keeps it clear."""
    dearest = max(scenario.energy_by_channel()) or 1.0

    def count(source: Source) -> float:
        if not source.energy_cap or not source.energy_window:
            return 0.0
        transmissions = max(source.energy_cap / dearest, 1.0)
        usual = (scenario.mean_budget(source) or 0) * source.energy_window / dearest
        # The cap counts in groups, and a window's spending strays by up to about this root.
        most = usual + transmissions / MOST_RECORDS + 2 * math.sqrt(usual)
        return transmissions if most > transmissions else 0.0

    return list(map(count, scenario.sources))
