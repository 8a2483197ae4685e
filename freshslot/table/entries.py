"""What the integers in a table stand for, and a check of their range."""

from freshslot.arrays import Ints

CERTAIN = 2**32
"""The integer probability of a sure choice: one for each 32-bit random word."""

PROBABILITY_BITS = 16
"""The fractional bits of a fleet table's probabilities."""

NOBODY = -1
"""The owner of a channel that is not granted."""


def expect_array(name: str, array: Ints, shape: tuple[int, ...], least: int, most: int) -> None:
    """Raises ValueError. Compiled kernels do not check their indices, so tables must."""
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}, not {shape}")
    if array.size and not least <= array.min() <= array.max() <= most:
        raise ValueError(f"{name} has a value outside {least} to {most}")
