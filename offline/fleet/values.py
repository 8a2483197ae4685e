"""Each source's relative values at the relaxation's prices, and their response to each price.

The value of a delivery is what one channel saves the source, divided by the channel's success. With
independent losses that is h(age + 1) - h(1).
"""

from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.jit import tight_kernel
from freshslot.lagrangian.policy_iteration import ARRIVED, LOST, expected_value
from freshslot.offline.fleet.model import OLDEST_AGE, FleetModel
from freshslot.offline.fleet.relaxation import Relaxation
from freshslot.offline.fleet.source_lp import ENERGY_PRICE, THRESHOLD, TOLERANCE_PRICE
from freshslot.offline.fleet.subproblem import (
    DELIVERIES,
    Fleet,
    Scratch,
    moves_of,
    new_scratch,
    new_solutions,
    plan,
)

# A source is slow if it waits this many times as long as it then takes to deliver.
_SLOW = 8
# Up to this age, every age may become a knot.
_DENSE_AGES = 64
# A node that expects next to no success is valued as if it had this share of the mean.
_LEAST_SUCCESS = 0.02


class Planned(NamedTuple):
    """What the relaxation has in mind for one source, on the channel that suits it best."""

    cycle: float
    """The mean slots between deliveries."""
    threshold: float
    """The age at which it starts to send."""
    success: float
    energy: float
    channel_price: float
    energy_price: float
    """Of one transmission."""
    markup: float = 0.0
    """The part of the channel price that no slot charges, and so the energy price has to."""

    @property
    def slow(self) -> bool:
        return self.threshold * self.success >= _SLOW

    @property
    def held_back(self) -> bool:
        """Whether it is slow because of its budget, more than for want of channels."""
        return self.slow and self.energy_price > self.channel_price


