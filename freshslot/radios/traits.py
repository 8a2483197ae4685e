"""What a radio can do, and how long it takes."""

from typing import NamedTuple

RECEIVER_ADDRESS = 0xFFFD
_BITS_PER_BYTE = 10


class Traits(NamedTuple):
    """What a radio can do under some settings. Times are for the longest packet in use."""

    max_payload: int
    frequencies: range
    default_frequency: int
    air_seconds: float
    send_seconds: float
    """At worst, from the start of `tune` until the receiving host has the packet."""


def serial_seconds(size: int, baud: int) -> float:
    return size * _BITS_PER_BYTE / baud
