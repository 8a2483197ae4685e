"""Restrictions that a table is planned under, so that feedback on its prices stays stable."""

import math

import numpy as np

from freshslot.arrays import Bools
from freshslot.offline.fleet.model import FleetModel
from freshslot.offline.fleet.relaxation import Relaxation
from freshslot.offline.fleet.values import planned_for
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


def below_caps(scenario: Scenario, margin: float) -> Scenario:
    """With budgets a little under the caps' means.

    A cap hides every excess from the energy price, which would fall to 0. The source would then
    spend each window's energy at once, and be silent for the rest. Only a cap of one transmission
    spaces them evenly by itself.
    """

    def planned(source: Source) -> Source:
        if source.energy_cap is None or source.energy_window is None:
            return source
        cap_only = scenario.mean_budget(source.model_copy(update={"energy_budget": None})) or 0.0
        count = max(source.energy_cap / (max(scenario.energy_by_channel()) or 1.0), 1.0)
        # Even a perfect link needs some margin, or its price could only fall.
        loss = max(1 - max(scenario.success_by_channel(source)), 0.1)
        budget = cap_only / (1 + margin * math.sqrt(loss / count) * (1 - 1 / count))
        return source.model_copy(
            update={"energy_budget": min(budget, scenario.mean_budget(source) or 0.0)}
        )

    return scenario.model_copy(update={"sources": tuple(map(planned, scenario.sources))})
