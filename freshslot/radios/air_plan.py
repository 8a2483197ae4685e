"""A slot's timetable over the air, and whether the cell fits the gateway's duty cycle."""

import math
from functools import cache
from typing import NamedTuple, NoReturn

from freshslot.errors import InputError
from freshslot.formatting import number, percent
from freshslot.radios import air_packets as packets
from freshslot.radios.air_packets import Timetable
from freshslot.radios.duty import HOUR, DutyCycle, duty_record
from freshslot.radios.slots import SlotPlan
from freshslot.radios.traits import Traits
from freshslot.scenario.model import Scenario

MAX_CHANNELS = 256
PLANNED_TELLINGS = 2
"""How often a sleep time is sent however tight the duty cycle is. More repeats use spare time."""
ADMIT_SECONDS = 0.01
"""How often an idle gateway looks for joins."""

# An ATmega328P at 8 MHz checks a poll and tags its answer in 10 ms.
_TURNAROUND_SECONDS = 0.012
# The report, the daemon's settling, and the sleep times.
_HOPS_BEFORE_ACKNOWLEDGING = 3
# With a node's grants in three polls, all are lost together once in 1,000 at a loss of a tenth.
_MOST_POLLS_A_NODE = 3
# Budgets are means, and welcomes need air time too.
_GRANT_HEADROOM, _WELCOME_HEADROOM = 1.25, 1.1
# With half of the polls lost, a node misses this many in a row once in 4,000 tries.
_MISSED_POLLS = 12
_SPARE_ORDERS = 3
# A poll gives its time in 16 bits of milliseconds.
_LONGEST_LAYOUT_SECONDS = 65.0
_MAX_SPARE_LEAD_SECONDS = 1.0
# Seconds: a few turns of a busy host's scheduler.
_MAX_SLACK = 0.025


class Layout(NamedTuple):
    """Seconds from a slot's origin."""

    polls: int
    """The most that go out in a row."""
    answers: float
    step: float
    answers_end: float
    acknowledgement: float
    """0 if acknowledgements ride on a later slot's poll."""
    end: float


