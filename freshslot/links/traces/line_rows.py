"""Rows from free text, by regular expressions whose groups are named for roles."""

import re
from collections.abc import Iterator

from freshslot.links.traces.cells import Meanings
from freshslot.links.traces.known_formats import LINE_FORMATS, LineFormat
from freshslot.links.traces.log_files import LogFile
from freshslot.links.traces.rows import ROW, Row, RowReader
from freshslot.links.traces.sender_runs import Found, SenderRuns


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
        searched = self._searched(file.lines())
        for self.line, (line, found) in enumerate(searched, 1):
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

    def _searched(self, lines: Iterator[str]) -> Iterator[tuple[str, Found | None]]:
        return ((line, self._groups(line.rstrip("\n"))) for line in lines)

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


def known_lines(start: str) -> LineRows | None:
    formats = (each for each in LINE_FORMATS if re.search(each.signature, start))
    return next(map(LineRows, formats), None)
