"""How a scenario's channels map onto frequencies and sub-slots, and how long a slot must be."""

import math
from collections.abc import Container, Sequence
from functools import cached_property
from time import monotonic
from typing import NamedTuple, NoReturn

from freshslot.agents.radios.drivers import find_driver
from freshslot.agents.radios.duty import DutyCycle
from freshslot.agents.radios.interface import RECEIVER_ADDRESS
from freshslot.agents.radios.line import patience, serial_seconds
from freshslot.agents.radios.packet import HEADER_BYTES
from freshslot.agents.roles import Grant
from freshslot.errors import InputError
from freshslot.scenario.model import Scenario, Source
from freshslot.scenario.radio_settings import RadioSettings

# The grant, the receiver's last exchange with its radio (there and back), and the reports.
_HOPS_OUTSIDE_SUB_SLOTS = 4
_LAST_EXCHANGE_BYTES = 28
# An agent that waits for the air heeds no signal and feeds no watchdog.
_MAX_SPARE_SECONDS = 1.0
# A budget is a mean. With no room above it, each unlucky stretch would use up the duty cycle.
_DUTY_HEADROOM = 1.25


class Timing(NamedTuple):
    """The moments of one slot, on the monotonic clock."""

    start: float
    """When the daemon sent the grant."""
    sub_slot: float
    """Its length, in seconds."""
    air_closes: float
    report_due: float
    strict: bool = False
    """Whether a late packet is dropped, rather than sent in a sub-slot that may be another's."""


class RadioPlan:
    """What every agent derives from the scenario, so that all agree without talking.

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

    def index_of(self, name: str) -> int:
        """Raises InputError if no source has this name."""
        if name not in self.scenario.names:
            self._refuse(f"no source is called {name!r}; give --source one of its names")
        return self.scenario.names.index(name)

    def port_of(self, index: int) -> str:
        """Raises InputError if the scenario names none."""
        source = self.scenario.sources[index]
        if not source.port:
            self._refuse(f"source {source.name!r}: port is missing; add it, or give --port")
        return source.port

    def receiver_ports(self, given: Sequence[str] = ()) -> Sequence[str]:
        """Those `given`, or the scenario's. Raises InputError unless each frequency has one."""
        ports = given or self.settings.receivers
        if len(ports) != len(self.frequencies):
            self._refuse(
                f"radio.receivers: there are {len(ports)} ports for {len(self.frequencies)} "
                "radio.frequencies; name one receiving radio for each, there or with --port"
            )
        return ports

    def frequency(self, channel: int) -> int:
        return self.frequencies[channel % len(self.frequencies)]

    def start_of(self, channel: int, timing: Timing) -> float:
        """When its packet may go. A channel with a frequency to itself need not wait."""
        shared = len(self.frequencies) < self.scenario.channels
        return timing.start + (channel * timing.sub_slot if shared else 0.0)

    def last_start_of(self, channel: int, ours: Container[int], timing: Timing) -> float:
        """When its packet must go at the latest, for a source that was granted `ours`."""
        last = timing.air_closes - self.traits.send_seconds
        on_this_frequency = range(channel, self.scenario.channels, len(self.frequencies))
        theirs = next((each for each in on_this_frequency if each not in ours), None)
        if theirs is None or not timing.strict:
            return last
        return min(last, self.start_of(theirs, timing) - self.traits.air_seconds)

    def sender_timing(self, grant: Grant, instant: bool) -> Timing:
        """For a grant that was read just now. Agents that read it later get the same moments."""
        now = monotonic()
        start, channels = now - grant.elapsed, self.scenario.channels
        sub_slot = 0.0 if instant else self.sub_slot
        if grant.time_left is None:
            end = now + channels * sub_slot + patience(self.settings, instant)
            return Timing(start, sub_slot, end, end + patience(self.settings, instant))
        length = grant.elapsed + grant.time_left
        report_due = length - min(self.latency, length / 4)
        if instant:
            air_closes = min(2 / 3 * length, _MAX_SPARE_SECONDS)
            return Timing(start, sub_slot, start + air_closes, start + report_due)
        # Half of the spare time is for slow senders, and half for the reports.
        spare = min((length - self._seconds_needed) / 2, _MAX_SPARE_SECONDS)
        air_closes = min(report_due, self.latency + channels * sub_slot + spare)
        sub_slot += max(0.0, spare) / (channels + 1)
        return Timing(start, sub_slot, start + air_closes, start + report_due, strict=True)

    def receiver_timing(self, grant: Grant, instant: bool) -> Timing:
        """In lockstep the senders have finished, and only the last packet can be on its way."""
        if grant.time_left is not None:
            return self.sender_timing(grant, instant)
        now = monotonic()
        sub_slot = 0.0 if instant else self.sub_slot
        end = now + sub_slot
        return Timing(now, sub_slot, end, end + 2 * patience(self.settings, instant))

    def new_duty_cycle(self) -> DutyCycle | None:
        share = self.settings.duty_cycle
        return DutyCycle(share, self.traits.air_seconds) if share and share < 1 else None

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
