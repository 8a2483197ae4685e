"""A fleet table laid out for the slot loop, and read by linear interpolation between knots."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from freshslot.arrays import Ints
from freshslot.jit import inline_kernel
from freshslot.links.change_detection import planned_success
from freshslot.table import fixed_point as fixed
from freshslot.table.fleet import FleetTable

# The columns of FleetPlan.knots. A source's last knot has no next age, and only it has a slope.
AGE, NEXT_AGE, RECIPROCAL, SLOPE, ENTRY = range(5)

# Young ages are interpolated once and for all: this many of each source, or entries in all.
_FEWEST_YOUNG_AGES, _YOUNG_ENTRIES = 32, 2**18


class FleetPlan(NamedTuple):
    first_knot: Ints
    knots: Ints
    entries: Ints
    """[entry, 2 x row]: the value, then what a unit of each price adds; each with its rise."""
    usage: Ints
    """[knot, 2 x constraint], each with its rise to the next knot."""
    first_young: Ints
    young: NDArray[np.int32]
    """[place, row]: as `entries`, for each source's young ages, the nodes fastest."""
    nodes: Ints
    alike: bool
    cheapest: int
    best_success: Ints
    """[row]: of one node of one source, on its best channel."""
    deadline: Ints
    most_channels: Ints
    back_off: Ints
    """Empty if no source backs off."""
    energy: Ints
    channel_prices: Ints
    energy_floor: Ints
    energy_unit: Ints
    queues: Ints


def new_plan(table: FleetTable) -> FleetPlan:
    scenario, ages, gaps = table.scenario, table.ages(), table.gaps()
    counts, last = np.diff(table.first_value), gaps == 0
    nodes = np.repeat(table.nodes(), counts)
    next_ages = np.where(last, fixed.OLDEST + 1, ages + gaps)
    slopes = np.repeat(table.slope, counts) * last
    knots = np.column_stack(
        [ages, next_ages, fixed.reciprocals(gaps), slopes, nodes.cumsum() - nodes]
    )
    rows = np.vstack([table.values, table.urgency])
    entries = _with_rises(rows, np.repeat(nodes * ~last, nodes))
    as_stored = table.energy, table.channel_prices, table.floors(), table.energy_unit, table.rules()
    return FleetPlan(
        np.ascontiguousarray(table.first_value),
        knots,
        entries,
        _with_rises(table.usage, 1 * ~last),
        *_young_entries(table, knots, entries),
        table.nodes(),
        scenario.channels_alike,
        int(table.energy.min()),
        planned_success(scenario, table.automata).max(axis=1),
        np.array([source.deadline or fixed.OLDEST for source in scenario.sources], dtype=np.int64),
        np.ascontiguousarray(table.channel_limits()),
        np.array([] if table.back_off is None else table.back_off, dtype=np.int64),
        *map(np.ascontiguousarray, as_stored),
    )


def _with_rises(rows: Ints, distance_to_next: Ints) -> Ints:
    following = rows[:, np.arange(rows.shape[1]) + distance_to_next]
    paired = np.stack([rows.T, (following - rows).T], axis=2)
    return np.ascontiguousarray(paired.reshape(rows.shape[1], 2 * len(rows)))


def _young_entries(table: FleetTable, knots: Ints, entries: Ints) -> tuple[Ints, NDArray[np.int32]]:
    """In 32 bits, to spare the processor's cache. A source whose values need more has none."""
    nodes, counts = table.nodes(), np.diff(table.first_value)
    most = max(_FEWEST_YOUNG_AGES, _YOUNG_ENTRIES // int(nodes.sum()))
    spans = np.minimum(2 * knots[table.first_value[1:] - 1, AGE], most)
    largest = np.maximum.reduceat(np.abs(entries).max(axis=1), table.first_entry()[:-1])
    spans *= largest + spans * table.slope < 2**31
    ends = np.minimum(knots[:, NEXT_AGE], np.repeat(spans, counts) + 1)
    widths = np.repeat(nodes, counts)
    sizes = (ends - knots[:, AGE]).clip(min=0) * widths
    knot = np.repeat(np.arange(len(knots)), sizes)
    past, node = np.divmod(np.arange(len(knot)) - (sizes.cumsum() - sizes)[knot], widths[knot])
    weight = (past * knots[knot, RECIPROCAL]) >> (fixed.RECIPROCAL_BITS - fixed.WEIGHT_BITS)
    pairs = entries[knots[knot, ENTRY] + node]
    young = pairs[:, ::2] + ((pairs[:, 1::2] * weight[:, None]) >> fixed.WEIGHT_BITS)
    young[:, 0] += past * knots[knot, SLOPE]
    return np.cumsum([0, *(spans * nodes)], dtype=np.int64), young.astype(np.int32, order="C")


@inline_kernel
def find_knot(plan: FleetPlan, source: int, age: int, last_found: int) -> int:
    """The source's last knot at or below `age`. The search starts from any of its knots."""
    knot = last_found if plan.knots[last_found, AGE] <= age else plan.first_knot[source]
    while age >= plan.knots[knot, NEXT_AGE]:
        knot += 1
    return int(knot)


@inline_kernel
def weight_at(plan: FleetPlan, knot: int, age: int) -> int:
    """How far `age` is on the way to the next knot, in WEIGHT_BITS."""
    way = (age - plan.knots[knot, AGE]) * plan.knots[knot, RECIPROCAL]
    return int(way >> (fixed.RECIPROCAL_BITS - fixed.WEIGHT_BITS))


@inline_kernel
def interpolate(pairs: Ints, at: int, row: int, weight: int) -> int:
    return int(pairs[at, 2 * row] + ((pairs[at, 2 * row + 1] * weight) >> fixed.WEIGHT_BITS))


@inline_kernel
def delivery_value(
    plan: FleetPlan, prices: Ints, source: int, node: int, age: int, last_found: Ints
) -> int:
    """At the queues' `prices`. `last_found` keeps a knot of each source."""
    sources = len(plan.nodes)
    place = plan.first_young[source] + (age - 1) * plan.nodes[source] + node
    if place < plan.first_young[source + 1]:
        value = int(plan.young[place, 0])
        value += (prices[sources + source] * plan.young[place, 1]) >> fixed.PRICE_BITS
        for row in range(2, plan.young.shape[1]):
            value += (prices[2 * sources + row - 2] * plan.young[place, row]) >> fixed.PRICE_BITS
    else:
        knot = last_found[source] = find_knot(plan, source, age, last_found[source])
        at, weight = plan.knots[knot, ENTRY] + node, weight_at(plan, knot, age)
        value = interpolate(plan.entries, at, 0, weight)
        value += (age - plan.knots[knot, AGE]) * plan.knots[knot, SLOPE]
        for row in range(1, plan.young.shape[1]):
            price = prices[sources + source if row == 1 else 2 * sources + row - 2]
            value += (price * interpolate(plan.entries, at, row, weight)) >> fixed.PRICE_BITS
    return int(min(max(value, 0), fixed.LARGEST_VALUE))
