"""Rows from a table: delimited text with a header, or with columns that the user numbers."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from operator import itemgetter
from statistics import median_high

from freshslot.errors import InputError
from freshslot.files.delimited import CsvFile, Header, split_cells
from freshslot.files.quantities import shown
from freshslot.links.traces.cells import has_keys, parse_counter, squeezed
from freshslot.links.traces.known_formats import TABLE_FORMATS, Format
from freshslot.links.traces.log_files import LogFile
from freshslot.links.traces.log_table import NUMBER, LogTable, table_header
from freshslot.links.traces.records import listed
from freshslot.links.traces.roles import assign_roles
from freshslot.links.traces.rows import ROW, Row, RowReader, UnrecognisedError, row_role
from freshslot.links.traces.sample import NONE, SAMPLE_ROWS, Sample
from freshslot.scenario.log_settings import LogSettings

_PLAIN = Format("per-packet CSV", has=(), fields={})
_COUNTER = ROW.index("counter")


class TableRows(RowReader):
    def __init__(self, file: LogFile, header: Header, settings: LogSettings) -> None:
        """Raises ValueError."""
        table = LogTable(file.path, iter(file.head_lines), (), (), header)
        found: list[list[str]] = []
        # The start of a file can end within a quoted cell. Any real fault comes up again later.
        with suppress(InputError):
            found.extend(islice(table.rows(), SAMPLE_ROWS))
        width = len(header.headings)
        self._usual_width = median_high([len(row) for row in found if len(row) > 1] or [width])
        whole = [row for row in found if 2 * len(row) > self._usual_width and not any(row[width:])]
        sample = Sample(header.headings, [(row + [""] * width)[:width] for row in whole])
        known = _format_of(sample)
        super().__init__(known.name)
        self._header, self._settings = header, settings
        self._needs, self._skips = dict(known.needs), known.skips
        self._refused: set[str] = set()
        self._counted, self._rivals = "", set[str]()
        settings = self._adapt_needs(sample, known, settings)
        self._bind_filters(header.headings)
        preset = _preset(sample, known, settings)
        sample = sample.where([self._is_packet(row) for row in sample.rows])
        roles = assign_roles(sample, settings, preset)
        self._columns = roles.columns
        self.fields = {role: sample.name(column) for role, column in roles.columns.items()}
        self.notes, self.any_gateway = roles.notes, roles.any_gateway
        self.time_unit = sample.units[roles.columns["time"]] if "time" in roles.columns else ""
        roles_by_need = ("delivered", "lost", "counter", "time")
        self._key_role = next(role for role in roles_by_need if role in roles.columns)
        self._skips = {**(known.skips if self._key_role == "counter" else {}), **roles.skips}
        source = roles.columns.get("source", NONE)
        self._senders = {"", *(row[source] for row in sample.rows)}

    def _adapt_needs(self, sample: Sample, known: Format, settings: LogSettings) -> LogSettings:
        """What a format needs of a row serves its own counter, which the user may replace."""
        name = settings.fields.counter or ""
        if squeezed(name) == squeezed(known.fields.get("counter", "")):
            return settings
        is_column = name.isdecimal() or squeezed(name) in map(squeezed, sample.headings)
        if name and not is_column and "_field" in self._needs:
            # InfluxDB has a row for each field, and the user names one of those.
            self._needs["_field"] = re.escape(name)
            fields = settings.fields.model_copy(update={"counter": known.fields["counter"]})
            return settings.model_copy(update={"fields": fields})
        if name or settings.period:
            self._needs = {}
        return settings

    def _bind_filters(self, headings: list[str]) -> None:
        keys = [squeezed(heading) or str(at) for at, heading in enumerate(headings, 1)]
        self._filters = [
            (keys.index(squeezed(key)), re.compile(expression, re.IGNORECASE), wanted)
            for wanted, conditions in ((True, self._needs), (False, self._skips))
            for key, expression in conditions.items()
            if squeezed(key) in keys
        ]

    def _is_packet(self, cells: list[str]) -> bool:
        """Also cuts the counter out of its cell, where the format says how."""
        for column, expression, wanted in self._filters:
            match = expression.fullmatch(cells[column])
            if bool(match) != wanted:
                if wanted and len(self._refused) < 30:
                    self._refused.add(cells[column][:40])
                return False
            if wanted and match and expression.groups:
                cells[column] = match[1]
            elif wanted and not self._is_counted(cells[column]):
                return False
        return True

    def _is_counted(self, name: str) -> bool:
        """Of several fields that are named like a counter, the first is read."""
        self._counted = self._counted or name
        if name != self._counted:
            self._rivals.add(name[:100])
        return name == self._counted

    def check_omissions(self, sound: int) -> None:
        super().check_omissions(sound)
        if self._counted:
            self.fields["counter"] += f" ({self._counted})"
        if self._rivals:
            self.notes.append(
                f"the counter is {self._counted}, and not {listed(self._rivals)}; "
                "--field counter=NAME picks another"
            )

    def nothing_found(self) -> str:
        if not self._refused:
            return super().nothing_found()
        return (
            f"no {', '.join(self._needs)} holds a packet counter; it has "
            f"{shown(sorted(self._refused))}, so name one with --field counter=NAME, "
            "or give --period TIME"
        )

    def rows(self, file: LogFile) -> Iterator[Row]:
        header = self._header_of(file)
        table = LogTable(file.path, file.lines(), (), (), header)
        pick, width = self._bind(header.headings), len(header.headings)
        if width == 1 and file.head_lines[:20].count(f"{header.headings[0]}\n") > 2:
            table.headings = [""]  # The heading, such as ok, is a value too.
        # Joined files, and InfluxDB's tables, may change their columns midway.
        key_heading = self._header.headings[self._columns[self._key_role]]
        for is_plain, rows in table.blocks(key_heading):
            for self.line, cells in rows:
                if not is_plain:
                    if key_heading and key_heading in cells and self._is_header(cells):
                        table.headings = table.columns = cells
                        pick, width = self._bind(cells), len(cells)
                        continue
                    if len(cells) != width and not (cells := self._mended(table, cells, pick)):
                        continue
                if not self._filters or self._is_packet(cells):
                    cells.append("")  # What a column that is absent reads.
                    yield pick(cells)

    def _is_header(self, cells: list[str]) -> bool:
        """An outcome such as success may be spelt like its heading, so one match is too few."""
        shared = set(filter(None, cells)).intersection(self._header.headings)
        return len(shared) > 1 and not any(map(NUMBER.fullmatch, cells))

    def _header_of(self, file: LogFile) -> Header:
        position, delimiter, headings = self._header
        lines = file.head_lines
        if 0 <= position < len(lines) and split_cells(lines[position], delimiter) == headings:
            return self._header
        own = table_header(file, self._settings)
        key = squeezed(headings[self._columns[self._key_role]])
        if key and key in map(squeezed, own.headings):
            return own
        # A rotated file may go on with no header.
        if not any(own.headings) and len(own.headings) in (len(headings), 0 if not lines else -1):
            return Header(own.position, own.delimiter, headings)
        raise UnrecognisedError(f"it has no column {self.fields[self._key_role]}")

    def _bind(self, headings: list[str]) -> Callable[[list[str]], Row]:
        self._bind_filters(headings)
        columns = {row_role(role): column for role, column in self._columns.items()}
        if headings != self._header.headings:
            places = {squeezed(heading): at for at, heading in enumerate(headings)}
            first = self._header.headings
            columns = {role: places.get(squeezed(first[at]), NONE) for role, at in columns.items()}
        return itemgetter(*(columns.get(role, NONE) for role in ROW))

    def _mended(
        self, table: CsvFile, cells: list[str], pick: Callable[[list[str]], Row]
    ) -> list[str]:
        """A row of another width than the header, brought to it; empty if it is left out."""
        is_short = 2 * len(cells) <= self._usual_width
        try:
            row = table.to_width(cells if any(table.headings) else cells[: len(table.headings)])
        except InputError as error:
            self.leave_out(error, foreign=len(cells) == 1)
            return []
        # A packet that was lost has few values, but one that arrived has them all.
        if is_short and self._key_role == "counter":
            roles = pick([*row, ""])
            if roles[0] not in self._senders or parse_counter(roles[_COUNTER]) is None:
                self.leave_out(f"{shown(cells)} is no row of the table; remove it", foreign=True)
                return []
        return row


def _format_of(sample: Sample) -> Format:
    first = dict(zip(sample.keys, sample.rows[0], strict=True)) if sample.rows else {}
    for known in TABLE_FORMATS:
        starts = all(first.get(squeezed(key)) == value for key, value in known.first_row.items())
        if starts and has_keys(sample.keys, known.has):
            return known
    return _PLAIN


def _preset(sample: Sample, known: Format, settings: LogSettings) -> dict[str, int]:
    columns: dict[str, int] = {}
    for role, headings in known.fields.items():
        keys = [key for key in map(squeezed, headings.split()) if key in sample.keys]
        if keys and not (role == "counter" and settings.period is not None):
            columns[role] = sample.keys.index(keys[0])
    return columns
