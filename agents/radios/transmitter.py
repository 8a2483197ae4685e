"""One source's radio: sends a packet on each granted channel, in its sub-slot."""

import logging
import threading
import time
from collections.abc import Sequence

from freshslot.agents.radios.interface import NOT_SENT, UNKNOWN, Radio, Sent
from freshslot.agents.radios.keeper import RadioKeeper
from freshslot.agents.radios.plan import RadioPlan, Timing
from freshslot.radios.packet import Packet

_WARNING_SECONDS = 60.0

logger = logging.getLogger(__name__)


class Transmitter:
    def __init__(self, plan: RadioPlan, index: int, keeper: RadioKeeper) -> None:
        self._plan = plan
        self._source = plan.scenario.sources[index]
        self._address = plan.addresses[index]
        self._keeper = keeper
        self._instant = keeper.radio.line.instant
        self._duty_cycle = plan.new_duty_cycle(None if self._instant else keeper.radio.line.port)
        self._warned_at: dict[str, float] = {}

    def begin(
        self, slot: int, channels: Sequence[int], sample: bytes | None, timing: Timing
    ) -> tuple[dict[int, Sent], threading.Event]:
        """What is known of each channel so far, true at any moment, and an event for the end."""
        results = dict.fromkeys(channels, NOT_SENT)
        limit = self._plan.settings.sample_bytes
        if sample is not None and len(sample) > limit:
            # Without its sample, or with part of it, a delivery would make the age a lie.
            self._warn(f"a sample is longer than radio.sample_bytes = {limit}; shorten it")
            channels = ()

        def job(radio: Radio) -> None:
            for channel in sorted(channels):
                self._send(radio, Packet(self._address, slot, channel, sample), timing, results)

        return results, self._keeper.submit(job)

    def _send(self, radio: Radio, packet: Packet, timing: Timing, results: dict[int, Sent]) -> None:
        plan = self._plan
        radio.tune(plan.frequency(packet.channel))
        last_start = timing.air_closes
        if not self._instant:
            last_start = plan.last_start_of(packet.channel, results, timing)
        radio.line.wait_for_air(plan.start_of(packet.channel, timing) - time.monotonic())
        # Marked before the clock is read, so that a report never denies a send that then happens.
        results[packet.channel] = UNKNOWN
        now = time.monotonic()
        if now > last_start:
            results[packet.channel] = NOT_SENT
            self._warn("its turn had passed; this host needs a longer slot")
        elif self._is_over_duty_cycle(packet.slot * plan.slot if self._instant else now):
            results[packet.channel] = NOT_SENT
            self._warn("the duty cycle is used up; lengthen the slot, or lower energy_budget")
        else:
            results[packet.channel] = radio.send(packet.encode())

    def _is_over_duty_cycle(self, now: float) -> bool:
        return self._duty_cycle is not None and not self._duty_cycle.take(now)

    def _warn(self, reason: str) -> None:
        now = time.monotonic()
        if reason not in self._warned_at or now - self._warned_at[reason] > _WARNING_SECONDS:
            self._warned_at[reason] = now
            logger.warning("source %r: not sent: %s", self._source.name, reason)
