"""Rows from free text, by regular expressions whose groups are named for roles."""

import difflib
import re
from collections.abc import Iterator

from freshslot.files.quantities import shown
from freshslot.links.traces.cells import Meanings
from freshslot.links.traces.known_formats import LINE_FORMATS, LineFormat
from freshslot.links.traces.log_files import LogFile
from freshslot.links.traces.rows import ROW, Row, RowReader
from freshslot.links.traces.sender_runs import Found, SenderRuns
from freshslot.scenario.log_settings import LogSettings

_ODD_SPACE = re.compile("[\xa0\u2000-\u200a\u202f\u3000\udca0]")
_MOST_KEPT = 200


class LineRows(RowReader):
    def __init__(self, known: LineFormat) -> None:
        super().__init__(known.name)
        self.fields = dict(known.fields)
        self.notes += filter(None, [known.note])
        self._openings = [(re.compile(line), first) for line, first in known.openings.items()]
        self._lines = [re.compile(line) for line in known.lines]
        self._words = {role: Meanings(role, role) for role in ("delivered", "lost")}
        self._runs = SenderRuns()
        self._source = ""

    def rows(self, file: LogFile) -> Iterator[Row]:
        for found in self._packets(file):
            yield [found.get(role, "") for role in ROW]

    def _packets(self, file: LogFile) -> Iterator[Found]:
        for self.line, line in enumerate(file.lines(), 1):
            found = self._groups(line.rstrip("\n"))
            if found is None:
                for expression, first in self._openings:
                    if match := expression.search(line):
                        yield from self._runs.open(match["source"], first)
                        break
            elif self._openings:
                yield from self._runs.read(found)
            else:
                self._source = found["source"] = found.get("source", self._source)
                if "delivered" in found or "lost" in found:
                    found["outcome"] = self._outcome(found)
                if len(found) > 1:
                    yield found
        yield from self._runs.marks()

    def _groups(self, line: str) -> Found | None:
        for expression in self._lines:
            if match := expression.search(line):
                return {role: text.strip() for role, text in match.groupdict("").items()}
        return None

    def _outcome(self, found: Found) -> str:
        """A group says what its text says, such as 0 or ok. Any other text means yes."""
        for role, words in self._words.items():
            if text := found.get(role):
                arrived = words[text] if words.knows(text) else role == "delivered"
                return {True: "ok", False: "lost", None: ""}[arrived]
        if "delivered" in found and "lost" in found:
            return ""
        # An optional group that stands alone says no by its absence.
        return "ok" if "lost" in found else "lost"

    def nothing_found(self) -> str:
        if self._runs.unlisted:
            return f"{self._unlisted()}; run ping without -q"
        return super().nothing_found()

    def check_omissions(self, sound: int) -> None:
        super().check_omissions(sound)
        if self._runs.unlisted:
            self.notes.append(f"{self._unlisted()}, so those totals are unused")

    def _unlisted(self) -> str:
        replies, total = map(sum, zip(*self._runs.unlisted, strict=True))
        return f"ping counts {replies:,} replies to {total:,} packets, but not all are listed"


class PatternRows(LineRows):
    """A line that the user's pattern misses counts as a loss, so this says what it passed over."""

    def __init__(self, pattern: str) -> None:
        roles = re.compile(pattern).groupindex
        super().__init__(LineFormat("text", "", (pattern,), {r: f"(?P<{r}>)" for r in roles}))
        self._skipped = self._crowded = 0
        self._first_skipped: list[str] = []
        self._matched = ""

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


def known_lines(start: str) -> LineRows | None:
    formats = (each for each in LINE_FORMATS if re.search(each.signature, start))
    return next(map(LineRows, formats), None)
