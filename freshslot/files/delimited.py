"""Delimited text as spreadsheets and people save it: finds the header, then streams the rows."""

import csv
import difflib
import re
from collections.abc import Collection, Container, Iterator
from copy import copy
from itertools import chain, islice, tee
from pathlib import Path
from typing import NamedTuple

from freshslot.errors import InputError
from freshslot.files.quantities import is_time_unit, shown
from freshslot.limits import MAX_TITLE_LINES

DELIMITERS = ",;\t| "
_LONGEST_HEADER = 20_000
# Spaces of every width, and the no-break space of a legacy code page.
PADDING = " \t\n\xa0\u2007\u2009\u200b\u202f\u3000"
_BRACKETED = re.compile(r"(.+?)[(\[]([^()\[\]]*)[)\]]")


class Header(NamedTuple):
    position: int
    """Of its line, from 0; -1 for a table that starts without one."""
    delimiter: str
    headings: list[str]


def plain_key(text: str) -> str:
    """`Energy Budget`, `energy-budget` and `energyBudget` all as `energy_budget`."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()
    return re.sub(r"[\s_\-\u200b\udca0]+", "_", words).strip("_")


def column_name(heading: str, known: Container[str], timed: Container[str]) -> tuple[str, str]:
    """The key and unit in a heading such as `Deadline (ms)`. Case and spacing do not count.

    Only `timed` keys take a unit of time: `received_ms` is not the column `received`.
    """
    key, unit = plain_key(heading.replace("%", " %")), ""
    if key in known or len(key) > 100:
        return key, unit
    if match := _BRACKETED.fullmatch(key):
        stem, unit = match[1].strip("_"), match[2].strip("_")
    else:
        stem, _, unit = key.rpartition("_")
    if (unit == "%" and stem in known) or (is_time_unit(unit) and stem in timed):
        return stem, unit
    squeezed = key.replace("_", "")
    return (squeezed if squeezed in known else key), ""


class CsvFile:
    """Rows under the header, which is the early line that names the most `known` columns.

    `columns` is empty if no line names any. The `timed` ones may have a unit of time. A caller
    that gives the `header` has chosen and checked it.
    """

    def __init__(
        self,
        path: Path,
        lines: Iterator[str],
        known: Container[str],
        timed: Container[str],
        header: Header | None = None,
    ) -> None:
        self.path = path
        head = list(islice(lines, MAX_TITLE_LINES + 1))
        position, self._delimiter, self.headings = header or find_header(head, known, timed)
        named = [column_name(heading, known, timed) for heading in self.headings]
        self.columns = [key for key, _ in named]
        self.units = [unit for _, unit in named]
        self.line = position + 1
        """The number of the last line read."""
        (self._lines,) = tee(chain(head[position + 1 :], lines), 1)
        self._last_line = "\n"
        self._in_row = self._is_stray = False
        self._has_short_rows = False
        for key in () if header else self.columns:
            if key in known and self.columns.count(key) > 1:
                raise self.error(f"the column {key} appears twice; remove one")

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}: line {self.line}: {problem}")

    def position(self, *keys: str) -> int:
        """Of the first of `keys` that is a column; -1 if none is."""
        return next((self.columns.index(key) for key in keys if key in self.columns), -1)

    def __iter__(self) -> Iterator[list[str]]:
        """The rows, each with one cell a column."""
        width = len(self.columns)
        return (cells if len(cells) == width else self.to_width(cells) for cells in self.rows())

    def rows(self) -> Iterator[list[str]]:
        """Trimmed cells. Blank rows, comments and repeated headers are left out."""
        delimiter = self._delimiter
        before, after = f" {delimiter}", f"{delimiter} "
        reader = csv.reader(self._feed(), delimiter=delimiter, skipinitialspace=True)
        for line in self._lines:
            self.line += 1
            if line == "\n" or (line[0] == "#" and self._is_comment(line)):
                continue
            self._last_line, text = line, line.strip(" \n")
            # Most lines have no quotes and no padding, and splitting those is twice as fast.
            if (
                text.isascii()
                and '"' not in text
                and (delimiter == "\t" or "\t" not in text)
                and (" " not in text or not (before in text or after in text))
            ):
                cells = text.split(delimiter)
            else:
                try:
                    self._in_row = self._is_stray = False
                    cells = [cell.strip(PADDING) for cell in next(reader)]
                except csv.Error as error:
                    raise self.error(f"{error}; look for a quote that is never closed") from error
                if self._is_stray:
                    cells = [cell.strip(f'{PADDING}"') for cell in text.split(delimiter)]
            if any(cells) and cells != self.headings:
                yield cells

    def _feed(self) -> Iterator[str]:
        """The line that starts a row, then any more that its quoted cells run on to."""
        start = self.line
        while True:
            if not self._in_row:
                start, self._in_row = self.line, True
            elif start == self.line and self._is_stray_quote(self._last_line, self._peek()):
                self._is_stray = True
                yield '"'
                continue
            elif line := next(self._lines, ""):
                self.line, self._last_line = self.line + 1, line
            else:
                self.line = start
                raise self.error("a quote opens here and is never closed; close or remove it")
            yield self._last_line

    def _peek(self) -> str:
        return next(filter(str.strip, islice(copy(self._lines), MAX_TITLE_LINES)), "")

    def _is_stray_quote(self, line: str, following: str) -> bool:
        """Whether a quote that `line` leaves open is only text, so that its row ends there."""
        return False

    def _is_comment(self, line: str) -> bool:
        if line[1:2] in " \t#" or line.count(self._delimiter) < len(self.columns) - 1:
            return True
        raise self.error(
            f"{shown(line.strip())} may be a comment or a row; "
            "put a space after the # of a comment, or the first cell of a row in quotes"
        )

    def to_width(self, cells: list[str]) -> list[str]:
        """Pads or trims a row to the header. Raises InputError if that could misplace a value."""
        width = len(self.columns)
        counts = f"the row has {len(cells)} cells and the header {width}"
        if any(cells[width:]):
            raise self.error(
                f"{counts}; put values that hold {self._delimiter!r} in quotes, or add a heading"
            )
        if len(cells) == 1:
            raise self.error(
                f"{shown(cells[0])} stands alone under {width} headings; "
                "complete the row, or start the line with # if it is a remark"
            )
        if len(cells) < width:
            if not (self._last_line.endswith("\n") or self._has_short_rows):
                raise self.error(f"{counts}, so the file looks truncated; complete or remove it")
            self._has_short_rows = True
        return cells[:width] + [""] * (width - len(cells))


def split_cells(line: str, delimiter: str) -> list[str]:
    """The trimmed cells of one line, which may be a header written as a comment."""
    text = line[:_LONGEST_HEADER].removeprefix("# ").strip("\n")
    row = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip(PADDING) for cell in row]


def likely_slip(key: str, wanted: Collection[str]) -> str | None:
    """Which of the `wanted` headings `key` is probably a misspelling of, if any."""
    close = difflib.get_close_matches(key[:100], wanted, 1, 0.8)
    # A longer name, such as received_at, is another column and no slip.
    return close[0] if close and not key.startswith(f"{close[0]}_") else None


def find_header(head: list[str], known: Container[str], timed: Container[str]) -> Header:
    """The line of `head` that names the most `known` columns. It has no headings if none does."""
    best, most = Header(0, ",", []), 0
    for position, line in enumerate(head):
        if len(line) > _LONGEST_HEADER:
            continue
        for delimiter in filter(f",{line}".__contains__, DELIMITERS):
            cells = split_cells(line, delimiter)
            if any(cell.replace(".", "").isdecimal() for cell in cells):
                continue
            keys = {column_name(cell, known, timed)[0] for cell in cells}
            count = sum(key in known for key in keys)
            # Titles hold spaces too, so spaces delimit only a line of nothing but known headings.
            if count > most and (delimiter != " " or count == len(cells)):
                best, most = Header(position, delimiter, cells), count
    return best
