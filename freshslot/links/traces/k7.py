"""K7 connectivity traces: a line of JSON, then a link's delivery ratio by channel and time."""

import json
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from freshslot.errors import InputError
from freshslot.files.delimited import CsvFile, likely_slip
from freshslot.files.quantities import parse_number, parse_share, shown
from freshslot.limits import MAX_CHANNELS, MAX_TITLE_LINES
from freshslot.links.traces.log_files import LogFile
from freshslot.links.traces.records import Names, Round, Trace

COLUMNS = ("datetime", "src", "dst", "channel", "channels", "pdr", "tx_count", "transaction_id")
_ROLES = {
    "source": ("src",),
    "receiver": ("dst",),
    "channel": ("channel", "channels"),
    "delivered": ("pdr",),
    "time": ("datetime",),
}

# What a trace that does not say is taken to have used: the 2.4 GHz channels of 802.15.4.
_USUAL_CHANNELS = tuple(map(str, range(11, 27)))
_USUAL_PACKETS = 100
_CHANNEL_RANGE = re.compile(r"(\d{1,9})(?:\.0+)?(?:-(\d{1,9}))?")


def is_k7(file: LogFile) -> bool:
    lines = file.head_lines[: MAX_TITLE_LINES + 1] if "pdr" in file.head.lower() else []
    columns = CsvFile(file.path, iter(lines), COLUMNS, ()).columns
    return "pdr" in columns and ("src" in columns or "dst" in columns)


def read_k7(files: Iterable[LogFile], named: Collection[Path]) -> Trace:
    """Of the files that were not `named` but found in a folder, those of other formats are left."""
    trace = Trace("K7")
    trace.rounds = _without_summaries(_joined(files, named, trace))
    return trace


def _joined(
    files: Iterable[LogFile], named: Collection[Path], trace: Trace
) -> Iterator[tuple[Round, str]]:
    lines, names = 0, None
    for file in files:
        if not is_k7(file):
            if file.path in named:
                raise InputError(f"{file.path}: it is no K7 trace, unlike the rest; fit it alone")
            trace.notes.append(f"{file.path.name} is no K7 trace, and was left out")
            continue
        table = CsvFile(file.path, file.lines(), COLUMNS, ())
        _check_columns(table)
        found = {role: table.position(*keys) for role, keys in _ROLES.items()}
        trace.fields |= {role: table.headings[at] for role, at in found.items() if at >= 0}
        names = Names(file.path) if names is None else names
        header = _read_header(file.head_lines[:MAX_TITLE_LINES])
        yield from _rows(table, header, names, lines, trace.notes)
        lines += table.line


def _check_columns(table: CsvFile) -> None:
    for column in ("src", "dst"):
        if column not in table.columns:
            raise table.error(f"the K7 column {column} is missing; add it, or correct its heading")
    for key in table.columns if table.position(*_ROLES["channel"]) < 0 else ():
        if meant := likely_slip(key, _ROLES["channel"]):
            raise table.error(
                f"unknown column {shown(key)}; did you mean {meant}? "
                "If not, give it a name that is less alike"
            )


def _read_header(head: list[str]) -> dict[str, object]:
    line = next((line for line in head if line.lstrip().startswith("{")), "{}")
    try:
        header: dict[str, object] = json.JSONDecoder().raw_decode(line.lstrip())[0]
    except (ValueError, RecursionError):
        # Spreadsheets mangle this line, and the rows say all that is needed.
        return {}
    return header


def _rows(
    table: CsvFile, header: dict[str, object], names: Names, lines_before: int, notes: list[str]
) -> Iterator[tuple[Round, str]]:
    """Each row with its transaction, which is empty in dialects that have none."""
    time, src, dst, channel, channels, pdr, tx_count, transaction = map(table.position, COLUMNS)
    channel = max(channel, channels)
    unit, unlinked = table.units[pdr], 0
    try:
        every_channel = _channels(str(header.get("channels") or "")) or _USUAL_CHANNELS
        for cells in table:
            cells.append("")  # What a column that is absent reads.
            if not (cells[src] and cells[dst]):
                unlinked += 1
                continue
            row = Round(
                names[cells[src]],
                names[cells[dst]],
                _channels(cells[channel]) or every_channel,
                _ratio(cells[pdr], unit),
                _packets(cells[tx_count]),
                cells[time],
                lines_before + table.line,
            )
            yield row, cells[transaction]
    except ValueError as error:
        raise table.error(str(error)) from error
    if unlinked:
        notes.append(f"rows with no src or no dst describe no one link; {unlinked:,} were left out")


@lru_cache(maxsize=256)
def _channels(cell: str) -> tuple[str, ...]:
    """`11`, `11.0`, `11-26`, `[11]` or `[11;12;13]`. Empty stands for all."""
    channels: dict[int, None] = {}
    text = re.sub(r" ?- ?", "-", re.sub(r"^(\d+),0$", r"\1", cell))
    for item in re.findall(r"[^\[\];,\s]+", text):
        match = _CHANNEL_RANGE.fullmatch(item)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not 0 < len(span) <= MAX_CHANNELS - len(channels):
            raise ValueError(
                f"channel: {shown(cell)} is not 1 to {MAX_CHANNELS:,} channels; "
                "write 11, 11-26 or [11;12]"
            )
        channels.update(dict.fromkeys(span))
    return tuple(map(str, channels))


@lru_cache(maxsize=1024)
def _ratio(cell: str, unit: str) -> float:
    # No ratio has thousands, so a comma is a decimal one.
    text = cell.replace(",", ".") + ("" if cell.endswith("%") else unit)
    try:
        ratio = float(parse_share(text))
    except ValueError as error:
        raise ValueError(f"pdr: {error}") from error
    if not 0 <= ratio <= 1:
        raise ValueError(f"pdr: {shown(cell)} is not a delivery ratio; use 0 to 1, or add a %")
    return ratio


@lru_cache(maxsize=256)
def _packets(cell: str) -> int:
    if not cell:
        return _USUAL_PACKETS
    try:
        count = parse_number(cell)
    except ValueError as error:
        raise ValueError(f"tx_count: {error}") from error
    if not 0 <= count < 2**63:
        raise ValueError(f"tx_count: {shown(cell)} is not a count of packets; correct it")
    return max(int(count), 1)


@dataclass
class _Transaction:
    name: str
    measured: set[str] = field(default_factory=set)
    wide: Round | None = None

    def flush(self) -> Iterator[Round]:
        if self.wide and (rest := tuple(c for c in self.wide.channels if c not in self.measured)):
            yield self.wide._replace(channels=rest)


def _without_summaries(rows: Iterator[tuple[Round, str]]) -> Iterator[Round]:
    """Older traces sum up a link's transaction in a row for many channels, beside a row for each.

    Such a row counts only for channels with no row of their own.
    """
    current: dict[tuple[str, str], _Transaction] = {}
    for row, name in rows:
        if not name:
            yield row
            continue
        link = row.sender, row.receiver
        transaction = current.get(link)
        if transaction is None or transaction.name != name:
            yield from transaction.flush() if transaction else ()
            transaction = current[link] = _Transaction(name)
        if len(row.channels) == 1:
            transaction.measured.add(row.channels[0])
            yield row
        else:
            yield from transaction.flush()
            transaction.wide = row
    for transaction in current.values():
        yield from transaction.flush()
