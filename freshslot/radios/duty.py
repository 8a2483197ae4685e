"""Keeps a transmitter within its duty cycle."""

import contextlib
import math
import time
from pathlib import Path
from urllib.parse import quote

from freshslot.files.folders import user_cache

HOUR = 3600.0
_BURST_SHARE = 0.05


def duty_record(port: str) -> Path:
    """Where the radio on `port` notes its last packet."""
    return user_cache() / "duty-cycle" / quote(port, safe="")


class DutyCycle:
    """A token bucket that lets through at most `share` of any hour, in packets of `air_seconds`.

    A sliding window would allow the hour's whole allowance at once and then go silent, which is
    the worst pattern for freshness. Here a twentieth of it, or one packet, can go at once.

    The file `record` bears the time of the last packet. The next process takes the bucket to have
    been empty then, so a restart gains no air time. If it is unwritable, the bucket starts empty.
    """

    def __init__(self, share: float, air_seconds: float, record: Path | None = None) -> None:
        allowance = share * HOUR / air_seconds
        self._burst = max(1.0, _BURST_SHARE * allowance)
        self.packets_per_second = (allowance - self._burst) / HOUR
        if self.packets_per_second <= 0:
            raise ValueError("duty_cycle: it allows no more than one packet an hour; raise it")
        self._record = record
        self._tokens = self._burst if record is None else self._tokens_after(record)
        self._updated: float | None = None

    def take(self, now: float, packets: float = 1.0, keep: float = 0.0) -> bool:
        """Whether `packets` may go at `now` and leave the share `keep` of the burst unspent.

        If so they are counted. A short packet is a fraction of one.
        """
        elapsed = 0.0 if self._updated is None else max(0.0, now - self._updated)
        self._tokens = min(self._burst, self._tokens + elapsed * self.packets_per_second)
        self._updated = now
        if self._tokens < packets + keep * self._burst:
            return False
        self._tokens -= packets
        if self._record is not None:
            with contextlib.suppress(OSError):
                self._record.touch()
        return True

    def _tokens_after(self, record: Path) -> float:
        try:
            silence = time.time() - record.stat().st_mtime if record.exists() else math.inf
            record.parent.mkdir(parents=True, exist_ok=True)
            record.open("ab").close()
        except OSError:
            return 0.0
        return min(self._burst, max(0.0, silence) * self.packets_per_second)
