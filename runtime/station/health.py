"""The daemon's counts of its own troubles, and a log that they cannot flood."""

import logging
import math
import time
from bisect import bisect_left
from itertools import accumulate

REJECTIONS = (
    "late",
    "repeated",
    "ungranted",
    "oversized",
    "malformed",
    "too_frequent",
    "unjoined",
    "unauthorized",
    "refused",
    "air",
)

# From 10 microseconds to 10 seconds, each 5% above the last.
_LATENESS_BOUNDS = [10 ** (step / 48 - 5) for step in range(6 * 48 + 1)]
_BUCKET_STEP = 16
_QUIET_SECONDS = 60.0

_log = logging.getLogger(__name__)


class Lateness:
    """A histogram of how long after its start each slot's grants were out."""

    def __init__(self) -> None:
        self._counts = [0] * (len(_LATENESS_BOUNDS) + 1)
        self.total = 0.0

    def add(self, seconds: float) -> None:
        self._counts[bisect_left(_LATENESS_BOUNDS, seconds)] += 1
        self.total += seconds

    def percentile(self, percent: float) -> float | None:
        below = list(accumulate(self._counts))
        place = min(bisect_left(below, below[-1] * percent / 100), len(_LATENESS_BOUNDS) - 1)
        return _LATENESS_BOUNDS[place] if below[-1] else None

    def buckets(self) -> list[tuple[str, float]]:
        """Three to a decade, and cumulative, for Prometheus."""
        below = list(accumulate(self._counts))
        pairs = list(zip(_LATENESS_BOUNDS, below, strict=False))[::_BUCKET_STEP]
        return [*((f"{bound:.3g}", count) for bound, count in pairs), ("+Inf", below[-1])]


class Health:
    """Counts since this process started."""

    def __init__(self) -> None:
        self.rejected = dict.fromkeys(REJECTIONS, 0)
        self.write_errors = {"checkpoint": 0, "log": 0}
        self.reloads = {"swapped": 0, "refused": 0}
        self.refused_reload: str | None = None
        """Why the latest reload was refused, if it was."""
        self.unknown_outcomes = 0
        self.lateness = Lateness()
        self._warned_at: dict[str, float] = {}
        self._write_failures: dict[str, tuple[float, str]] = {}

    def reject(self, reason: str, detail: str, topic: str = "", count: int = 1) -> None:
        self.rejected[reason] += count
        self.warn(reason + topic, f"rejected ({reason}): {detail}")

    def write_failed(self, file: str, detail: str) -> None:
        self.write_errors[file] += 1
        self._write_failures[file] = time.monotonic(), detail
        self.warn(file, f"{detail}; scheduling goes on")

    def recent_write_errors(self) -> dict[str, str]:
        """By file, the cause of a failure in the last minute."""
        since, failures = time.monotonic() - _QUIET_SECONDS, self._write_failures.copy()
        return {file: cause for file, (when, cause) in failures.items() if when > since}

    def warn(self, topic: str, message: str) -> None:
        """Log at most one line a minute on each topic, of which there must be few."""
        now = time.monotonic()
        if now - self._warned_at.get(topic, -math.inf) >= _QUIET_SECONDS:
            self._warned_at[topic] = now
            _log.warning("%s", message)
