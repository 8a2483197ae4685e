"""Opens a trace of one or more files, telling its format from its content.

Logs of single packets share one pipeline: a reader turns records into rows of roles, and
`packets.py` turns those into packets. K7 traces and slot logs hold their measurements ready made.
"""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path

from freshslot.errors import InputError
from freshslot.files.delimited import Header
from freshslot.links.traces import k7, logged
from freshslot.links.traces.json_paths import Record
from freshslot.links.traces.json_rows import JsonRows, head_objects, known_json, other_json
from freshslot.links.traces.known_formats import JSON_FORMATS
from freshslot.links.traces.likely_pattern import likely_pattern
from freshslot.links.traces.line_rows import known_lines
from freshslot.links.traces.log_files import LogFile, log_paths
from freshslot.links.traces.log_table import table_header
from freshslot.links.traces.packets import read_packets
from freshslot.links.traces.pattern_rows import pattern_rows
from freshslot.links.traces.records import Trace, listed
from freshslot.links.traces.rows import Row, RowReader, UnrecognisedError
from freshslot.links.traces.table_rows import TableRows
from freshslot.protocol.slot_log import is_slot_log
from freshslot.scenario.log_settings import LogSettings

_FILES_TRIED = 20
"""A folder may begin with files that are empty, or that hold other events."""
_SHOWN_LENGTH = 240
_SIGNATURE_LENGTH = 8_000
_ANY_PATTERN = (
    r"--pattern 'TEXT (?P<counter>\d+)', made to match only packets that arrived, "
    "or --pattern '(?P<delivered>TEXT)|(?P<lost>TEXT)'"
)


def open_trace(paths: Sequence[Path], settings: LogSettings, last: int | None = None) -> Trace:
    """Raises InputError, here or while the trace is read.

    Only a slot log takes `last`, the number of its newest slots to read.
    """
    label = trace_label(paths)
    members = log_paths(paths)
    if any(map(is_slot_log, members[:_FILES_TRIED])):
        _refuse_settings(label, "slot log", settings)
        return logged.read_slot_log([p for p in members if p in paths or is_slot_log(p)], last)
    if last is not None:
        raise InputError(f"{label}: --last is for a slot log, and this is none; leave it out")
    files = map(LogFile, members)
    tried: list[LogFile] = []
    refusals: list[InputError] = []
    reader = None
    for file in files:
        tried.append(file)
        try:
            if file.path not in paths and not _is_text(file):
                tried[-1] = LogFile(file.path)
                continue
            if k7.is_k7(file) and not settings.named.keys() & {"counter", "delivered", "lost"}:
                _refuse_settings(label, "K7 trace", settings)
                return k7.read_k7(chain(tried, files), paths)
            reader = _reader(file, members, settings)
        except UnrecognisedError as error:
            refusals.append(_refusal(file, error))
        except ValueError as error:
            raise _refusal(file, error) from error
        if reader or len(tried) >= _FILES_TRIED:
            break
    if reader is None and (settings.named or not refusals):
        raise refusals[0] if refusals else InputError(f"{label}: it holds no text; check the path")
    # Uplinks may still follow a long run of other events, or of a program's own lines.
    reader = reader or JsonRows(JSON_FORMATS, settings)
    rows = _rows(reader, chain(tried, files), paths, [] if reader.fields else refusals)
    return read_packets(label, reader, chain.from_iterable(rows), settings)


def trace_label(paths: Sequence[Path]) -> str:
    """What messages call the trace."""
    return f"{paths[0]} and {len(paths) - 1} more" if len(paths) > 1 else str(paths[0])


def _refuse_settings(label: str, kind: str, settings: LogSettings) -> None:
    for key in LogSettings.model_fields.keys() - {"receiver"}:
        if getattr(settings, key) != getattr(LogSettings(), key):
            option = key.replace("fields", "field").replace("_", "-")
            raise InputError(f"{label}: a {kind} needs no --{option}; leave it out")


def _is_text(file: LogFile) -> bool:
    try:
        return bool(file.head)
    except InputError:
        return False


