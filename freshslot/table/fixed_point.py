"""The fixed-point conventions of a fleet table, shared by its writer, the runtime and C.

A queue's level counts octaves. Its price is 2**level - 1 units, interpolated linearly within an
octave, so that shifts and adds are enough.
"""

import numpy as np

from freshslot.arrays import Ints
from freshslot.jit import inline_kernel
from freshslot.lagrangian import multipliers

LEVEL_BITS, OCTAVE = multipliers.LEVEL_BITS, multipliers.OCTAVE
PRICE_BITS = 8
SETTLE_EVERY = 8
"""A source's queues are brought up to date once in this many slots. A power of two."""
WEIGHT_BITS = 22
"""Of the share of the way from one knot to the next."""
RECIPROCAL_BITS = 31
OLDEST = 2**31 - 1
"""An older age is read as this."""

# These keep every product within 64 bits.
LARGEST_VALUE = 2**42
LARGEST_ENTRY = 2**37
LARGEST_SLOPE = LARGEST_USE = 2**31 - 1

# The columns of FleetTable.queues. Version 1 lacks the last three.
STEP = 0
"""The level that one unit used adds; 0 where there is no limit."""
DRAIN = 1
"""The level that each settlement takes away."""
START = 2
CEILING = 3
REPAY_SHIFT = 4
"""Each settlement adds the debt, shifted right by this, to the level."""
LEAST_DEBT = 5
"""Below 0, it lets what was left unused be spent later."""
REST = 6
"""How many settlements a tolerance is left alone after its price has run to the ceiling."""
ALARM = 7
"""Debt above this moves the level ALARM_GAIN more times, for as long as it lasts."""
QUEUE_COLUMNS = 8

ALARM_GAIN = 7
NO_ALARM = 32 * OCTAVE


@inline_kernel
def price_at(level: int) -> int:
    """In PRICE_BITS."""
    one = 1 << PRICE_BITS
    fraction = (level >> (LEVEL_BITS - PRICE_BITS)) & (one - 1)
    return ((one + fraction) << (level >> LEVEL_BITS)) - one


def reciprocals(gaps: Ints) -> Ints:
    """What stands in for a division by each gap between knots; 0 where no age lies between."""
    return np.where(gaps > 1, 2**RECIPROCAL_BITS // np.maximum(gaps, 1), 0)
