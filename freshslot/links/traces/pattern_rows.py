"""Rows from free text, by the user's own regular expression."""

import difflib
import re
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice

from freshslot.errors import InputError
from freshslot.files.quantities import shown
from freshslot.links.traces.known_formats import LineFormat
from freshslot.links.traces.line_rows import LineRows
from freshslot.links.traces.sender_runs import Found
from freshslot.scenario.log_settings import LogSettings

_ODD_SPACE = re.compile("[\xa0\u2000-\u200a\u202f\u3000\udca0]")
_MOST_KEPT = 200
_BATCH = 64
_MOST_SECONDS = 2.0
"""For one batch of lines, which a sound pattern searches in under a millisecond."""


class PatternRows(LineRows):
    """A line that the user's pattern misses counts as a loss, so this says what it passed over."""

    def __init__(self, pattern: str) -> None:
        roles = re.compile(pattern).groupindex
        super().__init__(LineFormat("text", "", (pattern,), {r: f"(?P<{r}>)" for r in roles}))
        self._skipped = self._crowded = 0
        self._first_skipped: list[str] = []
        self._matched = ""

    def _searched(self, lines: Iterator[str]) -> Iterator[tuple[str, Found | None]]:
        while batch := list(islice(lines, _BATCH)):
            searched: list[tuple[str, Found | None]] = []
            try:
                with _cpu_limit(_MOST_SECONDS):
                    searched.extend(super()._searched(iter(batch)))
            except TimeoutError:
                raise InputError(
                    f"{self.path}: the pattern takes too long on the line "
                    f"{shown(batch[min(len(searched), len(batch) - 1)].strip())}; "
                    "avoid a repeat within a repeat, as in (a+)+, and a .* at its start"
                ) from None
            yield from searched

    def _groups(self, line: str) -> Found | None:
        (expression,) = self._lines
        match = expression.search(line)
        if not (match or line.isascii()):
            match = expression.search(line := _ODD_SPACE.sub(" ", line))
        if match:
            self._matched = line
            self._crowded += bool(expression.search(line, match.end() or 1))
            return {role: text.strip() for role, text in match.groupdict("").items()}
        if line.strip():
            self._skipped += 1
            if self._skipped <= _MOST_KEPT:
                self._first_skipped.append(line[:_MOST_KEPT])
        return None

    def nothing_found(self) -> str:
        if not self._skipped:
            return super().nothing_found()
        return f"no line matches the pattern; the first is {shown(self._first_skipped[0])}"

    def check_omissions(self, sound: int) -> None:
        super().check_omissions(sound)
        if self._skipped:
            (like,) = difflib.get_close_matches(
                self._matched[:_MOST_KEPT], self._first_skipped, 1, 0
            )
            self.notes.append(
                f"lines that do not match the pattern are skipped: {self._skipped:,}, "
                f"such as {like!r}"
            )
        if self._crowded:
            self.notes.append(
                f"lines that match more than once are read as one packet each: {self._crowded:,}"
            )


def pattern_rows(pattern: str, settings: LogSettings) -> LineRows:
    """Raises ValueError if the pattern cannot show losses."""
    roles = re.compile(pattern).groupindex
    if not roles.keys() & {"counter", "delivered", "lost"} and not (
        settings.period and "time" in roles
    ):
        raise ValueError(
            "--pattern shows no losses; give it a group named counter, delivered or lost, "
            "or one named time along with --period"
        )
    return PatternRows(pattern)


@contextmanager
def _cpu_limit(seconds: float) -> Iterator[None]:
    """Raises TimeoutError. Only a signal stops a search, and only in the main thread of Unix."""
    if not hasattr(signal, "setitimer") or threading.current_thread() != threading.main_thread():
        yield
        return

    def expire(*_: object) -> None:
        raise TimeoutError

    previous = signal.signal(signal.SIGVTALRM, expire)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
