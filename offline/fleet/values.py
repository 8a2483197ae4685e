"""Each source's values at the relaxation's prices, and how they follow a price from there."""

from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats
from freshslot.jit import tight_kernel
from freshslot.lagrangian.dynamic_program import plan_source
from freshslot.offline.fleet.model import FleetModel
from freshslot.offline.fleet.relaxation import Relaxation
from freshslot.offline.fleet.source_lp import ENERGY_PRICE, TOLERANCE_PRICE, Fleet

_GENTLEST_STEP = 0.03

_plan_source = tight_kernel(plan_source)


class SourceValues(NamedTuple):
    rows: Floats
    """By age: the values at no price, then what a unit of each price adds."""
    slope: float = 0.0
    working: float = 0.0
    """The largest value in ordinary use."""
    energy_unit: float = 0.0
    tolerance_unit: float = 1.0
    gentleness: float = 1.0
    """The share of itself by which the energy price must rise to double the source's wait."""


class Valuer:
    def __init__(self, model: FleetModel, fleet: Fleet, relaxation: Relaxation) -> None:
        self._model, self._fleet, self._relaxation = model, fleet, relaxation
        starts, constraints = fleet.first_age[:-1], len(fleet.costs) - 1
        spread = np.maximum.reduceat(fleet.costs, starts, axis=1)
        spread -= np.minimum.reduceat(fleet.costs, starts, axis=1)
        self._constraint_prices, self._rents = np.split(relaxation.prices, [constraints])
        # A tolerance of 0 has no single price, and the LP may return a huge one.
        dearest = 1e6 * (spread[0].max() + self._rents.max())
        self.tolerance_prices = np.minimum(relaxation.found[:, TOLERANCE_PRICE], dearest)
        natural = spread[0].sum() / np.maximum(spread[1:].sum(axis=1), 1e-30)
        self.constraint_units = np.maximum(self._constraint_prices, natural / 8)

    def values_of(self, source: int) -> SourceValues:
        fleet = self._fleet
        costs = fleet.costs[:, fleet.first_age[source] : fleet.first_age[source + 1]]
        last = costs.shape[1] - 1
        if self._model.mute[source]:
            return SourceValues(np.zeros((len(costs) + 1, last + 1)))
        success, price, energy = self._best_channel(source)

        def plan(priced: Floats) -> tuple[Floats, float]:
            values, channels = np.empty(len(priced)), self._model.scenario.channels
            return values, _plan_source(priced, values, success, price, channels, priced[0])[1]

        terms = np.vstack([np.arange(last + 1) >= fleet.deadline[source], costs[1:]])
        prices = np.array([self.tolerance_prices[source], *self._constraint_prices])
        priced = costs[0] + prices @ terms
        base, slope = plan(priced)
        sending = min(int(np.searchsorted(np.maximum.accumulate(base) * success, price)), last)
        due = fleet.deadline[source] - 1 if fleet.deadline[source] <= last else sending
        units = np.array([max(prices[0], base[due] / 4, 1e-30), *self.constraint_units])
        urgency = np.zeros_like(terms)
        for row in np.flatnonzero(np.append(fleet.tolerance[source] < 1, costs[1:].any(axis=1))):
            urgency[row] = plan(priced + units[row] * terms[row])[0] - base
        rise = (base[min(2 * sending + 1, last)] - base[sending]) * success
        return SourceValues(
            rows=np.vstack([base - (prices / units) @ urgency, urgency]),
            slope=slope,
            working=max(base[due], base[sending], price / success),
            energy_unit=max(price / 2, base[sending] * success / 16) / (energy or 1.0),
            tolerance_unit=units[0],
            gentleness=min(max(rise / price, _GENTLEST_STEP), 1.0) if price else 1.0,
        )

    def _best_channel(self, source: int) -> tuple[float, float, float]:
        """The success, price and energy of the channel on which a delivery costs it least."""
        link, energy = self._fleet.success[source], self._fleet.energy
        prices = self._rents + self._relaxation.found[source, ENERGY_PRICE] * energy
        best = np.lexsort((-link, np.where(link > 0, prices / np.maximum(link, 1e-30), np.inf)))[0]
        return min(link[best], 1 - 1e-9), prices[best], energy[best]
