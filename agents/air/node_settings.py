"""What a node is told beforehand, in Python and in C."""

import math
from typing import NamedTuple

from freshslot.agents.air.keys import NodeKeys
from freshslot.radios.air_packets import JOIN_BYTES
from freshslot.radios.air_plan import AirPlan

# A node with no gateway listens for a thousandth of the time, but tries every 15 minutes.
_LAST_BACKOFF_WINDOWS, _LONGEST_BACKOFF_SECONDS = 1000, 900.0
# The clocks at both ends are read in whole milliseconds.
_ROUNDING_MS = 2


class ClockQuality(NamedTuple):
    """In parts per million, against the daemon's clock."""

    tolerance_ppm: int
    wander_ppm: int


CLOCKS = {
    # 20 as made, 69 more at -20 C, and 50 for the daemon's own crystal.
    "crystal": ClockQuality(150, 30),
    # It runs up to 15% slow, and moves by 900 ppm a degree.
    "watchdog": ClockQuality(200_000, 5_000),
    # NTP may slew a host's clock by 500.
    "host": ClockQuality(600, 100),
}


class NodeSettings(NamedTuple):
    """The welcome brings the rest."""

    cell_key: bytes
    node_key: bytes
    node_id: int
    margin_ms: int
    """How much the time from sending a packet to reading it can vary."""
    join_window_ms: int
    """How long to listen for a welcome."""
    first_backoff_ms: int
    last_backoff_ms: int
    tolerance_ppm: int
    """How far the clock's rate can be from the gateway's."""
    wander_ppm: int
    """How far that rate can move between two wake-ups."""


def node_settings(plan: AirPlan, keys: NodeKeys, clock: str) -> NodeSettings:
    """`clock` is one of CLOCKS."""
    quality = CLOCKS[clock]
    window = plan.join_window * (1 + quality.tolerance_ppm / 1e6)
    first = 2 * max(window, plan.traits(JOIN_BYTES).air_seconds / plan.duty_cycle)
    last = max(first, min(_LAST_BACKOFF_WINDOWS * window, _LONGEST_BACKOFF_SECONDS))
    # A microcontroller reads a packet at once, and must not pay for a wider guard.
    margin = plan.margin + (plan.slack if clock == "host" else 0.0)
    times = (margin, window, first, last)
    margin_ms, window_ms, first_ms, last_ms = (math.ceil(1000 * each) for each in times)
    return NodeSettings(
        *keys, keys.node_id, margin_ms + _ROUNDING_MS, window_ms, first_ms, last_ms, *quality
    )
