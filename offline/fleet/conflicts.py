"""Explains a fleet whose limits cannot be kept even on average."""

from contextlib import suppress
from functools import partial

import numpy as np

from freshslot.errors import InfeasibleError
from freshslot.offline.exact.budget import BudgetSpentError
from freshslot.offline.exact.solve import WORK_OF_A_TRIAL, ModelTooLargeError, choose_method, solve
from freshslot.offline.fleet.model import FleetModel
from freshslot.offline.fleet.relaxation import RelaxationInfeasibleError, relax
from freshslot.offline.remedies import OverloadError, find_remedies
from freshslot.scenario.model import Scenario


def explain_fleet(scenario: Scenario, source: int | None) -> InfeasibleError:
    """`source` is one that fails with every channel to itself, if any does."""
    if source is not None and (error := _fails_alone(scenario, source)):
        return error
    shared = " and the constraints" if scenario.constraints else ""
    cause = (
        f"the tolerances{shared} conflict with channels = {scenario.channels}, "
        "even if that limit held only on average"
        if source is None
        else f"the limits of {scenario.names[source]!r} conflict, even with every channel to itself"
    )
    # A slow bursty source is planned for more simply than it is bounded.
    if relaxation_holds(scenario):
        cause = "the bound leaves a little room, but no table was found that keeps the tolerances"
    remedies = find_remedies(scenario, partial(relaxation_holds, for_bound=False), enough=False)
    return OverloadError(f"{scenario.label}: infeasible: {cause}", remedies)


def _fails_alone(scenario: Scenario, source: int) -> InfeasibleError | None:
    """The exact method's account of one source, where that comes quickly."""
    sources = scenario.sources[source : source + 1]
    alone = scenario.model_copy(
        update={"sources": sources, "constraints": (), "objective": "feasibility"}
    )
    if choose_method(alone, WORK_OF_A_TRIAL) == "fleet":
        return None
    try:
        with suppress(BudgetSpentError, ModelTooLargeError):
            solve(alone, most_work=WORK_OF_A_TRIAL)
    except InfeasibleError as error:
        error.args = (f"{error}, even with every channel to itself; a fleet needs a margin",)
        return error
    return None


def relaxation_holds(scenario: Scenario, *, for_bound: bool = True) -> bool:
    model = FleetModel(scenario, for_bound=for_bound)
    try:
        relax(model, lambda source, ages: np.zeros(len(ages)), growth=1)
    except RelaxationInfeasibleError:
        return False
    return True
