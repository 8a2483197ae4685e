"""A node's estimate of the gateway's clock: an offset, a rate, and a bound on the rate's error.

The rate is the slope between two polls, as in TSCH's adaptive synchronisation. Everything is in
whole milliseconds and parts per million, rounded down, so that C can do exactly the same.
"""

_MILLION = 1_000_000
# Each of the two timestamps behind a slope is rounded to a millisecond.
_ROUNDING_MS = 2


class NodeClock:
    """Gateway times are given as milliseconds after the last packet that set this clock."""

    def __init__(self, now: int, margin_ms: int, tolerance_ppm: int, wander_ppm: int) -> None:
        self._margin_ms, self._tolerance_ppm, self._wander_ppm = (
            margin_ms,
            tolerance_ppm,
            wander_ppm,
        )
        self._set_at = self._baseline_start = now
        self._baseline_ms = 0
        self._rate_ppm, self._error_ppm = _MILLION, tolerance_ppm

    def local(self, elapsed_ms: int) -> int:
        """What the node's own clock will read then."""
        return self._set_at + elapsed_ms * self._rate_ppm // _MILLION

    def guard(self, elapsed_ms: int) -> int:
        """How far off `local` can be, either way."""
        return self._margin_ms + elapsed_ms * self._error_ppm // _MILLION

    def set(self, now: int, elapsed_ms: int) -> None:
        """A packet has arrived at `now`, `elapsed_ms` (above 0) after the last by its own word."""
        self._set_at = now
        self._baseline_ms += elapsed_ms
        noise_ms = min(self._margin_ms + _ROUNDING_MS, self._baseline_ms)
        noise_ppm = noise_ms * _MILLION // self._baseline_ms
        error_ppm = noise_ppm + self._wander_ppm
        # A longer baseline would gain little, and would hide a change of temperature.
        long_enough = noise_ppm <= self._wander_ppm
        if error_ppm < (self._tolerance_ppm if long_enough else self._error_ppm):
            self._rate_ppm = (now - self._baseline_start) * _MILLION // self._baseline_ms
            self._error_ppm = error_ppm
        if long_enough:
            self._baseline_start, self._baseline_ms = now, 0