class ValueCurves:
    """Values at many more ages than a table keeps.

    Below its threshold, a slow source's value is so flat that no lower price would move the
    threshold. So it is planned at half its energy price, which puts the true threshold well
    inside the stretch where the value rises steadily.
    """

    def __init__(self, model: FleetModel, relaxation: Relaxation) -> None:
        self._prices, scenario = relaxation.prices, model.scenario
        sources = range(len(scenario.sources))
        self.planned = [planned_for(model, relaxation, source) for source in sources]
        self._horizons = [
            _horizon(model, source, self.planned[source], int(relaxation.caps[source]))
            for source in sources
        ]
        wanted = (self._wanted(model, relaxation, source) for source in sources)
        self._fleet = fleet = model.arrays(model.steering_cost, wanted)
        nodes = np.append(fleet.links.nodes, 1)[fleet.link_of]
        self._first = np.cumsum([0, *(np.diff(fleet.first_knot) * nodes)], dtype=np.int64)
        self._solutions, self._room = new_solutions(fleet), 64
        slow = [each.slow for each in self.planned]
        self._energy_prices = relaxation.found[:, ENERGY_PRICE] * np.where(slow, 0.5, 1.0)
        rises = np.array([np.ptp(self._costs(source), axis=1) for source in sources])
        constraint_prices, channel_prices = np.split(self._prices, [len(scenario.constraints)])
        # A tolerance of 0 has no single price, and the LP may return a huge one.
        dearest = 1e6 * (rises[:, 0].max() + channel_prices.max())
        self.tolerance_prices = np.minimum(relaxation.found[:, TOLERANCE_PRICE], dearest)
        natural = rises[:, 0].sum() / np.maximum(rises[:, 1:].sum(axis=0), 1e-30)
        self.constraint_units = np.maximum(constraint_prices, natural / 8)

    def _wanted(self, model: FleetModel, relaxation: Relaxation, source: int) -> set[int]:
        """The model goes on well past the horizon, so that its cap does not bend the values."""
        horizon, threshold = self._horizons[source], int(self.planned[source].threshold)
        ages = set(range(2, min(horizon, _DENSE_AGES) + 2))
        if horizon > _DENSE_AGES:
            steps = [*range(8), *(1 << bit for bit in range(3, horizon.bit_length()))]
            for centre in (threshold + 1, (model.scenario.sources[source].deadline or 0) + 1):
                ages.update(centre + sign * step for step in steps for sign in (-1, 1))
            ages.update(threshold * twentieths // 20 for twentieths in range(2, 40))
        cap = min(max(2 * horizon, int(relaxation.caps[source])), OLDEST_AGE + 2)
        return {horizon, horizon + 1, cap, *(age for age in ages if 1 <= age <= horizon)}

    def _knots(self, source: int) -> slice:
        """Those from age 2 to just past the horizon. Each gives the value one age earlier."""
        first, end = self._fleet.first_knot[source : source + 2]
        count = np.searchsorted(self._fleet.ages[first:end], self._horizons[source] + 2)
        return slice(first + 1, first + count)

    def _costs(self, source: int) -> Floats:
        return self._fleet.costs[:, self._fleet.first_knot[source] : self._knots(source).stop]

    def ages(self, source: int) -> Ints:
        return self._fleet.ages[self._knots(source)] - 1

    def values(
        self, tolerance_rise: Floats | float = 0.0, constraint_rise: Floats | None = None
    ) -> list[Floats]:
        """[source][age, node], with the prices raised by these amounts."""
        fleet, prices, values = self._fleet, self._prices.copy(), np.zeros(self._first[-1])
        if constraint_rise is not None:
            prices[: len(constraint_rise)] += constraint_rise
        own = np.column_stack([self._energy_prices, self.tolerance_prices + tolerance_rise])
        while not _fill_values(
            fleet, prices, own, self._solutions, new_scratch(fleet, self._room), self._first, values
        ):
            self._room *= 4
        blocks = np.split(values, self._first[1:-1])
        return [
            block.reshape(knots, -1)[1 : len(self.ages(source)) + 1]
            for source, (block, knots) in enumerate(
                zip(blocks, np.diff(fleet.first_knot), strict=True)
            )
        ]


def planned_for(model: FleetModel, relaxation: Relaxation, source: int) -> Planned:
    link, found = model.success[source], relaxation.found[source]
    channel_prices = relaxation.prices[len(model.scenario.constraints) :]
    energy_prices = found[ENERGY_PRICE] * model.energy
    per_delivery = (channel_prices + energy_prices) / np.maximum(link, 1e-30)
    best = np.lexsort((-link, np.where(link > 0, per_delivery, np.inf)))[0]
    if model.mute[source]:
        return Planned(1.0, 1.0, 1.0, model.energy[best], 0.0, 0.0)
    cycle = 1 / max(relaxation.usage[source, DELIVERIES], 1 / relaxation.caps[source])
    threshold = cycle + 1 - 1 / link[best] if model.link_of[source] < 0 else found[THRESHOLD]
    threshold -= max(model.back_off[source] - 1, 0) * (1 / link[best] - 1)
    budgeted = model.scenario.mean_budget(model.scenario.sources[source]) is not None
    markup = relaxation.markup if budgeted else 0.0
    figures = link[best], model.energy[best], channel_prices[best], energy_prices[best], markup
    return Planned(*map(float, (cycle, min(max(threshold, 1), cycle), *figures)))


def _horizon(model: FleetModel, index: int, planned: Planned, cap: int) -> int:
    """An age past every bend of the source's costs that it rarely reaches."""
    usual = int(2 * planned.cycle + 4 / planned.success)
    return min(max(usual, min(model.last_bend(index) + 1, cap)), OLDEST_AGE)


@tight_kernel
def _fill_values(
    fleet: Fleet,
    prices: Floats,
    own_prices: Floats,
    solutions: Floats,
    scratch: Scratch,
    first: Ints,
    values: Floats,
) -> bool:
    """At each knot and node, the value one age earlier. False if the scratch needs more room."""
    for source in range(len(fleet.deadline)):
        energy, tolerance, solution = (
            own_prices[source, 0],
            own_prices[source, 1],
            solutions[source],
        )
        if np.isnan(plan(fleet, source, prices, energy, tolerance, solution, scratch)):
            return False
        moves = moves_of(fleet, source, scratch)
        knots = fleet.first_knot[source + 1] - fleet.first_knot[source]
        for knot in range(knots if scratch.actions[0] > 1 else 0):
            later = scratch.work.relative[knot]
            for node in range(moves.nodes):
                miss = moves.miss[node, 1]
                saving = expected_value(moves, LOST, node, 0, later)
                saving -= miss * expected_value(moves, LOST, node, 1, later)
                saving -= (1 - miss) * expected_value(moves, ARRIVED, node, 1, solution[1:])
                success = max(1 - miss, _LEAST_SUCCESS * (1 - moves.miss[0, 1]))
                values[first[source] + knot * moves.nodes + node] = saving / success
    return True
