"""A fleet's bound and table. The table's own figures need a simulation, which is not done here."""

import math
import time
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from freshslot.arrays import Bools, Floats, Ints
from freshslot.figures import LimitFigures, Promise
from freshslot.offline.fleet.conflicts import explain_fleet
from freshslot.offline.fleet.model import FleetModel
from freshslot.offline.fleet.relaxation import Relaxation, RelaxationInfeasibleError, relax
from freshslot.offline.fleet.source_lp import ENERGY_PRICE, TOLERANCE_PRICE
from freshslot.offline.fleet.stability import single_channel_sources
from freshslot.offline.fleet.subproblem import AGE
from freshslot.offline.fleet.tabulate import tabulate
from freshslot.scenario.costs import capped_objective_cost, steering_cost, trace_of_age
from freshslot.scenario.model import Scenario, Source
from freshslot.table.fleet import FleetTable

# The table only starts from its prices, so they need less care than the bound.
_STEERING_GROWTH = 16
# The share of the throughput that may go on giving every source a turn.
_LOSS_TO_TRACE = 0.005


def plan_fleet(scenario: Scenario, end: float = math.inf) -> FleetTable:
    """A table whose promise has the bound and the prices, and no figures yet.

    The search for prices stops at the monotonic time `end`. Raises InfeasibleError if the limits
    cannot be kept even on average.
    """
    return FleetPlanner(scenario, end).table()


class FleetPlanner:
    """Finds a scenario's bound when it is made, and then tables with any headroom."""

    def __init__(self, scenario: Scenario, end: float = math.inf) -> None:
        self.model, self._end = FleetModel(scenario), end
        self.counted = _without_mute_sources(self.model)
        """The scenario with a weight of 0 on each source whose cost would be unbounded."""
        sources = {source.name: source for source in self.counted.sources}

        def cost(source: Source, ages: Ints) -> Floats:
            return capped_objective_cost(scenario, sources[source.name], ages)

        backs_off = self.model.back_off.any()
        try:
            bounding = FleetModel(scenario, for_bound=True) if backs_off else self.model
            self.exact = relax(bounding, cost, expired=self.expired)
            """The relaxation of the objective itself."""
            self.steering = self.exact if self._objective_steers() else self._steer(self.model)
            """That of the objective plus a trace of age, from which tables are made."""
            if trace := self._fainter_trace():
                self.model.steering_cost = steering_cost(scenario, trace)
                self.steering = self._steer(self.model)
        except RelaxationInfeasibleError as error:
            raise explain_fleet(scenario, error.source) from None
        # Each source's LP has a floor on its scale, which must not show in a bound of 0.
        bound = self.exact.bound if abs(self.exact.bound) > 1e-15 else 0.0
        limits = _limits(self.model, self.exact)
        self._promise = Promise("approximate", "fleet", math.nan, bound, (), limits)

    def expired(self) -> bool:
        return time.monotonic() > self._end

    def table(self, markup: float = 0.0) -> FleetTable:
        """Planned with channels dearer by `markup` times the typical cost of a slot of age.

        Where channels are plentiful on average they cost nothing, and all sources wait until the
        last slot, when there are too few. A higher price makes them send early.
        """
        if markup or self._single_channel.any():
            model = copy(self.model)
            model.most_channels = np.where(self._single_channel, 1, model.most_channels)
            # Limits that are only just feasible may need every channel.
            with suppress(RelaxationInfeasibleError):
                steering = self._steer(
                    model, markup and markup * float(np.median(self._slot_costs))
                )
                return tabulate(model, steering, self._promise)
        return tabulate(self.model, self.steering, self._promise)

    def cost_spread(self) -> float:
        """The dearest source's cost of a slot of age, over the typical one."""
        typical = np.median(self._slot_costs)
        return float(self._slot_costs.max() / typical) if typical > 0 else 1.0

    @cached_property
    def _single_channel(self) -> Bools:
        return single_channel_sources(self.model, self.steering)

    def _objective_steers(self) -> bool:
        plain = all(each.weight > 0 and each.max_age is None for each in self.counted.sources)
        return plain and self.counted.objective == "age" and not self.model.back_off.any()

    def _fainter_trace(self) -> float | None:
        """A trace of age that costs less throughput, if the usual one costs too much.

        Throughput is best if poor sources get no turn. The turns that a trace buys them go as its
        square root.
        """
        trace, bound = trace_of_age(self.model.scenario), self.exact.bound
        if self.model.scenario.objective != "throughput" or bound == 0:
            return None
        loss = self.steering.bound - trace * self.steering.usage[:, AGE].sum() - bound
        excess = min(loss / abs(bound) / _LOSS_TO_TRACE, _STEERING_GROWTH)
        return float(trace / excess**2) if excess > 1 else None

    def _steer(self, model: FleetModel, markup: float = 0.0) -> Relaxation:
        return relax(model, model.steering_cost, _STEERING_GROWTH, self.expired, markup)

    @cached_property
    def _slot_costs(self) -> Floats:
        """[source]: of a slot of age, over its usual ages."""
        scenario, cost = self.model.scenario, self.model.steering_cost
        bends = map(self.model.last_bend, range(len(scenario.sources)))
        spans = np.maximum(4 * self.model.usual_cycles + 16, [bend + 3 for bend in bends])
        ends = (np.array([1, span], dtype=np.int64) for span in spans)
        costs: Floats = np.ptp(list(map(cost, scenario.sources, ends)), axis=1) / spans
        return costs


def _without_mute_sources(model: FleetModel) -> Scenario:
    scenario = model.scenario

    def counted(source: Source, mute: bool) -> Source:
        cost = source.cost or scenario.cost
        grows = scenario.objective == "age" or (cost is not None and cost.values is None)
        unbounded = mute and source.max_age is None and grows
        return source.model_copy(update={"weight": 0.0}) if unbounded else source

    return scenario.model_copy(
        update={"sources": tuple(map(counted, scenario.sources, model.mute))}
    )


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
