"""Energy caps in whole units, so that the runtime and exported C count them alike."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from freshslot.arrays import Ints
from freshslot.limits import MAX_EMISSIONS
from freshslot.scenario.model import Scenario

MOST_RECORDS = 32
"""How many records of past spending a source keeps.

A cap of more transmissions than this is counted in groups, which leaves up to 1/32 of it unused.
"""

_FINEST = 2**16


@dataclass(frozen=True, eq=False)
class CapUnits:
    channel_cost: Ints
    """[channel]: the units of one transmission."""
    cap: Ints
    """[source]"""
    window: Ints
    """[source]: in slots; 0 for a source without a cap."""
    group: Ints
    """[source]: a record takes in further spending until it holds this many units."""
    records: int
    """How many records the neediest source can fill; 0 if no source has a cap."""


def cap_units(scenario: Scenario) -> CapUnits:
    """Where rounding is needed, costs round up and caps down."""
    energies = [Fraction(repr(energy)) for energy in scenario.energy_by_channel()]
    denominator = math.lcm(*(energy.denominator for energy in energies))
    unit = Fraction(math.gcd(*(int(energy * denominator) for energy in energies)), denominator)
    unit = max(unit, max(energies) / _FINEST) or Fraction(1)
    costs = [math.ceil(energy / unit) for energy in energies]
    cheapest = min(filter(None, costs), default=1)
    rows = []
    for source in scenario.sources:
        cap, window = source.energy_cap or 0.0, source.energy_window or 0
        # A cap that cannot be reached, even with retries, need not be counted in full.
        reachable = MAX_EMISSIONS * window * sum(costs)
        units = min(math.floor(Fraction(repr(cap)) / unit), reachable, 2**61)
        group = max(-(-units // MOST_RECORDS), cheapest)
        rows.append((units, window, group, max(-(-units // group), 1) if window else 0))
    caps, windows, groups, records = np.array(rows, dtype=np.int64).T.copy()
    return CapUnits(np.array(costs, dtype=np.int64), caps, windows, groups, int(records.max()))
