"""From the relaxation's prices to a fixed-point fleet table."""

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.figures import Promise
from freshslot.links.change_detection import planned_success
from freshslot.offline.fleet.index import SourceIndex, source_index, tolerance_unit
from freshslot.offline.fleet.model import FleetModel
from freshslot.offline.fleet.queues import (
    constraint_queues,
    energy_queues,
    tolerance_queues,
    with_reserve,
)
from freshslot.offline.fleet.relaxation import Relaxation
from freshslot.offline.fleet.stability import capped_transmissions
from freshslot.offline.fleet.values import ValueCurves
from freshslot.scenario.costs import constraint_cost
from freshslot.table import fixed_point as fixed
from freshslot.table.automata import Automata, pack_automata
from freshslot.table.entries import PROBABILITY_BITS
from freshslot.table.fleet import FleetTable

# The largest value in ordinary use is put between these, which leaves room for prices to rise.
# It is as low as gives every energy price its resolution, since fewer digits make a smaller table.
_LEAST_ORDINARY_VALUE, _MOST_ORDINARY_VALUE = 2**24, 2**36
_LEAST_ENERGY_UNIT = 2**10
# Of one source. More are allowed with nodes, listed costs or extra constraints to follow.
_MOST_KNOTS, _MOST_INTRICATE_KNOTS = 12, 64


def tabulate(model: FleetModel, relaxation: Relaxation, promise: Promise) -> FleetTable:
    """`relaxation` must be that of the steering cost."""
    scenario, curves = model.scenario, ValueCurves(model, relaxation)
    automata = pack_automata(model.automata) if model.automata else None
    indices, tolerance_units = _indices(model, curves, automata)
    scale, dearest = _scale(indices), float(model.energy.max()) or 1.0
    energies = np.array([each.energy or dearest for each in curves.planned]) / dearest
    # A cap hides every excess from the energy price, which would fall to its floor. The source
    # would then spend each window's energy early, and be silent for the rest. That does less harm
    # the fewer transmissions the cap holds, and none if it holds one.
    pairs = zip(indices, capped_transmissions(scenario), strict=True)
    prices = [each.energy.falling_by(1 / (count or 1)) for each, count in pairs]
    floor, unit = scale * np.array([each[:2] for each in prices]).T / energies
    units = np.where(model.budget > 0, _integers(unit).clip(min=1), fixed.LARGEST_ENTRY)
    constraint_prices, channel_prices = np.split(relaxation.prices, [len(scenario.constraints)])
    starts = curves.tolerance_prices / tolerance_units, constraint_prices / curves.constraint_units
    shared, usage_counts = constraint_queues(model, curves.planned, starts[1])
    budgets, reserve = energy_queues(model, curves.planned, prices, units)
    queues = [budgets, tolerance_queues(model, curves.planned, starts[0]), shared]
    blocks = [each.values.reshape(len(each.values), -1) for each in indices]
    rows = scale * np.hstack(blocks)
    rows[0] -= np.repeat(starts[0], [each.shape[1] for each in blocks]) * rows[1]
    rows[0] -= starts[1] @ rows[2:]
    slope = _integers(scale * np.array([each.slope for each in indices]), fixed.LARGEST_SLOPE)
    usage = np.hstack([each.usage for each in indices]) * usage_counts[:, None]
    energy = np.array(scenario.energy_by_channel()) / dearest
    table = FleetTable(
        scenario=scenario,
        promise=promise,
        first_value=np.cumsum([0, *(len(each.ages) for each in indices)], dtype=np.int64),
        values=_integers(rows[0]),
        urgency=_integers(rows[1:]),
        slope=np.where(model.mute, 0, slope.clip(min=1)),
        success=planned_success(scenario),
        energy=_integers(np.ceil(energy * 2**PROBABILITY_BITS)),
        channel_prices=_integers(scale * channel_prices[model.class_of]),
        energy_unit=units,
        usage=_integers(np.ceil(usage), fixed.LARGEST_USE),
        queues=np.vstack(queues),
        automata=automata,
        knot_ages=np.concatenate([each.ages for each in indices]),
        energy_floor=_integers(floor),
        most_channels=model.most_channels,
        back_off=model.back_off if model.back_off.any() else None,
    )
    return with_reserve(table, reserve)


def _indices(
    model: FleetModel, curves: ValueCurves, automata: Automata | None
) -> tuple[list[SourceIndex], Floats]:
    """Each source's index, and the price of violations that a unit of its queue's stands for."""
    scenario, base = model.scenario, curves.values()
    ages = [curves.ages(source) for source in range(len(base))]
    deadlines = [source.deadline or 0 for source in scenario.sources]
    units = np.array(list(map(tolerance_unit, ages, base, curves.planned, deadlines)))
    units = np.maximum(units, curves.tolerance_prices)
    limited = [source.tolerance not in (None, 1) for source in scenario.sources]
    raised = [curves.values(units * limited) if any(limited) else base]
    raised += [curves.values(constraint_rise=each) for each in np.diag(curves.constraint_units)]
    # Slow sources need the very success that the runtime multiplies by.
    success = planned_success(scenario, automata) / 2**PROBABILITY_BITS
    rows = np.split(success, automata.first_node[1:-1]) if automata else success[:, None]
    indices = []
    for index, source in enumerate(scenario.sources):
        planned, own = curves.planned[index], base[index]
        usage = [constraint_cost(each, source, ages[index]) for each in scenario.constraints]
        affected = np.array([True, limited[index], *(each.any() for each in usage)])
        values = np.array([own, *(each[index] - own for each in raised)]) * affected[:, None, None]
        nodes = rows[index][:, np.abs(rows[index][0] - planned.success).argmin()]
        plain = len(nodes) == 1 and not affected[2:].any()
        plain &= model.last_bend(index) == deadlines[index]
        indices.append(
            source_index(
                ages[index],
                np.broadcast_to(values, (*values.shape[:2], len(nodes))),
                np.reshape(usage, (-1, len(ages[index]))),
                nodes,
                planned,
                deadlines[index],
                _MOST_KNOTS if plain else _MOST_INTRICATE_KNOTS,
            )
        )
    return indices, units


def _scale(indices: list[SourceIndex]) -> float:
    """The integer that stands for a value of 1."""
    largest = max(each.largest for each in indices) or 1.0
    finest = min((each.energy.unit for each in indices if each.largest > 0), default=1.0)
    wanted = _LEAST_ENERGY_UNIT * min(largest / max(finest, 1e-20 * largest), _MOST_ORDINARY_VALUE)
    return float(np.clip(wanted, _LEAST_ORDINARY_VALUE, _MOST_ORDINARY_VALUE) / largest)


def _integers(values: Floats, largest: int = fixed.LARGEST_ENTRY) -> Ints:
    return np.rint(np.clip(values, -largest, largest)).astype(np.int64)
