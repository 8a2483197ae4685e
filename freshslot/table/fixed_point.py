"""The fixed-point conventions of a fleet table, shared by its writer, the runtime and C.

A queue's level counts octaves. Its price is 2**level - 1 units, interpolated linearly within an
octave, so that shifts and adds are enough.
"""

from freshslot.jit import inline_kernel

LEVEL_BITS = 40
PRICE_BITS = 8
SETTLE_EVERY = 8
"""A source's queues are brought up to date once in this many slots. A power of two."""
LARGEST_VALUE = 2**42
LARGEST_ENTRY = 2**31 - 1
MOST_DEBT = 28 << LEVEL_BITS
MOST_DEBT_REPAID = 2 << LEVEL_BITS
"""Debt above this is kept, but does not speed its repayment."""
REST = 8192
"""How many settlements a tolerance is left alone after its price has run to the ceiling."""

# The columns of FleetTable.queues.
STEP = 0
"""The level that one unit used adds; 0 where there is no limit."""
DRAIN = 1
"""The level that each settlement takes away."""
START = 2
CEILING = 3
REPAY_SHIFT = 4
"""Each settlement adds the debt, shifted right by this, to the level."""
QUEUE_COLUMNS = 5


@inline_kernel
def price_at(level: int) -> int:
    """In PRICE_BITS."""
    one = 1 << PRICE_BITS
    fraction = (level >> (LEVEL_BITS - PRICE_BITS)) & (one - 1)
    return ((one + fraction) << (level >> LEVEL_BITS)) - one
