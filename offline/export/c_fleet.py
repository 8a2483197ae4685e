"""A fleet table in C: its arrays, shared among like sources, and its queues."""

import numpy as np

from freshslot.arrays import Ints
from freshslot.errors import InputError
from freshslot.lagrangian.multipliers import MOST_DEBT, MOST_DEBT_REPAID
from freshslot.limits import MAX_EMISSIONS
from freshslot.links.change_detection import planned_success
from freshslot.offline.export.c_layout import (
    INDEX,
    INT32,
    INT64,
    UINT8,
    UINT16,
    UINT32,
    Array,
    Field,
    Integer,
    Layout,
)
from freshslot.table import fixed_point as fixed
from freshslot.table.entries import PROBABILITY_BITS
from freshslot.table.fleet import FleetTable

_LARGEST_TERM = 2.0**61
"""Sums of such terms and a queue's drain stay within 64 bits."""


def fleet_layout(table: FleetTable) -> Layout:
    """Raises InputError if the table's numbers could overflow."""
    most_energy = fixed.SETTLE_EVERY * MAX_EMISSIONS * int(table.energy.sum())
    _check_ranges(table, most_energy)
    by_knot = np.vstack([table.ages(), fixed.reciprocals(table.gaps()), table.usage])
    first_knot, knots = _shared_blocks(by_knot, table.first_value)
    by_entry = np.vstack([table.values, table.urgency])
    first_entry, entries = _shared_blocks(by_entry, table.first_entry())
    constants = {
        "CONSTRAINTS": len(table.usage),
        "BACKS_OFF": int(table.back_off is not None),
        "KNOTS": knots.shape[1],
        "ENTRIES": entries.shape[1],
        "LEAST_ENERGY": int(table.energy.min()),
        "PROBABILITY_BITS": PROBABILITY_BITS,
        "LEVEL_BITS": fixed.LEVEL_BITS,
        "PRICE_BITS": fixed.PRICE_BITS,
        "WEIGHT_BITS": fixed.WEIGHT_BITS,
        "RECIPROCAL_BITS": fixed.RECIPROCAL_BITS,
        "OLDEST": fixed.OLDEST,
        "SETTLE_EVERY": fixed.SETTLE_EVERY,
        "LARGEST_VALUE": fixed.LARGEST_VALUE,
        "ALARM_GAIN": fixed.ALARM_GAIN,
        "MOST_DEBT": MOST_DEBT,
        "MOST_DEBT_REPAID": MOST_DEBT_REPAID,
    }
    arrays = [
        Array("first_knot", INDEX, first_knot),
        Array("last_knot", INDEX, np.diff(table.first_value) - 1),
        Array("knot_age", UINT32, knots[0]),
        Array("reciprocal", UINT32, knots[1]),
        Array("first_entry", INDEX, first_entry),
        Array("node_count", INDEX, table.nodes()),
        Array("base_value", _read_as(entries[0]), entries[0]),
        Array("urgency", _read_as(entries[1]), entries[1]),
    ]
    if len(table.usage):
        arrays.append(Array("constraint_urgency", INT64, entries[2:]))
        arrays.append(Array("constraint_usage", INT32, knots[2:]))
    return Layout(constants, arrays + _price_arrays(table), _fields(table, most_energy))


