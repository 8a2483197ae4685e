"""Explains a fleet whose limits cannot be kept even on average."""

import numpy as np

from freshslot.errors import InfeasibleError
from freshslot.offline.exact.solve import solve
from freshslot.offline.fleet.model import FleetModel
from freshslot.offline.fleet.relaxation import RelaxationInfeasibleError, relax
from freshslot.offline.remedies import OverloadError, find_remedies
from freshslot.scenario.model import Scenario


def explain_fleet(scenario: Scenario, source: int | None) -> InfeasibleError:
    """`source` is one that fails with every channel to itself, if any does."""
    if source is not None:
        alone = {"sources": scenario.sources[source : source + 1], "constraints": ()}
        try:
            solve(scenario.model_copy(update={**alone, "objective": "feasibility"}))
        except InfeasibleError as error:
            error.args = (f"{error}, even with every channel to itself; a fleet needs a margin",)
            return error
    shared = " and the constraints" if scenario.constraints else ""
    return OverloadError(
        f"{scenario.label}: infeasible: the tolerances{shared} conflict with channels = "
        f"{scenario.channels}, even if that limit held only on average",
        find_remedies(scenario, relaxation_holds, enough=False),
    )


def relaxation_holds(scenario: Scenario) -> bool:
    try:
        relax(
            FleetModel(scenario, for_bound=True), lambda source, ages: np.zeros(len(ages)), growth=1
        )
    except RelaxationInfeasibleError:
        return False
    return True
