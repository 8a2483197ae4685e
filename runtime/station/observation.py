"""A copy of the station's figures between two slots, for the metrics and the status page."""

import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from freshslot.arrays import Bools, Floats, Ints
from freshslot.radios.battery import BatteryModel
from freshslot.runtime.policies import Policy
from freshslot.runtime.station.advice import Overload, find_overload
from freshslot.runtime.station.configuration import Configuration
from freshslot.runtime.station.feed import StoredSample
from freshslot.runtime.station.roster import Roster
from freshslot.runtime.station.sleep import SleepSchedule
from freshslot.scenario.model import Scenario


@dataclass(frozen=True, eq=False)
class Observation:
    """The arrays are by source."""

    scenario: Scenario
    policy: Policy
    time: float
    slot: int
    slot_seconds: float | None
    missed_slots: int
    grants: int
    agents: int
    overload: Overload

    names: list[str]
    cycle_slots: Floats
    first_slot: Ints
    ages: Ints
    age_total: Ints
    violations: Ints
    energy: Floats
    deliveries: Ints
    up: Bools
    not_sending: Bools
    unmet: Bools
    link_success: Floats
    assumed_success: Floats | None
    """None without a table."""
    wrong_rate: Bools
    bursty: Bools
    awake_share: Floats
    samples: dict[str, StoredSample]

    @cached_property
    def data_age(self) -> Floats:
        """Seconds since each newest delivered reading was taken; NaN if that is not known."""
        samples = map(self.samples.get, self.names)
        taken_at = np.array([sample and sample.taken_at for sample in samples], dtype=float)
        return np.maximum(self.time - taken_at, 0).round(3)

    @cached_property
    def own_slots(self) -> Ints:
        """For how many slots each source has been in the cell."""
        return self.slot - self.first_slot

    @cached_property
    def battery_days(self) -> Floats:
        """A full battery's life at the mean use so far; NaN where there is no figure."""
        model = BatteryModel(self.scenario, slot=self.slot_seconds)
        energies = self.energy / np.maximum(self.own_slots, 1)
        days = model.planned_days(energies.tolist(), self.awake_share.tolist())
        return np.array(days, dtype=float).round(2)

    def limit(self, key: str) -> Floats:
        """Each source's value of a scenario key; NaN where it has none."""
        return np.array([getattr(source, key) for source in self.scenario.sources], dtype=float)


def observe(
    configuration: Configuration,
    roster: Roster,
    samples: dict[str, StoredSample],
    sleep: SleepSchedule,
    slot_seconds: float | None,
) -> Observation:
    """It only copies, as the slot loop waits for it."""
    cell, monitor = configuration.cell, configuration.monitor
    ledger = cell.ledger
    return Observation(
        scenario=cell.scenario,
        policy=cell.policy,
        time=time.time(),
        slot=cell.slot,
        slot_seconds=slot_seconds,
        missed_slots=cell.missed_slots,
        grants=int(ledger.grants[0]),
        agents=len(roster.peers),
        overload=find_overload(configuration),
        names=configuration.names,
        cycle_slots=configuration.cycle_slots,
        first_slot=cell.first_slot.copy(),
        ages=ledger.ages.copy(),
        age_total=ledger.age_total.copy(),
        violations=ledger.violations.copy(),
        energy=ledger.energy.copy(),
        deliveries=ledger.deliveries.copy(),
        up=np.array(roster.sources_up()),
        not_sending=configuration.unused_grants.not_sending(),
        unmet=cell.unmet().copy(),
        link_success=cell.link_success().copy(),
        assumed_success=monitor.assumed,
        wrong_rate=monitor.wrong_rate.copy(),
        bursty=monitor.bursty.copy(),
        awake_share=sleep.awake_share(),
        samples=samples.copy(),
    )
