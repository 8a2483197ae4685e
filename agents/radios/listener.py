"""The base station's radios: what they heard in a slot, and what they are sure they missed."""

import threading
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from freshslot.agents.radios.interface import Radio
from freshslot.agents.radios.keeper import RadioKeeper, wait_for_all
from freshslot.agents.radios.plan import RadioPlan, Timing
from freshslot.radios.packet import SLOT_MODULUS, Packet

# A receiver that runs behind hears packets of slots whose grants it has yet to read.
_MAX_SLOTS_AHEAD = 16


class Arrival(NamedTuple):
    source: int
    slot: int
    channel: int
    sample: bytes | None


class Reception(NamedTuple):
    arrivals: list[Arrival]
    """Of this slot, and late ones of earlier slots."""
    missed: list[int]
    """Granted channels on which a radio listened throughout, in vain."""


class Listener:
    """`keepers` has one radio for each of the plan's frequencies."""

    def __init__(self, plan: RadioPlan, keepers: Sequence[RadioKeeper]) -> None:
        self._plan = plan
        self._keepers = keepers
        self._sources = {address: index for index, address in enumerate(plan.addresses)}
        self._spells = [keeper.spell for keeper in keepers]
        self._early: list[Packet] = []

    def listen(self, slot: int, owners: Mapping[int, int], timing: Timing) -> Reception:
        """Wait for the packets of `owners`, the source on each channel, until the air closes."""
        wanted: list[set[tuple[int, int, int]]] = [set() for _ in self._keepers]
        for channel, source in owners.items():
            header = (self._plan.addresses[source], slot % SLOT_MODULUS, channel)
            wanted[channel % len(wanted)].add(header)
        vouched: set[int] = set()
        jobs = [self._begin(radio, wanted[radio], timing, vouched) for radio in range(len(wanted))]
        wait_for_all(jobs, timing.report_due)
        sure = set(vouched)
        self._spells = [keeper.spell for keeper in self._keepers]
        arrivals = self._collect(slot)
        heard = {(each.channel, each.source) for each in arrivals if each.slot == slot}
        missed = [
            channel
            for channel, source in owners.items()
            if channel % len(wanted) in sure and (channel, source) not in heard
        ]
        return Reception(arrivals, missed)

    def _begin(
        self, number: int, wanted: set[tuple[int, int, int]], timing: Timing, vouched: set[int]
    ) -> threading.Event:
        keeper, spell = self._keepers[number], self._spells[number]
        wanted = wanted - {packet[:3] for packet in self._early}

        def job(radio: Radio) -> None:
            while not wanted <= _headers(radio):
                left = timing.air_closes - time.monotonic()
                if left <= 0:
                    radio.sync()
                    radio.poll()
                    break
                radio.poll(left)
            # A radio that was set up again since the last slot was deaf for a while.
            if keeper.spell is spell:
                vouched.add(number)

        return keeper.submit(job)

    def _collect(self, slot: int) -> list[Arrival]:
        packets, self._early = self._early, []
        for heard in (keeper.radio.heard for keeper in self._keepers):
            packets += filter(None, (Packet.decode(heard.popleft()) for _ in range(len(heard))))
        arrivals = []
        for packet in packets:
            if (
                packet.address not in self._sources
                or packet.channel >= self._plan.scenario.channels
            ):
                continue
            lateness = (slot - packet.slot) % SLOT_MODULUS
            if lateness >= SLOT_MODULUS - _MAX_SLOTS_AHEAD:
                self._early.append(packet)
            elif lateness <= min(slot, SLOT_MODULUS // 2):
                source = self._sources[packet.address]
                arrivals.append(Arrival(source, slot - lateness, packet.channel, packet.sample))
        return arrivals


def _headers(radio: Radio) -> set[tuple[int, int, int]]:
    return {packet[:3] for packet in map(Packet.decode, radio.heard.copy()) if packet}
