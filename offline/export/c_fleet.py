"""A fleet table in C: its arrays, shared among like sources, and its queues."""

import numpy as np

from freshslot.arrays import Ints
from freshslot.errors import InputError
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

_NO_DEADLINE = 2**31 - 1
_MOST_EMISSIONS = 255
_LARGEST_TERM = 2.0**61
"""Sums of such terms and a queue's drain stay within 64 bits."""


def fleet_layout(table: FleetTable) -> Layout:
    """Raises InputError if the table's numbers could overflow."""
    most_energy = fixed.SETTLE_EVERY * _MOST_EMISSIONS * int(table.energy.sum())
    _check_ranges(table, most_energy)
    first_entry, entries = _shared_entries(table)
    constants = {
        "CONSTRAINTS": len(table.usage),
        "ENTRIES": entries.shape[1],
        "LEAST_ENERGY": int(table.energy.min()),
        "PROBABILITY_BITS": PROBABILITY_BITS,
        "LEVEL_BITS": fixed.LEVEL_BITS,
        "PRICE_BITS": fixed.PRICE_BITS,
        "SETTLE_EVERY": fixed.SETTLE_EVERY,
        "LARGEST_VALUE": fixed.LARGEST_VALUE,
        "MOST_DEBT": fixed.MOST_DEBT,
        "MOST_DEBT_REPAID": fixed.MOST_DEBT_REPAID,
        "REST_SETTLEMENTS": fixed.REST,
    }
    return Layout(constants, _arrays(table, first_entry, entries), _fields(table, most_energy))


def _arrays(table: FleetTable, first_entry: Ints, entries: Ints) -> list[Array]:
    deadlines = [source.deadline or _NO_DEADLINE for source in table.scenario.sources]
    arrays = [
        Array("first_entry", INDEX, first_entry),
        Array("last_age", UINT32, np.diff(table.first_value)),
        Array("base_value", INT32, entries[0]),
        Array("urgency", INT32, entries[1]),
        Array("slope", INT32, table.slope),
        Array("deadline", UINT32, np.array(deadlines)),
        Array("energy_unit", INT32, table.energy_unit),
        Array("channel_energy", UINT32, table.energy),
        Array("queue_step", INT64, table.queues[:, fixed.STEP]),
        Array("queue_drain", INT64, table.queues[:, fixed.DRAIN]),
        Array("queue_start", INT64, table.queues[:, fixed.START]),
        Array("queue_ceiling", INT64, table.queues[:, fixed.CEILING]),
        Array("repay_shift", UINT8, table.queues[:, fixed.REPAY_SHIFT]),
    ]
    if not table.scenario.channels_alike:
        arrays.append(Array("best_success", UINT32, table.success.max(axis=1)))
        arrays.append(Array("channel_price", INT32, table.channel_prices))
    if len(table.usage):
        urgency, usage = np.split(entries[2:], 2)
        arrays.append(Array("constraint_urgency", INT32, urgency))
        arrays.append(Array("constraint_usage", INT32, usage))
    return arrays


def _fields(table: FleetTable, most_energy: int) -> list[Field]:
    sources, queues = len(table.scenario.sources), len(table.queues)
    return [
        Field("level", INT64, queues),
        Field("debt", INT64, queues),
        Field("value", INT64, sources),
        Field("bids", INT64, sources),
        *([Field("usage", INT64, len(table.usage))] if len(table.usage) else []),
        Field("energy", Integer.holding(0, max(most_energy, 2**32 - 1)), sources),
        Field("rest", UINT16, sources),
        Field("violations", UINT8, sources),
        Field("phase", UINT8),
    ]


def _shared_entries(table: FleetTable) -> tuple[Ints, Ints]:
    """Where each source's ages start, and the rows of `values`, `urgency` and `usage`."""
    whole = np.vstack([table.values, table.urgency, table.usage])
    starts: dict[bytes, int] = {}
    kept: list[Ints] = []
    first_entry, length = [], 0
    for start, end in zip(table.first_value[:-1], table.first_value[1:], strict=True):
        block = whole[:, start:end]
        first_entry.append(starts.setdefault(block.tobytes(), length))
        if first_entry[-1] == length:
            kept.append(block)
            length += block.shape[1]
    return np.array(first_entry), np.hstack(kept)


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
        price[sources:] * fixed.LARGEST_ENTRY * len(table.urgency),
        most_used * np.abs(queues[:, fixed.STEP]),
    )
    if levels.min() < 0 or max(term.max() for term in terms) > _LARGEST_TERM:
        raise InputError("this table's prices could overflow 64 bits in C; solve again")