class AirPlan:
    """What a gateway and its nodes derive from the scenario. Raises InputError.

    `slot` is in seconds. Left out, it is the scenario's, or else the shortest in which the
    gateway can acknowledge at once.
    """

    def __init__(self, scenario: Scenario, kind: str, slot: float | None = None) -> None:
        self.radios = radios = SlotPlan(scenario, kind)
        self.scenario = scenario
        self.traits = cache(self._traits)
        if not radios.traits.broadcasts:
            self._refuse(f"radio {kind!r} cannot broadcast, so it cannot carry polls")
        if scenario.channels > MAX_CHANNELS:
            self._refuse(f"channels: a poll names at most {MAX_CHANNELS}; use fewer")
        room = radios.traits.max_payload - packets.EMPTY_POLL_BYTES
        self._room = room // packets.ORDER_BYTES
        self.orders_a_poll = min(self._room, self._orders(scenario.channels))
        self.margin = radios.latency + radios.traits.jitter_seconds
        self.shortest_sleep = 2 * (radios.traits.wake_seconds + radios.latency)
        """A node's radio stays on through a shorter pause, as waking would cost more."""
        self.welcome_seconds = self.traits(packets.WELCOME_BYTES).send_seconds + radios.latency
        # The grant reaches the gateway and a node wakes up, or else a welcome goes out.
        waking = radios.latency + radios.traits.wake_seconds + 2 * self.margin
        self._least_lead = max(waking, self.welcome_seconds + ADMIT_SECONDS)
        self.duty_cycle = self._usable_duty_cycle()
        """The share of the time that one radio can be on the air for good; infinite if any."""
        self._polling = self._polling_seconds(self._grants(), scenario.channels)
        self.slot = slot or scenario.slot or self._least_slot(bursts=2)
        self.acknowledges_at_once = 2 * self._polling <= self.duty_cycle * (self.slot + 1e-9)
        tight = self._layout(scenario.channels, self.acknowledges_at_once)
        self.shortest_slot = _whole_ms(self._least_lead + tight.end)
        spare = max(0.0, self.slot - self.shortest_slot) / 2
        self.slack = math.floor(1000 * min(spare / (scenario.channels + 2), _MAX_SLACK)) / 1000
        """Spare time by which a host may be late. It costs a node no listening."""
        self.layout = self._layout(scenario.channels, self.acknowledges_at_once, self.slack)
        self.lead = self._least_lead + min(spare, _MAX_SPARE_LEAD_SECONDS)
        """From the start of the daemon's slot until the origin."""

    def check(self) -> None:
        """Raises InputError, with the numbers, unless the cell fits its slot and duty cycle."""
        self.check_duty_cycle()
        if self.slot < self.shortest_slot - 1e-9:
            self._refuse(
                f"slot: {number(1000 * self.slot)} ms is too short for {self.radios.kind} over the "
                f"air, which needs {1000 * self.layout.step:.0f} ms for each channel's answer and "
                f'time for polls; set slot = "{1000 * self._least_slot(bursts=1):.0f}ms" or more'
            )
        if self.slot > HOUR or abs(self.slot - _whole_ms(self.slot)) > 1e-9:
            self._refuse("slot: over the air it must be whole milliseconds, and at most an hour")
        if self.layout.end >= _LONGEST_LAYOUT_SECONDS:
            self._refuse(
                f"channels: their polls and answers take {number(self.layout.end)} s, and the air "
                "protocol allows 65; use fewer channels, or a lower radio.spreading_factor"
            )

    def check_duty_cycle(self) -> None:
        """Raises InputError if the gateway's polls would take more of the air than it may."""
        share = self._polling / self.slot
        if share <= self.duty_cycle:
            return
        fix = f'set slot = "{1000 * self._least_slot(bursts=1):.0f}ms" or more'
        if merged := self._merged_slots():
            factor, channels = merged
            fix += (
                f', or keep the grants a second with slot = "{1000 * factor * self.slot:.0f}ms", '
                f"channels = {channels} and {factor} times each energy_budget, so that one poll "
                "covers more grants"
            )
        self._refuse(
            f"radio.duty_cycle: polling for {number(self._grants() / self.slot, 3)} grants a "
            f"second would keep the gateway on the air for {number(share * HOUR, 3)} s an hour "
            f"({percent(share, 3)}), and it may plan for {number(self.duty_cycle * HOUR, 3)} s "
            f"of the {percent(self.radios.settings.duty_cycle)} allowed; {fix}"
        )

    @property
    def timetable(self) -> Timetable:
        times = (self.slot, self.layout.answers, self.layout.step, self.layout.acknowledgement)
        slot_ms, answers_ms, step_ms, acknowledgement_ms = (round(1000 * each) for each in times)
        # Where the duty cycle rations beacons, a silent slot is not a lost poll.
        slots_a_poll = max(1.0, 2 * self._burst_air(1) / (self.duty_cycle * self.slot))
        patience = min(math.ceil(_MISSED_POLLS * slots_a_poll), 255, 2**27 // slot_ms)
        return Timetable(slot_ms, answers_ms, step_ms, acknowledgement_ms, patience)

    @property
    def join_window(self) -> float:
        """A welcome may have to wait for the whole of a slot's polls and answers."""
        layout = self._layout(self.scenario.channels, True, self.slack)
        return layout.end + 3 * self.welcome_seconds + ADMIT_SECONDS + self.margin

    def gateway_duty_cycle(self, port: str | None = None) -> tuple[DutyCycle, float] | None:
        """The gateway's token bucket, and the air time that one of its tokens stands for."""
        share = self.radios.settings.duty_cycle
        if share is None or share == 1:
            return None
        # Twice the most that goes at once, so that there is room to keep some in reserve.
        welcome = self.traits(packets.WELCOME_BYTES).air_seconds
        token = 2 * max(welcome, self._burst_air(self._orders(self.scenario.channels)))
        try:
            return DutyCycle(share, token, duty_record(port) if port else None), token
        except ValueError as error:
            self._refuse(f"radio.{error}")

    def _traits(self, size: int) -> Traits:
        return self.radios.driver.traits(self.radios.settings, size)

    def _usable_duty_cycle(self) -> float:
        bucket = self.gateway_duty_cycle()
        return bucket[0].packets_per_second * bucket[1] if bucket else math.inf

    @staticmethod
    def _orders(channels: int) -> int:
        """A grant for each channel, as many acknowledgements, and a few repeats."""
        return 2 * channels + _SPARE_ORDERS

    def _layout(self, channels: int, at_once: bool, slack: float = 0.0) -> Layout:
        orders = self._orders(channels)
        size = packets.EMPTY_POLL_BYTES + packets.ORDER_BYTES * min(orders, self._room)
        latency = self.radios.latency
        polls = math.ceil(orders / self._room)
        if at_once:
            polls = max(polls, min(channels, _MOST_POLLS_A_NODE))
        polling = polls * (self.traits(size).send_seconds + latency)
        answers = _whole_ms(polling + _TURNAROUND_SECONDS)
        step = _whole_ms(self.radios.traits.send_seconds + self.margin + slack)
        answers_end = answers + channels * step + latency
        if not at_once:
            return Layout(polls, answers, step, answers_end, 0.0, answers_end + latency)
        acknowledgement = _whole_ms(answers_end + _HOPS_BEFORE_ACKNOWLEDGING * latency + 2 * slack)
        end = acknowledgement + polling
        return Layout(polls, answers, step, answers_end, acknowledgement, end)

    def _grants(self) -> float:
        """The mean number in a slot, at most."""
        scenario = self.scenario
        budgets = [scenario.mean_budget(source) for source in scenario.sources]
        cheapest = min(scenario.energy_by_channel())
        if None in budgets or cheapest == 0:
            return scenario.channels
        return min(scenario.channels, sum(filter(None, budgets)) / cheapest)

    def _burst_air(self, orders: int) -> float:
        polls = math.ceil(orders / self._room)
        size = packets.EMPTY_POLL_BYTES + packets.ORDER_BYTES * math.ceil(orders / polls)
        return polls * self.traits(size).air_seconds

    def _polling_seconds(self, grants: float, channels: int) -> float:
        """The air time to plan for in a slot with this mean number of grants, and one burst."""
        orders = math.ceil(max(1.0, grants) * (1 + PLANNED_TELLINGS))
        air = self._burst_air(min(orders, self._orders(channels)))
        return _WELCOME_HEADROOM * min(1.0, _GRANT_HEADROOM * grants) * air

    def _least_slot(self, bursts: int) -> float:
        """With air time for so many bursts of polls; acknowledging at once takes two."""
        at_once = self._least_lead + self._layout(self.scenario.channels, at_once=True).end
        return _whole_ms(max(at_once, bursts * self._polling / self.duty_cycle))

    def _merged_slots(self) -> tuple[int, int] | None:
        """The fewest slots that fit the duty cycle when made into one, and its channels."""
        for factor in range(2, MAX_CHANNELS + 1):
            slot, grants = factor * self.slot, factor * self._grants()
            # With half of the channels idle on average, few grants have to wait.
            channels = min(factor * self.scenario.channels, math.ceil(2 * grants), MAX_CHANNELS)
            end = self._layout(channels, at_once=False).end
            # A longer poll makes a larger token, which leaves a little less to plan for.
            air = _WELCOME_HEADROOM * self._polling_seconds(grants, channels)
            in_time = self._least_lead + end <= slot <= HOUR and end < _LONGEST_LAYOUT_SECONDS
            if in_time and grants <= channels and air <= self.duty_cycle * slot:
                return factor, channels
        return None

    def _refuse(self, message: str) -> NoReturn:
        raise InputError(f"{self.scenario.label}: {message}")


def _whole_ms(seconds: float) -> float:
    return math.ceil(1000 * seconds - 1e-6) / 1000
