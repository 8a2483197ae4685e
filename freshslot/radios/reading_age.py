"""A reading's age in 16 bits: 5 of exponent and 11 of mantissa, in milliseconds.

It is rounded up, by at most a thousandth, so that no reading looks fresher than it is.
"""

NO_READING = 0xFFFF
_MANTISSA_BITS = 11
_MAX_MANTISSA = (1 << _MANTISSA_BITS) - 1


def pack_age(milliseconds: int) -> int:
    mantissa, exponent = max(0, milliseconds), 0
    while mantissa > _MAX_MANTISSA:
        mantissa, exponent = (mantissa + 1) // 2, exponent + 1
    return min(exponent << _MANTISSA_BITS | mantissa, NO_READING - 1)


def unpack_age(code: int) -> int:
    return (code & _MAX_MANTISSA) << (code >> _MANTISSA_BITS)
