"""The virtual queues of a fleet table: how fast each limit's multiplier follows its excess.

Every time constant is measured in the source's own transmissions, cycles or fades, and none is
based on fewer than _FEWEST_SLOTS.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.lagrangian.multipliers import REPAYMENT_SHIFT
from freshslot.offline.fleet.index import EnergyPrice
from freshslot.offline.fleet.jitter import ALARM, smoothing_needed
from freshslot.offline.fleet.model import FleetModel
from freshslot.offline.fleet.values import Planned
from freshslot.scenario.costs import constraint_cost
from freshslot.table import fixed_point as fixed
from freshslot.table.entries import PROBABILITY_BITS
from freshslot.table.fleet import FleetTable

_FEWEST_SLOTS = 1000
# With a time constant of n transmissions, a source strays about sqrt(n x loss / success / 2) of
# them from its budget. A shorter one holds it closer, but makes its waits uneven. That costs 0.3%
# of the age at a success of 3/4, and nothing where only throughput counts. Shorter still, a lossy
# link's savings would pass the octave that a debt may fall below 0, and be lost.
_TRANSMISSIONS, _DELIVERIES, _THROUGHPUT_SPEEDUP = 50, 20, 2
# The savings that it may spend later, in those standard deviations. Savings that are cut off are
# energy never used, so they are given ample room.
_SAVINGS = 8.0
# The alarm goes off when a source is this many transmissions ahead of its budget since the start.
# Fewer need a larger reserve, which costs age in a short run, and more let that run overspend.
_LEAD = 3.5
# A time constant spans this many of a bursty link's own, so that one fade moves a price little.
_FADES = 100
# Violations come in runs of about a tenth of a cycle. One run moves a price by at most a tenth.
_CYCLES, _MOST_FOR_A_RUN = 100, 0.1
_USAGE_BITS = 24
# How far prices may rise. A tolerance must be able to outbid a source of 1,000 times its weight,
# and one that is given up must then compete with such a price.
_TOLERANCE_OCTAVES, _CONSTRAINT_OCTAVES = 11, 14
_LARGEST_ENERGY_PRICE = 4 * fixed.LARGEST_VALUE
# A tolerance that is given up rests for this many of its time constants.
_REST = 64
_STEP_BITS = 5


def energy_queues(
    model: FleetModel, planned: Sequence[Planned], prices: Sequence[EnergyPrice], units: Ints
) -> tuple[Ints, Ints]:
    """Also returns the reserves: the debts that put each alarm just past its budget.

    An energy price may rise above any value. With a budget of 0 it starts there.
    """
    budget = model.budget / (model.energy.max() or 1.0)
    limited = [model.scenario.mean_budget(source) for source in model.scenario.sources]
    success = np.array([each.success for each in planned])
    fewest = np.maximum(_TRANSMISSIONS, _DELIVERIES / success)
    transmissions = np.maximum(fewest, _shortest_time_constants(model) * budget)
    transmissions /= _THROUGHPUT_SPEEDUP if model.scenario.objective == "throughput" else 1
    # A fade lengthens a run of retries by as many as the budget buys while it lasts.
    spread = np.maximum(1 - success, 0.1) / success * np.maximum(model.memory * budget, 1)
    jitter = np.sqrt(spread / transmissions / 2)
    smoothing = np.array(list(map(smoothing_needed, model.scenario.sources, planned, jitter)))
    transmissions *= smoothing**2
    step = (
        np.where(np.array(limited, dtype=bool), [each.gain for each in prices], 0) / transmissions
    )
    one, start = 2**PROBABILITY_BITS, np.array([each.start for each in prices])
    queues = _queues(budget * one, step / one, transmissions / np.maximum(budget, 1e-12), start)
    queues[:, fixed.CEILING] = np.floor(np.log2(_LARGEST_ENERGY_PRICE / units)) * fixed.OCTAVE
    queues[budget == 0, fixed.START] = queues[budget == 0, fixed.CEILING]
    deviation = np.sqrt(transmissions * spread / 2)
    savings, alarm = np.ceil(np.outer([_SAVINGS, ALARM], deviation)) * one * queues[:, fixed.STEP]
    queues[:, fixed.LEAST_DEBT] = -np.minimum(savings, fixed.OCTAVE)
    queues[:, fixed.ALARM] = np.minimum(alarm, fixed.NO_ALARM)
    lead = int(_LEAD * one) * queues[:, fixed.STEP]
    # Saving a reserve takes longer waits, for which a source near its deadline has less room.
    reserve = np.clip(queues[:, fixed.ALARM] / smoothing - lead, 0, fixed.OCTAVE)
    return queues, reserve.astype(np.int64)


def with_reserve(table: FleetTable, reserve: Ints) -> FleetTable:
    """With each source starting in that debt, so that its alarm goes off just past its budget.

    It saves the reserve once, at first by a higher price, so the long run is the same.
    """
    queues, grain = table.queues.copy(), fixed.OCTAVE >> fixed.PRICE_BITS
    start = queues[: len(reserve), fixed.START]
    first_price = (reserve + grain // 2) // grain - (table.reserves() + grain // 2) // grain
    start += np.where(start > 0, first_price * grain, 0)
    return replace(table, queues=queues, reserve=reserve)


def usual_strays(table: FleetTable) -> Floats:
    """[source]: the transmissions by which it may end a run ahead of its budget, or behind it."""
    energy = table.queues[: len(table.slope)]
    a_transmission = np.maximum(energy[:, fixed.STEP], 1) * 2**PROBABILITY_BITS
    strays: Floats = energy[:, fixed.ALARM] / a_transmission * (_SAVINGS / ALARM)
    return strays


def tolerance_queues(model: FleetModel, planned: Sequence[Planned], start: Floats) -> Ints:
    sources = model.scenario.sources
    tolerance = np.array([1.0 if each.tolerance is None else each.tolerance for each in sources])
    # A source whose budget makes it wait past its deadline has the fewest violations that it can.
    # A higher price would only bid against the energy price, and break the budget on the way.
    spent = [
        plan.threshold >= (source.deadline or 1) and plan.energy_price > plan.channel_price
        for source, plan in zip(sources, planned, strict=True)
    ]
    independent = model.memory == 1
    slots = _CYCLES * np.array([each.cycle for each in planned])
    slots = np.maximum(slots, _shortest_time_constants(model))
    step = np.minimum(_MOST_FOR_A_RUN * _FEWEST_SLOTS, 1 / np.maximum(tolerance, 1e-300)) / slots
    step[(tolerance == 1) | (spent & independent)] = 0
    queues = _queues(tolerance, step, 1 / np.maximum(step * tolerance, 1e-12), start)
    queues[:, fixed.CEILING] = queues[:, fixed.START] + _TOLERANCE_OCTAVES * fixed.OCTAVE
    rest = 2 ** np.rint(np.log2(_REST * slots / fixed.SETTLE_EVERY))
    queues[:, fixed.REST] = np.where(step > 0, rest.clip(max=2**31), 0)
    return queues


def constraint_queues(
    model: FleetModel, planned: Sequence[Planned], start: Floats
) -> tuple[Ints, Floats]:
    """Also returns what one unit of each constraint is in its queue's integer count of use."""
    scenario, fresh = model.scenario, np.ones(1, dtype=np.int64)
    rows = []
    for each in scenario.constraints:
        least = sum(constraint_cost(each, source, fresh)[0] for source in scenario.sources)
        pairs = zip(scenario.names, planned, strict=True)
        cycles = [plan.cycle for name, plan in pairs if name in (each.sources or (name,))]
        room = abs(each.limit - least) or abs(least) or 1.0
        rows.append((each.limit, room, max(_FEWEST_SLOTS, _CYCLES * float(np.median(cycles)))))
    limit, room, slots = np.array(rows).reshape(-1, 3).T
    count = 2**_USAGE_BITS / room
    queues = _queues(limit * count, 1 / (slots * 2**_USAGE_BITS), slots, start)
    queues[:, fixed.CEILING] = _CONSTRAINT_OCTAVES * fixed.OCTAVE
    return queues, count


