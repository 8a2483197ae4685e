"""Measures a node's use of its radio, in seconds and in the daemon's slots."""

import math
from dataclasses import dataclass

from freshslot.radios.battery import RadioUse


@dataclass(frozen=True)
class NodeFigures:
    awake_share: float
    """Of the slots: those in which its radio was on at all."""
    sending_share: float
    """Of the slots: those in which it sent."""
    use: RadioUse


class RadioMeter:
    """Counts nothing until `start`. Times are the gateway's, and never go back."""

    def __init__(self) -> None:
        self.awake_slots = self.sending_slots = self.wakes = 0
        self.awake_seconds = self.sending_seconds = 0.0
        self._start, self._slot_seconds = math.inf, 1.0
        self._on_since: float | None = -math.inf
        self._last_awake_slot = self._last_sending_slot = -1

    def start(self, now: float, slot_seconds: float) -> None:
        """The first slot begins at `now`."""
        self._start, self._slot_seconds = now, slot_seconds

    def figures(self, slots: int) -> NodeFigures:
        seconds = slots * self._slot_seconds
        listening = max(0.0, self.awake_seconds - self.sending_seconds)
        use = RadioUse(self.sending_seconds / seconds, listening / seconds, self.wakes / seconds)
        return NodeFigures(min(1.0, self.awake_slots / slots), self.sending_slots / slots, use)

    def stop(self, now: float) -> None:
        self.power(False, now)
        self._start = math.inf

    def power(self, on: bool, now: float) -> None:
        if on and self._on_since is None:
            self._on_since = now
            self.wakes += now >= self._start
        elif not on and self._on_since is not None:
            since, self._on_since = max(self._on_since, self._start), None
            if now > since:
                self.awake_seconds += now - since
                first = max(self._slot_at(since), self._last_awake_slot + 1)
                self._last_awake_slot = self._slot_at(now - 1e-6)
                self.awake_slots += max(0, self._last_awake_slot + 1 - first)

    def send(self, now: float, air_seconds: float) -> None:
        if now >= self._start:
            self.sending_seconds += air_seconds
            self.sending_slots += self._slot_at(now) != self._last_sending_slot
            self._last_sending_slot = self._slot_at(now)

    def _slot_at(self, now: float) -> int:
        return int((now - self._start) / self._slot_seconds)
