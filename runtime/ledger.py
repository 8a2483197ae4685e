"""Age accounting: each source's true age, and its totals since the start."""

from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.figures import SourceFigures
from freshslot.jit import inline_kernel
from freshslot.outcomes import DELIVERED
from freshslot.runtime.energy_cap import (
    EnergyCaps,
    find_allowances,
    new_energy_caps,
    record_spending,
    withhold_excess,
)
from freshslot.scenario.model import Scenario
from freshslot.table.entries import NOBODY

NO_DEADLINE = 2**62


class Ledger(NamedTuple):
    """The current slot and the totals. A slot counts with the age it leaves behind."""

    deadline: Ints
    channel_energy: Floats

    ages: Ints
    allowance: Ints
    """[source]: the most channels that its energy cap lets it have in this slot."""
    owners: Ints
    """[channel]: the source it is granted to, or NOBODY."""
    outcomes: Ints
    emissions: Ints
    """[channel]: how many transmissions are charged."""

    age_total: Ints
    violations: Ints
    energy: Floats
    deliveries: Ints
    """Slots in which at least one transmission arrived."""
    grants: Ints
    """One number: channels granted, over all slots."""
    caps: EnergyCaps


def new_ledger(scenario: Scenario) -> Ledger:
    sources, channels = len(scenario.sources), scenario.channels
    deadlines = [source.deadline or NO_DEADLINE for source in scenario.sources]
    return Ledger(
        deadline=np.array(deadlines, dtype=np.int64),
        channel_energy=np.array(scenario.energy_by_channel(), dtype=float),
        ages=np.ones(sources, dtype=np.int64),
        allowance=np.full(sources, channels, dtype=np.int64),
        owners=np.full(channels, NOBODY, dtype=np.int64),
        outcomes=np.zeros(channels, dtype=np.int64),
        emissions=np.ones(channels, dtype=np.int64),
        age_total=np.zeros(sources, dtype=np.int64),
        violations=np.zeros(sources, dtype=np.int64),
        energy=np.zeros(sources),
        deliveries=np.zeros(sources, dtype=np.int64),
        grants=np.zeros(1, dtype=np.int64),
        caps=new_energy_caps(scenario),
    )


@inline_kernel
def update_allowances(ledger: Ledger, slot: int) -> None:
    """Call it before the scheduler decides."""
    if len(ledger.caps.log):
        find_allowances(ledger.caps, slot, ledger.allowance)


@inline_kernel
def enforce_caps(ledger: Ledger) -> None:
    """Call it after the scheduler has decided."""
    if len(ledger.caps.log):
        withhold_excess(ledger.caps, ledger.owners)


@inline_kernel
def account(ledger: Ledger, slot: int) -> None:
    """Close a slot whose owners, outcomes and emissions are filled in."""
    if len(ledger.caps.log):
        record_spending(ledger.caps, slot, ledger.owners, ledger.emissions)
    ages = ledger.ages
    for channel in range(len(ledger.owners)):
        # Written without branches: outcomes are random, so they would be mispredicted.
        granted = ledger.owners[channel] >= 0
        source = max(ledger.owners[channel], 0)
        ledger.grants[0] += granted
        sent = ledger.emissions[channel] * granted
        ledger.energy[source] += sent * ledger.channel_energy[channel]
        ages[source] *= 1 - (granted & (ledger.outcomes[channel] == DELIVERED))
    for source in range(len(ages)):
        age = ages[source] + 1
        ages[source] = age
        ledger.age_total[source] += age
        ledger.deliveries[source] += age == 1
        ledger.violations[source] += age > ledger.deadline[source]


def account_idle(ledger: Ledger, slots: int) -> None:
    """Close `slots` slots in which nothing was sent."""
    ages = ledger.ages
    totals = ledger.age_total + (ages + (slots + 1) / 2) * slots
    exact = ledger.age_total + ages * slots + min(slots * (slots + 1) // 2, 2**62)
    # A long outage with short slots can pass what 64 bits hold.
    ledger.age_total[:] = np.where(totals < 2**62, exact, 2**62)
    ledger.violations[:] += np.clip(ages + slots - ledger.deadline, 0, slots)
    ages += slots


def mean_figures(ledger: Ledger, names: list[str], slots: int | Ints) -> tuple[SourceFigures, ...]:
    """Means over `slots`, by source or for all. Before the first there is only the starting age."""
    counts = np.broadcast_to(np.maximum(slots, 1), len(names))
    ages = np.where(slots, ledger.age_total / counts, ledger.ages)
    return tuple(
        SourceFigures(
            name=name,
            age=float(ages[source]),
            violation_rate=None
            if ledger.deadline[source] == NO_DEADLINE
            else float(ledger.violations[source] / counts[source]),
            energy=float(ledger.energy[source] / counts[source]),
        )
        for source, name in enumerate(names)
    )
