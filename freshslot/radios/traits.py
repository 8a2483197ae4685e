"""What a radio can do, and how long it takes."""

from typing import NamedTuple

RECEIVER_ADDRESS = 0xFFFD
AIR_ADDRESS = 0xFFFF
"""Makes a radio listen and broadcast, as gateways and nodes do."""
_BITS_PER_BYTE = 10


class Currents(NamedTuple):
    """What a radio draws in each state, in mA, by its data sheet."""

    sending: float
    listening: float
    waking: float
    sleeping: float


class Traits(NamedTuple):
    """What a radio can do under some settings. Times are for the longest packet in use."""

    max_payload: int
    frequencies: range
    default_frequency: int
    air_seconds: float
    send_seconds: float
    """At worst, from the start of `tune` until the receiving host has the packet."""
    broadcasts: bool = False
    """Whether the driver takes AIR_ADDRESS, and so can serve a gateway or a node."""
    wake_seconds: float = 0.0
    """At worst, from the start of `wake` until the radio listens."""
    jitter_seconds: float = 0.0
    """How much sooner than `send_seconds` a packet can arrive."""
    currents: Currents | None = None


def serial_seconds(size: int, baud: int) -> float:
    return size * _BITS_PER_BYTE / baud
