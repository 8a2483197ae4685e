"""Checks agents' reports against their grants, and merges them into each channel's outcome."""

import math
import time
from array import array
from collections import deque
from typing import Any

from freshslot.outcomes import DELIVERED, LOST, NOT_SENT, UNKNOWN
from freshslot.protocol import wire
from freshslot.runtime.station.health import Health
from freshslot.runtime.station.roster import Peer, Roster
from freshslot.table.entries import NOBODY

Arrival = tuple[int, int, bytes | None, float | None]
"""A source's place in the scenario, the slot in which it sent, and, as far as they were reported,
its sample and when that was taken."""

_ALLOWED = {
    "source": bytes([LOST, DELIVERED, UNKNOWN, NOT_SENT, wire.SENT]),
    "receiver": bytes([LOST, DELIVERED, UNKNOWN]),
}
# What a sender's word comes to when no receiver adds to it, and what it is charged.
_ALONE = bytes(UNKNOWN if said == wire.SENT else said for said in range(256))
_CHARGE = bytes(said != NOT_SENT for said in range(256))
_NO_RECEIVER = "only a receiver knows what arrived; start `freshslot agent --receiver`"


class Reports:
    """Call `open`, then `take` for each report, then `close`."""

    def __init__(
        self, channels: int, roster: Roster, health: Health, slot_seconds: float | None
    ) -> None:
        self._roster, self._health, self._slot_seconds = roster, health, slot_seconds
        self._silence = bytes([UNKNOWN]) * channels
        self._history: deque[tuple[int, array[int]]] = deque(maxlen=wire.MAX_LATE_SLOTS + 1)
        self._slot = self._last_opened = -1
        self._owners: list[int] = []
        self._said = bytearray(self._silence)
        self._heard: dict[int, int] = {}
        self._counts: dict[int, int] = {}
        self._arrivals: list[tuple[int, int, bytes | None]] = []
        self._opened_at = 0.0
        self._taken_at: dict[int, dict[int, float]] = {}
        """By recent slot and source. The sender says this, and a receiver may have the sample."""

    def open(self, slot: int, owners: list[int]) -> None:
        self._slot = self._last_opened = slot
        self._owners, self._opened_at = owners, time.time()
        self._said[:] = self._silence
        if self._roster.receivers:
            self._history.append((slot, array("i", owners)))

    def take(self, peer: Peer, message: list[Any]) -> bool:
        """Returns whether it answers a grant. Raises MalformedError, having changed nothing."""
        if len(message) < 5:
            raise wire.MalformedError
        _, slot, outcomes, emissions, deliveries = message[:5]
        if (
            type(slot) is not int
            or type(outcomes) is not bytes
            or outcomes.strip(_ALLOWED[peer.role])
            or ((emissions is not None or deliveries != []) and not _extras_fit(*message[2:5]))
            or (len(message) > 5 and not _notes_fit(message[5]))
        ):
            raise wire.MalformedError
        if (granted := peer.unanswered.get(slot)) is None:
            repeated = 0 <= slot <= peer.last_answered
            self._health.reject("repeated" if repeated else "ungranted", f"from {peer.label}")
            return False
        channels, sources = granted
        if len(outcomes) != len(channels):
            raise wire.MalformedError
        del peer.unanswered[slot]
        if slot > peer.last_answered:
            peer.last_answered = slot
        if slot != self._slot:
            self._health.reject("late", f"{peer.label} reported after the slot had ended")
        elif peer.role == "receiver":
            self._heard.update(zip(channels, outcomes, strict=True))
        else:
            said = self._said
            for place, channel in enumerate(channels):
                said[channel] = outcomes[place]
            if emissions is not None:
                self._counts.update(zip(channels, emissions, strict=True))
        if len(message) > 5 and type(message[5]) is dict and peer.role == "source":
            self._take_notes(peer, slot, sources, message[5])
        if deliveries or slot != self._slot:
            fates = zip(sources, outcomes, strict=True)
            arrived = {source for source, outcome in fates if outcome == DELIVERED}
            self._take_deliveries(peer, slot, arrived, deliveries)
        return True

    def close(self) -> tuple[bytearray, bytearray, list[Arrival]]:
        """Each channel's outcome and emissions; and what arrived with a sample, or late."""
        outcomes, emissions = self._said.translate(_ALONE), self._said.translate(_CHARGE)
        if self._heard or self._counts:
            self._amend(outcomes, emissions)
        if UNKNOWN in outcomes:
            idle = self._owners.count(NOBODY)
            self._health.unknown_outcomes += outcomes.count(UNKNOWN) - idle
            if wire.SENT in self._said and not self._roster.receivers:
                self._health.warn("receiver", _NO_RECEIVER)
        arrivals: list[Arrival] = []
        for source, sent_in, sample in self._arrivals:
            if (place := self._roster.places.get(source)) is not None:
                arrivals.append(
                    (place, sent_in, sample, self._taken_at.get(sent_in, {}).get(source))
                )
        self._arrivals, self._slot = [], -1
        return outcomes, emissions, arrivals

    def _amend(self, outcomes: bytearray, emissions: bytearray) -> None:
        """Add what receivers heard, and what senders counted."""
        for channel, heard in self._heard.items():
            # A loss needs both ends: one that sent, and one that listened in vain.
            if heard == DELIVERED or self._said[channel] == wire.SENT:
                outcomes[channel] = heard
        for channel, count in self._counts.items():
            emissions[channel] = count
        self._heard, self._counts = {}, {}

    def _take_notes(self, peer: Peer, slot: int, granted: list[int], notes: dict[str, Any]) -> None:
        if ages := notes.get("reading_ages"):
            # A late report's slot began earlier, by as many slots as have passed.
            began = self._opened_at - (self._last_opened - slot) * (self._slot_seconds or 0.0)
            times = self._taken_at.setdefault(slot, {})
            for source, age in zip(granted, ages, strict=False):
                if age is not None:
                    times[source] = began - age
            if len(self._taken_at) > wire.MAX_LATE_SLOTS:
                del self._taken_at[next(iter(self._taken_at))]
        if peer.asked is None:
            self._roster.returned.update(set(notes.get("joined", ())) & set(peer.sources))
            if rejected := notes.get("rejected"):
                detail = f"{peer.label} dropped forged, damaged or replayed packets"
                self._health.reject("air", detail, count=rejected)

    def _take_deliveries(
        self, peer: Peer, slot: int, arrived: set[int], deliveries: list[list[Any]]
    ) -> None:
        if slot != self._slot:
            self._arrivals += [(source, slot, None) for source in arrived]
        for source, sent_in, sample in deliveries:
            if sample is not None and len(sample) > wire.MAX_SAMPLE_BYTES:
                self._health.reject("oversized", f"a sample from {peer.label}")
            elif source in arrived if sent_in == slot else self._overheard(peer, source, sent_in):
                self._arrivals.append((source, sent_in, sample))
            else:
                self._health.reject("ungranted", f"a delivery from {peer.label}")

    def _overheard(self, peer: Peer, source: int, sent_in: int) -> bool:
        """Whether `peer` listens for a source that did have a grant in that closed slot."""
        listeners = self._roster.receiver_of
        if not 0 <= source < len(listeners) or listeners[source] is not peer:
            return False
        owners = next((each for slot, each in reversed(self._history) if slot == sent_in), ())
        return sent_in != self._slot and source in owners


def _notes_fit(notes: object) -> bool:
    """What is not a map is an element of some later release, and is ignored."""
    if type(notes) is not dict:
        return True
    ages, joined = notes.get("reading_ages", []), notes.get("joined", [])
    rejected = notes.get("rejected", 0)
    return (
        type(ages) is type(joined) is list
        and all(age is None or (type(age) in (int, float) and math.isfinite(age)) for age in ages)
        and all(type(source) is int for source in joined)
        and type(rejected) is int
        and rejected >= 0
    )


def _extras_fit(outcomes: bytes, emissions: object, deliveries: object) -> bool:
    if emissions is not None and (type(emissions) is not bytes or len(emissions) != len(outcomes)):
        return False
    if type(deliveries) is not list or len(deliveries) > len(outcomes) + wire.MAX_LATE_SLOTS:
        return False
    return all(
        type(entry) is list
        and len(entry) == 3
        and type(entry[0]) is type(entry[1]) is int
        and isinstance(entry[2], bytes | None)
        for entry in deliveries
    )
