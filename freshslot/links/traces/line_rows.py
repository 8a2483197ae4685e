"""Rows from free text, by regular expressions whose groups are named for roles."""

import re
import shlex
from collections import defaultdict
from collections.abc import Iterator

from freshslot.files.quantities import shown
from freshslot.links.traces.cells import Meanings
from freshslot.links.traces.known_formats import LINE_FORMATS, LineFormat
from freshslot.links.traces.log_files import LogFile
from freshslot.links.traces.rows import ROW, Row, RowReader
from freshslot.links.traces.sample import SAMPLE_ROWS, Sample
from freshslot.scenario.log_settings import LogSettings

_PING_MODULUS = 2**16
_SIGNATURE_LENGTH = 8_000
_LABELLED_NUMBER = re.compile(r"\b([A-Za-z_]{1,20}[ =:#\"']{1,4})(\d{1,12})\b(?![.:]\d)")


class LineRows(RowReader):
    def __init__(self, known: LineFormat) -> None:
        super().__init__(known.name)
        self.fields = dict(known.fields)
        self.notes += filter(None, [known.note])
        self._openings = [(re.compile(line), first) for line, first in known.openings.items()]
        self._lines = [re.compile(line) for line in known.lines]
        self._words = {role: Meanings(role, role) for role in ("delivered", "lost")}
        self._source, self._run, self._first_number = "", 0, 0
        self._has_reply = False
        self._first_line = ""

    def rows(self, file: LogFile) -> Iterator[Row]:
        self._first_line = self._first_line or file.head.lstrip().partition("\n")[0]
        for self.line, line in enumerate(file.lines(), 1):
            found = self._groups(line.rstrip("\n"))
            if found is None:
                continue
            self._source = found["source"] = found.get("source", self._source)
            if self._openings:
                found["session"] = f"run {self._run}"
            if "delivered" in found or "lost" in found:
                found["outcome"] = self._outcome(found)
            elif "total" in found or "unanswered" in found:
                if not self._mark_sent(found):
                    continue
            elif len(found) == 1:
                continue
            else:
                self._has_reply = True
            yield [found.get(role, "") for role in ROW]

    def _mark_sent(self, found: dict[str, str]) -> bool:
        """Give the row the number of a packet that was sent. False if it shows none."""
        if found.get("replies", "0") != "0" and not self._has_reply:
            self.leave_out("the replies are counted but not listed; run ping without -q")
            return False
        last = self._first_number + int(found.get("total", "0")[:12]) - 1
        found["counter"] = found.get("unanswered", str(last % _PING_MODULUS))
        found["outcome"] = "lost"
        return bool(self._source) and found.get("total") != "0"

    def _groups(self, line: str) -> dict[str, str] | None:
        for expression in self._lines:
            if match := expression.search(line):
                return {role: text.strip() for role, text in match.groupdict("").items()}
        for expression, first in self._openings:
            if match := expression.search(line):
                self._run, self._first_number = self._run + 1, first
                self._has_reply = False
                return match.groupdict("") | {"unanswered": str(first)}
        return None

    def _outcome(self, found: dict[str, str]) -> str:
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
        return f"no line matches the pattern; the first is {shown(self._first_line)}"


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
    return LineRows(LineFormat("text", "", (pattern,), {role: f"(?P<{role}>)" for role in roles}))


def known_lines(file: LogFile) -> LineRows | None:
    start = file.head[:_SIGNATURE_LENGTH]
    return next((LineRows(each) for each in LINE_FORMATS if re.search(each.signature, start)), None)


def likely_pattern(file: LogFile) -> str | None:
    """An option for the first labelled number that rises from line to line, if there is one."""
    numbers: dict[str, list[list[str]]] = defaultdict(list)
    for line in file.head_lines()[:SAMPLE_ROWS]:
        for label, number in _LABELLED_NUMBER.findall(line):
            numbers[label].append([number])
    for label, rows in numbers.items():
        if Sample([label], rows).steps(0).counts_up:
            return "--pattern " + shlex.quote(label + r"(?P<counter>\d+)")
    return None
