"""Measures a link through attached radios, packet by packet."""

import csv
import io
import logging
import statistics
import time
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import NamedTuple

from freshslot.agents.radios.interface import Fate, Radio
from freshslot.agents.radios.keeper import set_up
from freshslot.agents.radios.line import RadioError
from freshslot.agents.radios.plan import RadioPlan
from freshslot.radios.packet import Packet
from freshslot.radios.traits import RECEIVER_ADDRESS

_NOBODY = 0
_DUTY_POLL_SECONDS = 0.01
_SUCCESS = {Fate.DELIVERED: 1, Fate.LOST: 0}

logger = logging.getLogger(__name__)


class Measurement(NamedTuple):
    time: datetime
    channel: int
    sequence: int
    success: int | None
    round_trip: float | None
    """Seconds until the packet was known to have arrived or, if nobody can tell, to have left."""


class ChannelSummary(NamedTuple):
    channel: int
    frequency: int
    packets: int
    unknown: int
    success: float | None
    rtt_median_ms: float | None
    rtt_max_ms: float | None


class Probe:
    """Sends as the source at `index`. Raises RadioError if a radio cannot be set up."""

    def __init__(self, plan: RadioPlan, index: int, sender: Radio, receiver: Radio | None) -> None:
        self._plan = plan
        self._address = plan.addresses[index]
        self._sender = sender
        self._receiver = receiver
        self._duty_cycle = None if sender.line.instant else plan.new_duty_cycle(sender.line.port)
        self.descriptions = self._set_up(plan.frequency(0))
        """What each radio says it is, by port."""

    def measure(self, packets: int, interval: float = 0.0) -> Iterator[Measurement]:
        """`packets` on each channel in turn, so that the receiver is seldom retuned."""
        for channel in range(self._plan.scenario.channels):
            self._set_up(self._plan.frequency(channel))
            for sequence in range(channel * packets, (channel + 1) * packets):
                start = time.monotonic()
                yield self._measure_one(channel, sequence)
                self._sender.line.wait_for_air(start + interval - time.monotonic())

    def _set_up(self, frequency: int) -> dict[str, str]:
        addresses = {self._sender: self._address}
        if self._receiver:
            addresses[self._receiver] = RECEIVER_ADDRESS
        descriptions = {}
        for radio, address in addresses.items():
            try:
                descriptions[radio.line.port] = set_up(radio, address, frequency)
            except RadioError as error:
                raise RadioError(
                    f"{radio.line.port}: {error}; check that it is a working "
                    f"{self._plan.kind} radio at {self._plan.settings.baud} baud"
                ) from error
        return descriptions

    def _measure_one(self, channel: int, sequence: int) -> Measurement:
        while self._duty_cycle and not self._duty_cycle.take(time.monotonic()):
            time.sleep(_DUTY_POLL_SECONDS)
        # A live cell must not take this for a sample. Models lose packets by their source, though.
        address = self._address if self._sender.line.instant else _NOBODY
        sample = bytes(self._plan.settings.sample_bytes)
        payload = Packet(address, sequence, channel, sample).encode()
        now, start = datetime.now(UTC), time.monotonic()
        try:
            fate = self._sender.send(payload).fate
            if self._receiver and fate in (Fate.SENT, Fate.LOST, Fate.DELIVERED):
                fate = Fate.DELIVERED if self._hears(self._receiver, payload) else Fate.LOST
            elif fate == Fate.SENT and self._sender.hears_acks:
                fate = Fate.DELIVERED
        except RadioError as error:
            logger.warning("packet %d: %s; its outcome is unknown", sequence, error)
            self._set_up(self._plan.frequency(channel))
            fate = Fate.UNKNOWN
        round_trip = time.monotonic() - start if fate in (Fate.DELIVERED, Fate.SENT) else None
        return Measurement(now, channel, sequence, _SUCCESS.get(fate), round_trip)

    def _hears(self, receiver: Radio, payload: bytes) -> bool:
        deadline = time.monotonic() + (0 if receiver.line.instant else self._plan.sub_slot)
        while payload not in receiver.heard and (left := deadline - time.monotonic()) > 0:
            receiver.poll(left)
        if payload not in receiver.heard:
            receiver.sync()
            receiver.poll()
        heard = payload in receiver.heard
        receiver.heard.clear()
        return heard


def summarise(plan: RadioPlan, measurements: Iterable[Measurement]) -> list[ChannelSummary]:
    by_channel: dict[int, list[Measurement]] = {}
    for measurement in measurements:
        by_channel.setdefault(measurement.channel, []).append(measurement)
    summaries = []
    for channel, rows in by_channel.items():
        known = [row.success for row in rows if row.success is not None]
        trips = [1000 * row.round_trip for row in rows if row.round_trip is not None]
        summaries.append(
            ChannelSummary(
                channel,
                plan.frequency(channel),
                packets=len(rows),
                unknown=len(rows) - len(known),
                success=statistics.fmean(known) if known else None,
                rtt_median_ms=statistics.median(trips) if trips else None,
                rtt_max_ms=max(trips, default=None),
            )
        )
    return summaries


def trace_csv(source: str, measurements: Iterable[Measurement]) -> bytes:
    """The per-packet trace that `fit` reads."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(("time", "source", "channel", "seq", "success", "rtt_ms"))
    for row in measurements:
        moment = row.time.isoformat(timespec="microseconds")
        trip = None if row.round_trip is None else f"{1000 * row.round_trip:.3f}"
        writer.writerow((moment, source, row.channel, row.sequence, row.success, trip))
    return text.getvalue().encode()
