"""From the relaxation's prices to a fixed-point fleet table."""

import math

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.figures import Promise
from freshslot.lagrangian.multipliers import REPAYMENT_SHIFT, limit_steps
from freshslot.links.change_detection import planned_success
from freshslot.offline.fleet.model import FleetModel
from freshslot.offline.fleet.relaxation import Relaxation
from freshslot.offline.fleet.source_lp import ENERGY_PRICE
from freshslot.offline.fleet.values import Valuer
from freshslot.scenario.costs import horizons, steering_cost
from freshslot.table import fixed_point as fixed
from freshslot.table.entries import PROBABILITY_BITS
from freshslot.table.fleet import FleetTable

_WORKING_VALUE = 2**24
"""Where the largest value in ordinary use is put, which leaves room for prices to rise."""
_USAGE_BITS = 24
_PRICE_OCTAVES = 14
# A source that is given up must then compete with prices up to this far above its own.
_TOLERANCE_OCTAVES = 8
_LARGEST_ENERGY_PRICE = 4 * fixed.LARGEST_VALUE
_OCTAVE = 2**fixed.LEVEL_BITS


def tabulate(model: FleetModel, relaxation: Relaxation, promise: Promise) -> FleetTable:
    """`relaxation` must be that of the steering cost."""
    scenario, sources = model.scenario, len(model.scenario.sources)
    fleet = model.arrays(steering_cost(scenario), np.array(horizons(scenario), dtype=np.int64))
    valuer = Valuer(model, fleet, relaxation)
    plans = [valuer.values_of(source) for source in range(sources)]
    scale = _WORKING_VALUE / (max(plan.working for plan in plans) or 1.0)
    dearest = float(model.energy.max()) or 1.0
    energy_unit = _integers(scale * dearest * np.array([plan.energy_unit for plan in plans]))
    energy_unit = np.where(model.budget > 0, energy_unit.clip(min=1), fixed.LARGEST_ENTRY)
    constraint_prices, rents = np.split(relaxation.prices, [len(scenario.constraints)])
    first_prices = np.concatenate(
        [
            relaxation.found[:, ENERGY_PRICE] * scale * dearest / energy_unit,
            valuer.tolerance_prices / np.array([plan.tolerance_unit for plan in plans]),
            constraint_prices / valuer.constraint_units,
        ]
    )
    target, step, pace = limit_steps(scenario)
    # What one unit of each limit is in its queue's integer count of use.
    usage_count = 2**_USAGE_BITS * step[2 * sources :] / pace[2 * sources :]
    count = np.concatenate([np.repeat([2**PROBABILITY_BITS / dearest, 1], sources), usage_count])
    step[:sources] *= [plan.gentleness for plan in plans]
    queues = _queues(target * count, step / count, pace, first_prices)
    _let_energy_outbid(queues[:sources], energy_unit, model.budget)
    tolerances = queues[sources : 2 * sources]
    tolerances[:, fixed.CEILING] = tolerances[:, fixed.START] + _TOLERANCE_OCTAVES * _OCTAVE
    rows = _integers(scale * np.concatenate([plan.rows for plan in plans], axis=1))
    slope = _integers(scale * np.array([plan.slope for plan in plans]))
    energy = np.array(scenario.energy_by_channel()) / dearest
    return FleetTable(
        scenario=scenario,
        promise=promise,
        first_value=fleet.first_age,
        values=rows[0],
        urgency=rows[1:],
        slope=np.where(model.mute, 0, slope.clip(min=1)),
        success=planned_success(scenario),
        energy=_integers(np.ceil(energy * 2**PROBABILITY_BITS)),
        channel_prices=_integers(scale * rents[model.class_of]),
        energy_unit=energy_unit,
        usage=_integers(np.ceil(fleet.costs[1:] * usage_count[:, None])),
        queues=queues,
    )


def _let_energy_outbid(queues: Ints, unit: Ints, budget: Floats) -> None:
    """An energy price may rise above any value. With a budget of 0 it starts there."""
    octaves = np.floor(np.log2(_LARGEST_ENERGY_PRICE / unit)).astype(np.int64)
    queues[:, fixed.CEILING] = octaves * _OCTAVE
    queues[budget == 0, fixed.START] = queues[budget == 0, fixed.CEILING]


def _queues(target: Floats, step: Floats, pace: Floats, price: Floats) -> Ints:
    queues = np.zeros((len(target), fixed.QUEUE_COLUMNS), dtype=np.int64)
    queues[:, fixed.STEP] = np.ceil(step / math.log(2) * _OCTAVE).clip(max=2**40)
    drain = np.floor(queues[:, fixed.STEP] * target * fixed.SETTLE_EVERY)
    queues[:, fixed.DRAIN] = drain.clip(-(2**61), 2**61)
    # The inverse of price_at.
    octave = np.floor(np.log2(1 + price))
    level = np.minimum(octave + (1 + price) / 2**octave - 1, _PRICE_OCTAVES - 1)
    queues[:, fixed.START] = np.where(step > 0, np.rint(level * 2**fixed.PRICE_BITS), 0)
    queues[:, fixed.START] <<= fixed.LEVEL_BITS - fixed.PRICE_BITS
    queues[:, fixed.CEILING] = _PRICE_OCTAVES * _OCTAVE
    settlements = 1 / np.maximum(pace * fixed.SETTLE_EVERY, 1e-12)
    queues[:, fixed.REPAY_SHIFT] = np.rint(np.log2(settlements)) + REPAYMENT_SHIFT
    return queues


def _integers(values: Floats) -> Ints:
    return np.rint(np.clip(values, -fixed.LARGEST_ENTRY, fixed.LARGEST_ENTRY)).astype(np.int64)
