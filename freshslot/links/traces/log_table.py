"""Delimited text as programs log it: finds the header, if there is one, and splits the rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from copy import copy
from itertools import chain, compress, islice

from freshslot.files.delimited import DELIMITERS, PADDING, CsvFile, Header, find_header, split_cells
from freshslot.limits import MAX_TITLE_LINES
from freshslot.links.traces import k7
from freshslot.links.traces.known_formats import TABLE_FORMATS
from freshslot.links.traces.log_files import LogFile
from freshslot.links.traces.sample import TIMED, KnownHeadings
from freshslot.scenario.log_settings import LogSettings

NUMBER = re.compile(r"[+-]?\d.*")

_FORMAT_KEYS = [key for each in TABLE_FORMATS for key in re.split("[ |]", each.has[0])]
_ANNOTATION = re.compile(r"#(group|datatype|default)\b")
_BLOCK = 128
"""Lines that are checked at once, to save checking each."""


class LogTable(CsvFile):
    def blocks(self, heading: str) -> Iterator[tuple[bool, Iterable[tuple[int, list[str]]]]]:
        """The rows with their line numbers, some at a time, after whether they are plain.

        Plain rows stand one a line, are as wide as the header, and do not hold the `heading`.
        """
        rows = self.rows()
        while lines := list(islice(copy(self._lines), _BLOCK)):
            if plain := self._split_plain(lines, heading):
                first = self.line + 1
                self.line += len(list(islice(self._lines, _BLOCK)))
                yield True, compress(enumerate(plain, first), plain)
            else:
                yield False, ((self.line, cells) for cells in islice(rows, _BLOCK))

    def _split_plain(self, lines: list[str], heading: str) -> list[list[str]]:
        """An empty row for a blank line, and no rows unless all are plain."""
        mark, text = self._delimiter, "".join(lines)
        spaces = (f" {mark}", f"{mark} ", " \n", "\n ", ' "', '" ') if " " in text else ()
        is_padded = not text.isascii() or text[0] == " " or any(map(text.__contains__, spaces))
        is_padded |= mark != "\t" and "\t" in text
        if is_padded or '"' in text or "\n" in lines or text[-1] != "\n":
            try:
                rows = list(csv.reader(lines, delimiter=mark, skipinitialspace=True, strict=True))
            except csv.Error:
                return []
        else:
            rows = [line.split(mark) for line in text[:-1].split("\n")]
        if is_padded:
            rows = [[cell.strip(PADDING) for cell in row] for row in rows]
        filled = list(filter(None, rows))
        is_even = len(rows) == len(lines) and set(map(len, filled)) == {len(self.columns)}
        has_header = self.headings in rows or (
            heading and heading in text and heading in chain.from_iterable(rows)
        )
        has_comment = "#" in text and "\n#" in f"\n{text}"
        return rows if is_even and all(map(any, filled)) and not (has_header or has_comment) else []

    def _is_comment(self, line: str) -> bool:
        is_header = split_cells(line, self._delimiter) == self.headings
        return is_header or bool(_ANNOTATION.match(line)) or super()._is_comment(line)

    def _is_stray_quote(self, line: str, following: str) -> bool:
        """Loggers write a payload as it came, and a quote in it would swallow the rows below."""
        marks = len(self.columns) - 1
        if not following:
            return line.count(self._delimiter) == marks > 0
        closes = following.count('"') % 2 and re.search(f'"([{self._delimiter}]|$)', following)
        is_alike = line[0] == '"' or following[0].isdigit() == line[0].isdigit()
        return following.count(self._delimiter) >= marks > 0 and is_alike and not closes


def table_header(file: LogFile, settings: LogSettings) -> Header:
    """With empty headings if the table has no header, and with none if the file is no table."""
    lines = file.head_lines[: MAX_TITLE_LINES + 1]
    named = [name for name in settings.named.values() if not name.isdecimal()]
    known = KnownHeadings([*named, *k7.COLUMNS, *_FORMAT_KEYS])
    header = find_header(lines, known, TIMED)
    if header.headings and not _is_a_row(header, lines, settings):
        return header
    rows = [(at, line) for at, line in enumerate(lines) if line.strip() and line[0] not in "#{"]
    for delimiter in DELIMITERS if rows else ():
        cells = [(at, split_cells(line.strip(), delimiter)) for at, line in rows]
        width, count = Counter(len(row) for _, row in cells).most_common(1)[0]
        if (width > 1 or delimiter == " ") and count >= 0.8 * len(rows):
            position, first = next((at, row) for at, row in cells if len(row) == width)
            if any(map(NUMBER.fullmatch, first)) or header.headings:
                return Header(position - 1, delimiter, [""] * width)
            if any(NUMBER.fullmatch(cell) for _, row in cells for cell in row):
                return Header(position, delimiter, first)
    return Header(0, ",", [])


def _is_a_row(header: Header, lines: list[str], settings: LogSettings) -> bool:
    """A row may hold a word such as ok or node, and so pass for a header."""
    if any(re.match(r"\d+[-:/]\d+[-:/]\d", heading) for heading in header.headings):
        return True
    numbers = [int(name[:9]) for name in settings.named.values() if name.isdecimal()]
    rows = [split_cells(line, header.delimiter) for line in lines]
    return any(
        row[number - 1 : number] == header.headings[number - 1 : number] != []
        for number in numbers
        for row in rows
        if row != header.headings
    ) or bool(numbers and rows.count(header.headings) > len(rows) / 4)