def _shortest_time_constants(model: FleetModel) -> Floats:
    return np.maximum(_FEWEST_SLOTS, _FADES * model.memory)


def _queues(target: Floats, step: Floats, slots: Floats, price: Floats) -> Ints:
    """`step` is in nats for a unit used, and `slots` is the time constant."""
    queues = np.zeros((len(target), fixed.QUEUE_COLUMNS), dtype=np.int64)
    # A few digits are enough for a step, and keep the table small.
    fraction, exponent = np.frexp((step / math.log(2) * fixed.OCTAVE).clip(max=fixed.OCTAVE))
    steps = np.ceil(np.ldexp(np.rint(fraction * 2**_STEP_BITS), exponent - _STEP_BITS))
    queues[:, fixed.STEP] = steps
    queues[:, fixed.DRAIN] = np.floor(steps * target * fixed.SETTLE_EVERY).clip(-(2**61), 2**61)
    queues[:, fixed.ALARM] = fixed.NO_ALARM
    # The inverse of price_at.
    octave = np.floor(np.log2(1 + price))
    level = np.minimum(octave + (1 + price) / 2**octave - 1, _CONSTRAINT_OCTAVES - 1)
    queues[:, fixed.START] = np.rint(level * 2**fixed.PRICE_BITS)
    queues[:, fixed.START] <<= fixed.LEVEL_BITS - fixed.PRICE_BITS
    shift = np.rint(np.log2(slots / fixed.SETTLE_EVERY)) + REPAYMENT_SHIFT
    queues[:, fixed.REPAY_SHIFT] = np.where(step > 0, shift, 0)
    return queues
