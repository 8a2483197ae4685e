"""Explains a fleet whose limits cannot be kept even on average."""

from collections.abc import Callable
from decimal import ROUND_CEILING, Context

import numpy as np

from freshslot.errors import InfeasibleError
from freshslot.offline.exact.solve import solve
from freshslot.offline.fleet.model import FleetModel
from freshslot.offline.fleet.relaxation import RelaxationInfeasibleError, relax
from freshslot.scenario.model import Scenario

_DOUBLINGS = 24
_HALVINGS = 10


def explain_fleet(scenario: Scenario, source: int | None) -> InfeasibleError:
    """`source` is one that fails with every channel to itself, if any does."""
    if source is not None:
        alone = {"sources": scenario.sources[source : source + 1], "constraints": ()}
        try:
            solve(scenario.model_copy(update={**alone, "objective": "feasibility"}))
        except InfeasibleError as error:
            error.args = (f"{error}, even with every channel to itself; a fleet needs a margin",)
            return error
    fixes = [fix for fix in _fixes(scenario) if fix]
    shared = " and the constraints" if scenario.constraints else ""
    nearest = " or ".join(fixes) or "looser limits of more than one kind"
    return InfeasibleError(
        f"{scenario.label}: infeasible: the tolerances{shared} conflict with channels = "
        f"{scenario.channels}, even if that limit held only on average; it takes at least {nearest}"
    )


def _fixes(scenario: Scenario) -> list[str | None]:
    factor = _least(lambda value: _with_tolerances_times(scenario, value), 1.0)
    fixes = [_more_channels(scenario), factor and f"every tolerance {factor:g} times as large"]
    for index, constraint in enumerate(scenario.constraints):
        limit = _least(lambda value, k=index: _with_limit(scenario, k, value), constraint.limit)
        fixes.append(None if limit is None else f"limit = {limit:g} for {constraint.name!r}")
    return [str(fix) if fix else None for fix in fixes]


def _more_channels(scenario: Scenario) -> str | None:
    if not scenario.channels_alike:
        return None
    sources = tuple(
        source.model_copy(update={"success": scenario.success_by_channel(source)[0]})
        for source in scenario.sources
    )

    def widened(channels: float) -> Scenario:
        energy = scenario.energy_by_channel()[:1] * int(channels)
        update = {"channels": int(channels), "channel_energy": energy, "sources": sources}
        return scenario.model_copy(update=update)

    least = _least(widened, scenario.channels, doublings=6, digits=6)
    return None if least is None else f"channels = {int(least)}"


def _with_tolerances_times(scenario: Scenario, factor: float) -> Scenario:
    sources = tuple(
        source.model_copy(update={"tolerance": min(1.0, factor * source.tolerance)})
        if source.tolerance
        else source
        for source in scenario.sources
    )
    return scenario.model_copy(update={"sources": sources})


def _with_limit(scenario: Scenario, index: int, limit: float) -> Scenario:
    constraints = list(scenario.constraints)
    constraints[index] = constraints[index].model_copy(update={"limit": limit})
    return scenario.model_copy(update={"constraints": tuple(constraints)})


def _least(
    changed: Callable[..., Scenario], start: float, doublings: int = _DOUBLINGS, digits: int = 3
) -> float | None:
    """About the least value above `start` at which the relaxation holds, rounded up."""
    low, step = start, abs(start) or 1.0
    if not relaxation_holds(changed(start + step * 2**doublings)):
        return None
    while not relaxation_holds(changed(low + step)):
        low, step = low + step, 2 * step
    for _ in range(_HALVINGS):
        step /= 2
        low += 0 if relaxation_holds(changed(low + step)) else step
    return float(Context(digits, ROUND_CEILING).create_decimal(low + step))


def relaxation_holds(scenario: Scenario) -> bool:
    try:
        relax(FleetModel(scenario), lambda source, ages: np.zeros(len(ages)), growth=1)
    except RelaxationInfeasibleError:
        return False
    return True