def _price_arrays(table: FleetTable) -> list[Array]:
    scenario, rules = table.scenario, table.rules()
    deadlines = [source.deadline or fixed.OLDEST for source in scenario.sources]
    arrays = [
        Array("slope", INT32, table.slope),
        Array("deadline", UINT32, np.array(deadlines)),
        Array("most_channels", INDEX, table.channel_limits()),
        Array("energy_floor", INT64, table.floors()),
        Array("energy_unit", INT64, table.energy_unit),
        Array("channel_energy", UINT32, table.energy),
        Array("queue_step", INT64, rules[:, fixed.STEP]),
        Array("queue_drain", INT64, rules[:, fixed.DRAIN]),
        Array("queue_start", INT64, rules[:, fixed.START]),
        Array("queue_ceiling", INT64, rules[:, fixed.CEILING]),
        Array("repay_shift", UINT8, rules[:, fixed.REPAY_SHIFT]),
        Array("least_debt", INT64, rules[:, fixed.LEAST_DEBT]),
        Array("reserve", INT64, table.reserves()),
        Array("debt_alarm", INT64, rules[:, fixed.ALARM]),
        Array("rest_settlements", _rest_type(table), _rests(table)),
    ]
    if table.back_off is not None:
        arrays.append(Array("back_off", UINT32, table.back_off))
    if not scenario.channels_alike:
        best = planned_success(scenario, table.automata).max(axis=1)
        arrays.append(Array("best_success", UINT32, best))
        arrays.append(Array("channel_price", INT64, table.channel_prices))
    return arrays


def _read_as(values: Ints) -> Integer:
    return INT32 if np.abs(values).max() < 2**31 else INT64


def _rests(table: FleetTable) -> Ints:
    sources = len(table.scenario.sources)
    return table.rules()[sources : 2 * sources, fixed.REST]


def _rest_type(table: FleetTable) -> Integer:
    return Integer.holding(0, int(_rests(table).max()))


def _fields(table: FleetTable, most_energy: int) -> list[Field]:
    scenario, queues = table.scenario, len(table.queues)
    sources = len(scenario.sources)
    return [
        *([] if scenario.channels_alike else [Field("value", INT64, sources)]),
        Field("bids", INT64, sources),
        *([Field("usage", INT64, len(table.usage))] if len(table.usage) else []),
        Field("level_high", INT32, queues),
        Field("debt_high", INT32, queues),
        Field("level_low", UINT16, queues),
        Field("debt_low", UINT16, queues),
        Field("energy", Integer.holding(0, max(most_energy, 2**32 - 1)), sources),
        *([] if table.back_off is None else [Field("retry_age", UINT32, sources)]),
        Field("rest", _rest_type(table), sources),
        Field("held", Integer.holding(0, scenario.channels), sources),
        Field("violations", UINT8, sources),
        Field("phase", UINT8),
    ]


def _shared_blocks(rows: Ints, first: Ints) -> tuple[Ints, Ints]:
    """Where each source's columns start once equal blocks are stored only once, and those."""
    starts: dict[bytes, int] = {}
    kept: list[Ints] = []
    places, length = [], 0
    for block in np.split(rows, first[1:-1], axis=1):
        places.append(starts.setdefault(block.tobytes(), length))
        if places[-1] == length:
            kept.append(block)
            length += block.shape[1]
    return np.array(places), np.hstack(kept)


def _check_ranges(table: FleetTable, most_energy: int) -> None:
    """Python's integers would wrap where C's behaviour is undefined."""
    sources, queues = len(table.scenario.sources), table.queues
    levels = queues[:, [fixed.START, fixed.CEILING]]
    octaves = (levels.max(axis=1) >> fixed.LEVEL_BITS).clip(max=64)
    price = 2.0 ** (octaves + 1 + fixed.PRICE_BITS)
    most_used = np.concatenate(
        [
            np.repeat([most_energy, fixed.SETTLE_EVERY], sources),
            np.abs(table.usage).max(axis=1) * float(fixed.SETTLE_EVERY * sources),
        ]
    )
    terms = (
        price[:sources] * table.energy_unit * 2 ** (PROBABILITY_BITS - fixed.PRICE_BITS),
        price[sources:] * np.abs(table.urgency).max(),
        most_used * np.abs(queues[:, fixed.STEP]),
    )
    if levels.min() < 0 or max(term.max() for term in terms) > _LARGEST_TERM:
        raise InputError("this table's prices could overflow 64 bits in C; solve again")
