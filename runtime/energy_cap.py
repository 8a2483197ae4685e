"""Holds each source to its `energy_cap`, whatever the policy: a sliding-window log of spending.

A record expires a whole window after the last transmission in it. Exported C counts the same way.
"""

from typing import NamedTuple

import numpy as np

from freshslot.arrays import Ints
from freshslot.jit import inline_kernel, inner_kernel
from freshslot.scenario.energy_caps import cap_units
from freshslot.scenario.model import Scenario
from freshslot.table.entries import NOBODY

# The columns of EnergyCaps.log. The records follow in pairs, oldest first: the slot in which one
# expires, and its units.
SPENT, COUNT, FIRST_RECORD = range(3)
# The columns of EnergyCaps.plan.
CAP, WINDOW, GROUP = range(3)


class EnergyCaps(NamedTuple):
    """`plan` and `log` have no rows if no source has a cap."""

    channel_cost: Ints
    plan: Ints
    log: Ints


def new_energy_caps(scenario: Scenario) -> EnergyCaps:
    if not scenario.capped:
        return EnergyCaps(np.zeros(0, dtype=np.int64), *np.zeros((2, 0, 0), dtype=np.int64))
    units = cap_units(scenario)
    plan = np.column_stack([units.cap, units.window, units.group])
    log = np.zeros((len(plan), FIRST_RECORD + 2 * units.records), dtype=np.int64)
    return EnergyCaps(units.channel_cost, plan, log)


def blocked_slots(caps: EnergyCaps, source: int, slot: int) -> int:
    """For how many slots from `slot` on the source cannot afford even the cheapest channel."""
    if not len(caps.log) or not caps.plan[source, WINDOW]:
        return 0
    row, cheapest = caps.log[source], caps.channel_cost.min()
    full = cheapest > 0 and row[COUNT] > 0 and row[SPENT] + cheapest > caps.plan[source, CAP]
    return max(int(row[FIRST_RECORD]) - slot, 0) if full else 0


@inner_kernel
def find_allowances(caps: EnergyCaps, slot: int, allowance: Ints) -> None:
    """Drop what has left the window, and work out how many channels each source can afford."""
    log, channels, cheapest = caps.log, len(caps.channel_cost), caps.channel_cost[0]
    for cost in caps.channel_cost:
        cheapest = min(cheapest, cost)
    for source in range(len(log)):
        while log[source, COUNT] > 0 and log[source, FIRST_RECORD] <= slot:
            log[source, SPENT] -= log[source, FIRST_RECORD + 1]
            log[source, COUNT] -= 1
            for column in range(FIRST_RECORD, FIRST_RECORD + 2 * log[source, COUNT]):
                log[source, column] = log[source, column + 2]
        if caps.plan[source, WINDOW] > 0 and cheapest > 0:
            left = max(caps.plan[source, CAP] - log[source, SPENT], 0)
            allowance[source] = channels if left >= channels * cheapest else left // cheapest


@inner_kernel
def withhold_excess(caps: EnergyCaps, owners: Ints) -> None:
    """Take back each grant that its source cannot afford, from the last channel down."""
    _add_costs(caps, owners, 1)
    for channel in range(len(owners) - 1, -1, -1):
        source, cost = owners[channel], caps.channel_cost[channel]
        capped = source != NOBODY and cost > 0 and caps.plan[source, WINDOW] > 0
        if capped and caps.log[source, SPENT] > caps.plan[source, CAP]:
            caps.log[source, SPENT] -= cost
            owners[channel] = NOBODY
    _add_costs(caps, owners, -1)


@inline_kernel
def _add_costs(caps: EnergyCaps, owners: Ints, sign: int) -> None:
    for channel in range(len(owners)):
        if owners[channel] != NOBODY:
            caps.log[owners[channel], SPENT] += sign * caps.channel_cost[channel]


@inner_kernel
def record_spending(caps: EnergyCaps, slot: int, owners: Ints, emissions: Ints) -> None:
    for channel in range(len(owners)):
        if owners[channel] != NOBODY:
            charge(caps, owners[channel], slot, emissions[channel] * caps.channel_cost[channel])


@inline_kernel
def charge(caps: EnergyCaps, source: int, slot: int, units: int) -> None:
    """Count `units` as spent in `slot`, which is no earlier than any slot charged before."""
    log, window = caps.log, caps.plan[source, WINDOW]
    if window == 0 or units == 0:
        return
    end = FIRST_RECORD + 2 * log[source, COUNT]
    newest_is_full = end == FIRST_RECORD or log[source, end - 1] >= caps.plan[source, GROUP]
    if newest_is_full and end < log.shape[1]:
        log[source, COUNT] += 1
        end += 2
        log[source, end - 1] = 0
    log[source, end - 2] = slot + window
    log[source, end - 1] += units
    log[source, SPENT] += units
