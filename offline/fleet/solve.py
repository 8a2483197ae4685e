"""A fleet's bound and table. The table's own figures need a simulation, which is not done here."""

import math
import time
from dataclasses import replace
from functools import partial

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.figures import LimitFigures, Promise
from freshslot.offline.fleet.conflicts import explain_fleet
from freshslot.offline.fleet.model import FleetModel
from freshslot.offline.fleet.relaxation import Relaxation, RelaxationInfeasibleError, relax
from freshslot.offline.fleet.source_lp import ENERGY_PRICE, TOLERANCE_PRICE
from freshslot.offline.fleet.tabulate import tabulate
from freshslot.scenario.costs import capped_objective_cost, horizons, steering_cost
from freshslot.scenario.model import Scenario, Source
from freshslot.table.fleet import FleetTable

# The table only starts from its prices, so they need less care than the bound.
_STEERING_GROWTH = 16


def plan_fleet(scenario: Scenario, end: float = math.inf) -> FleetTable:
    """A table whose promise has the bound and the prices, and no figures yet.

    The search for prices stops at the monotonic time `end`. Raises InfeasibleError if the limits
    cannot be kept even on average.
    """
    model = FleetModel(scenario)
    counted = without_mute_sources(scenario)
    weights = {source.name: source for source in counted.sources}

    def expired() -> bool:
        return time.monotonic() > end

    try:
        exact = relax(model, partial(_capped_cost, scenario, weights), expired=expired)
        plain = all(source.weight > 0 and source.max_age is None for source in counted.sources)
        if plain and scenario.objective == "age":
            steering = exact
        else:
            steering = relax(model, steering_cost(scenario), _STEERING_GROWTH, expired)
    except RelaxationInfeasibleError as error:
        raise explain_fleet(scenario, error.source) from None
    # Each source's LP has a floor on its scale, which must not show in a bound of 0.
    bound = exact.bound if abs(exact.bound) > 1e-15 else 0.0
    promise = Promise("approximate", "fleet", math.nan, bound, (), _limits(model, exact))
    return tabulate(model, steering, promise)


def with_headroom(table: FleetTable, markup: float, end: float) -> FleetTable:
    """Planned with channels dearer by `markup` times the typical cost of a slot of age.

    Where channels are plentiful on average they cost nothing, and all sources wait until the last
    slot, when there are too few. A higher price makes them send early.
    """
    model, cost = FleetModel(table.scenario), steering_cost(table.scenario)
    spans = zip(table.scenario.sources, horizons(table.scenario), strict=True)
    markup *= float(np.median([np.ptp(cost(each, np.arange(1, n + 1))) / n for each, n in spans]))
    steering = relax(model, cost, _STEERING_GROWTH, lambda: time.monotonic() > end, markup)
    return tabulate(model, steering, table.promise)


def mute_sources(scenario: Scenario) -> list[str]:
    """The sources that can never deliver."""
    return [scenario.sources[source].name for source in np.flatnonzero(FleetModel(scenario).mute)]


def without_mute_sources(scenario: Scenario) -> Scenario:
    """With a weight of 0 on each source whose cost would be unbounded."""
    mute = set(mute_sources(scenario))

    def unbounded(source: Source) -> bool:
        cost = source.cost or scenario.cost
        grows = scenario.objective == "age" or (cost is not None and cost.values is None)
        return source.name in mute and source.max_age is None and grows

    sources = [
        s.model_copy(update={"weight": 0.0}) if unbounded(s) else s for s in scenario.sources
    ]
    return scenario.model_copy(update={"sources": tuple(sources)})


def _capped_cost(
    scenario: Scenario, counted: dict[str, Source], source: Source, ages: Ints
) -> Floats:
    return capped_objective_cost(scenario, counted[source.name], ages)


def _limits(model: FleetModel, relaxation: Relaxation) -> tuple[LimitFigures, ...]:
    scenario, prices = model.scenario, relaxation.prices.tolist()
    limits = []
    for source, found in zip(scenario.sources, relaxation.found.tolist(), strict=True):
        if source.energy_budget is not None:
            price = found[ENERGY_PRICE]
            limits.append(
                LimitFigures("energy_budget", source.name, source.energy_budget, 0, price)
            )
        if source.tolerance is not None:
            price = found[TOLERANCE_PRICE]
            limits.append(LimitFigures("tolerance", source.name, source.tolerance, 0, price))
    for constraint, price in zip(scenario.constraints, prices, strict=False):
        limits.append(LimitFigures("constraint", constraint.name, constraint.limit, 0, price))
    rent = float(np.mean(relaxation.prices[len(scenario.constraints) :][model.class_of]))
    limits.append(LimitFigures("channels", "", scenario.channels, 0, rent))
    return tuple(limit if limit.price > 1e-15 else replace(limit, price=0.0) for limit in limits)