def _reader(file: LogFile, members: list[Path], settings: LogSettings) -> RowReader:
    """Raises ValueError."""
    if settings.pattern:
        return pattern_rows(settings.pattern, settings)
    if objects := head_objects(file):
        objects += _objects_elsewhere([path for path in members if path != file.path])
    if not settings.named and (reader := known_json(objects, settings)):
        return reader
    header = _header(file, settings, bool(objects))
    # Under a header, words further down are more likely to be some row's message.
    start = file.head[:_SIGNATURE_LENGTH] if any(header.headings) else file.head
    if not settings.named and (lines := known_lines(start)):
        return lines
    # A table may hold JSON in one column, and then the user's fields name its other columns.
    names_columns = not set(settings.named.values()).isdisjoint(header.headings)
    # Fields that no uplink has may be those of other events, and are looked for below.
    with suppress(ValueError):
        if settings.named and not names_columns and (reader := known_json(objects, settings)):
            return reader
    if header.headings:
        try:
            return TableRows(file, header, settings)
        except ValueError as error:
            error.args = (f"line {header.position + 1 or 1}: {error}",)
            raise
    if objects:
        return other_json(objects, settings)
    if not file.head.strip():
        raise UnrecognisedError("it is empty; check that it is the right file")
    raise UnrecognisedError("its format is not recognised as a table or as JSON")


def _objects_elsewhere(paths: list[Path]) -> list[tuple[str, Record]]:
    """Where each file holds one event, no file alone shows what the log is."""
    spread = (LogFile(path) for path in paths[:: len(paths) // _FILES_TRIED + 1] if path.is_file())
    return [each for file in spread if _is_text(file) for each in head_objects(file)[:_FILES_TRIED]]


def _header(file: LogFile, settings: LogSettings, has_json: bool) -> Header:
    """Lines of JSON can pass for a table, as they hold commas and words such as time."""
    header = table_header(file, settings)
    if has_json:
        starts = file.head.find("{")
        ends = sum(len(line) for line in file.head_lines[: header.position + 1])
        is_above = len(header.headings) > 1 and ends <= starts and any(header.headings)
        is_below = len(header.headings) > 1 and file.head.count("{") == 1 and ends > starts
        if not (is_above or is_below) or any('":' in each for each in header.headings):
            return Header(0, ",", [])
    return header


def _refusal(file: LogFile, error: ValueError) -> InputError:
    """With the first record, and for free text the pattern to try."""
    message = f"{file.path}: {error}"
    objects = head_objects(file)
    header = _header(file, LogSettings(), bool(objects))
    lines = file.head_lines[header.position + 1 if header.headings else 0 :]
    first = next((line.strip() for line in lines if line.strip() and line[0] != "#"), "")
    if objects and not any(header.headings):
        first = json.dumps(objects[0][1], ensure_ascii=False)
    elif first and isinstance(error, UnrecognisedError) and not any(header.headings):
        has_words = re.search("[a-zA-Z]", first)
        if option := likely_pattern(lines):
            message += f"; for lines of text, try {option}, made to match only packets that arrived"
        elif has_words:
            message += f"; for lines of text, try {_ANY_PATTERN}"
    if first:
        more = "..." if len(first) > _SHOWN_LENGTH else ""
        message += f"{'' if message.endswith('?') else '.'} The first record is "
        message += f"{first[:_SHOWN_LENGTH]!r}{more}"
    return InputError(message)


def _rows(
    reader: RowReader, files: Iterable[LogFile], named: Sequence[Path], refusals: list[InputError]
) -> Iterator[Iterator[Row]]:
    """The rows of each file. One in a folder may be no part of the log, but a `named` one is."""
    others: list[str] = []
    found = False
    for file in files:
        reader.path = file.path
        rows = reader.rows(file)
        try:
            first = next(rows, None)
        except (UnrecognisedError, InputError) as error:
            if file.path in named and isinstance(error, InputError):
                raise
            if file.path in named:
                raise InputError(f"{file.path}: {error}, unlike the rest; fit it alone") from error
            others.append(file.path.name)
            continue
        if first is not None:
            found = True
            yield chain([first], rows)
        elif file.head.strip() and not (isinstance(reader, JsonRows) and "{" in file.head):
            others.append(file.path.name)
    if not found and not reader.damaged:
        nothing = InputError(f"{trace_label(named)}: {reader.nothing_found()}")
        raise refusals[0] if refusals else nothing
    if others:
        reader.notes.append(f"no packet of this log was found in {listed(others)}")
