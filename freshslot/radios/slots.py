"""How long a slot must be for a radio, given the scenario's channels and the duty cycle."""

import math
from functools import cached_property
from typing import NoReturn

from freshslot.errors import InputError
from freshslot.radios.drivers import find_driver
from freshslot.radios.duty import DutyCycle, duty_record
from freshslot.radios.packet import HEADER_BYTES
from freshslot.radios.traits import RECEIVER_ADDRESS, serial_seconds
from freshslot.scenario.model import Scenario, Source
from freshslot.scenario.radio_settings import RadioSettings

# The grant, the receiver's last exchange with its radio (there and back), and the reports.
_HOPS_OUTSIDE_SUB_SLOTS = 4
_LAST_EXCHANGE_BYTES = 28
# A budget is a mean. With no room above it, each unlucky stretch would use up the duty cycle.
_DUTY_HEADROOM = 1.25


class SlotPlan:
    """What the daemon and every agent derive from the scenario, and so agree on.

    Each receiving radio stays on one frequency. A source has one radio and may be granted every
    channel, so a slot has a sub-slot for each. Raises InputError for settings that cannot work.
    """

    def __init__(self, scenario: Scenario, kind: str) -> None:
        self.scenario = scenario
        self.kind = kind
        self.driver = find_driver(kind)
        self.settings = scenario.radio or RadioSettings()
        self._check_settings()
        self.frequencies = self._check_frequencies()
        self.addresses = self._assign_addresses()
        self.latency = self.settings.latency_ms / 1000
        self.sub_slot = self.traits.send_seconds + self.latency
        self._seconds_needed = (
            scenario.channels * self.sub_slot
            + _HOPS_OUTSIDE_SUB_SLOTS * self.latency
            + serial_seconds(_LAST_EXCHANGE_BYTES, self.settings.baud)
        )

    @property
    def shortest_slot(self) -> float:
        """In seconds, rounded up to a whole millisecond."""
        return math.ceil(1000 * self._seconds_needed) / 1000

    @cached_property
    def default_slot(self) -> float:
        """The shortest that fits both the radio and its duty cycle."""
        return max(self.shortest_slot, *map(self.slot_for_duty_cycle, self.scenario.sources))

    @property
    def slot(self) -> float:
        return self.scenario.slot or self.default_slot

    def check_slot(self, seconds: float | None) -> None:
        """Raises InputError if a slot of this length is too short."""
        if seconds is not None and seconds < self.shortest_slot - 1e-9:
            raise InputError(
                f"{self.scenario.label}: slot: {1000 * seconds:g} ms is too short for "
                f"{self.kind}, which needs {1000 * self.sub_slot:.1f} ms for each channel; "
                f'set slot = "{1000 * self.shortest_slot:.0f}ms" or more'
            )

    def new_duty_cycle(self, port: str | None = None) -> DutyCycle | None:
        """With the `port` of a real radio, it carries on from the last process that used it."""
        share = self.settings.duty_cycle
        if share is None or share == 1:
            return None
        return DutyCycle(share, self.traits.air_seconds, duty_record(port) if port else None)

    def slot_for_duty_cycle(self, source: Source) -> float:
        """The shortest slot in which the duty cycle lets `source` spend its whole budget."""
        duty_cycle = self.new_duty_cycle()
        if duty_cycle is None:
            return 0.0
        packets = float(self.scenario.channels)
        cheapest = min(self.scenario.energy_by_channel())
        if source.energy_budget is not None and cheapest > 0:
            packets = min(packets, _DUTY_HEADROOM * source.energy_budget / cheapest)
        return math.ceil(1000 * packets / duty_cycle.packets_per_second) / 1000

    def _check_settings(self) -> None:
        try:
            room = self.driver.traits(self.settings, HEADER_BYTES).max_payload - HEADER_BYTES
            if self.settings.sample_bytes > room:
                raise ValueError(f"sample_bytes: {self.kind} carries at most {room}; lower it")
            size = HEADER_BYTES + self.settings.sample_bytes
            self.traits = self.driver.traits(self.settings, size)
            self.new_duty_cycle()
        except ValueError as error:
            self._refuse(f"radio.{error}")

    def _check_frequencies(self) -> tuple[int, ...]:
        frequencies = self.settings.frequencies or (self.traits.default_frequency,)
        valid = self.traits.frequencies
        if any(frequency not in valid for frequency in frequencies):
            self._refuse(f"radio.frequencies: use {valid[0]} to {valid[-1]} for {self.kind}")
        if len(set(frequencies)) < len(frequencies):
            self._refuse("radio.frequencies: one is repeated; give each receiver its own")
        return frequencies

    def _assign_addresses(self) -> list[int]:
        owners: dict[int, str] = {}
        for index, source in enumerate(self.scenario.sources):
            address = source.address or index + 1
            if address >= RECEIVER_ADDRESS:
                self._refuse(f"source {source.name!r}: address: use 1 to {RECEIVER_ADDRESS - 1}")
            if address in owners:
                self._refuse(
                    f"source {source.name!r}: address: {address} is that of {owners[address]!r}; "
                    "give each source its own"
                )
            owners[address] = source.name
        return list(owners)

    def _refuse(self, message: str) -> NoReturn:
        raise InputError(f"{self.scenario.label}: {message}")
