"""Reads the CSV file that a scenario names as its `sources`."""

import re
import tomllib
from dataclasses import dataclass
from pathlib import Path

from freshslot.errors import InputError
from freshslot.files.delimited import CsvFile
from freshslot.files.quantities import decimal_marks, shown, split_unit
from freshslot.files.text import read_lines
from freshslot.limits import MAX_SCENARIO_BYTES, MAX_SOURCES
from freshslot.scenario.model import Source

_REMARKS = re.compile(r"#.*|notes?|comments?|remarks?|description|unnamed:_0")
_FOOTER = re.compile(r"((grand )?totals?|sum|summe|gesamt|average):?", re.IGNORECASE)
_TEXT_KEYS = ("name", "link", "port", "topic")
_LIST_KEYS = ("success", "cost", "changes", "link_states")


@dataclass(frozen=True)
class SourceList:
    """Cells by key, still to be checked. Empty cells and columns of remarks are left out."""

    header: int
    columns: list[str]
    rows: list[tuple[int, dict[str, object]]]
    """Each with its line number."""
    marks: frozenset[str]
    """The decimal marks that the file is seen to use."""


def read_source_list(path: Path) -> SourceList:
    """Raises InputError."""
    keys = Source.model_fields
    table = CsvFile(path, read_lines(path, MAX_SCENARIO_BYTES), known=keys, timed=keys)
    if not table.columns:
        raise InputError(
            f"{path}: no header found; start with a line such as name,success,deadline,tolerance"
        )
    header = table.line
    kept = [index for index, key in enumerate(table.columns) if not _REMARKS.fullmatch(key)]
    rows: list[tuple[int, dict[str, object]]] = []
    for cells in table:
        if len(rows) == MAX_SOURCES:
            raise table.error(f"more sources than the limit of {MAX_SOURCES:,}; split the cell")
        rows.append((table.line, _row(table, cells, kept)))
    if not rows:
        raise InputError(f"{path}: no sources under the header; add a row for each")
    if len(rows) > 1 and _FOOTER.fullmatch(str(rows[-1][1].get("name"))):
        raise table.error("the last row looks like a total; remove it, or rename the source")
    numbers = {
        cell
        for _, row in rows
        for key, cell in row.items()
        if key not in _TEXT_KEYS and isinstance(cell, str)
    }
    columns = [table.columns[index] for index in kept if table.columns[index]]
    return SourceList(header, columns, rows, decimal_marks(numbers))


def _row(table: CsvFile, cells: list[str], kept: list[int]) -> dict[str, object]:
    row: dict[str, object] = {}
    for index in kept:
        key, unit, cell = table.columns[index], table.units[index], cells[index]
        # Data frames write their row numbers first, with no heading.
        if not cell or (index == 0 and not key and cell.isdigit()):
            continue
        if not key:
            raise table.error(f"{shown(cell)} is in a column with no heading; add one")
        if unit and key not in _TEXT_KEYS and not split_unit(cell)[1]:
            cell = f"{cell} {unit}"
        row[key] = _list_cell(table, key, cell) if key in _LIST_KEYS else cell
    return row


def _list_cell(table: CsvFile, key: str, cell: str) -> object:
    """`[0.5, 0.6]` and `0.5 0.6` as lists, and `{power = 2}` as a table."""
    if "{" in cell:
        try:
            return tomllib.loads(f"value = {cell}")["value"]
        except (ValueError, RecursionError) as error:
            raise table.error(f"{key}: {shown(cell)} is not a TOML value; correct it") from error
    bracketed = cell.startswith("[") and cell.endswith("]")
    inner = re.sub(r"\s%", "%", cell[1:-1].strip() if bracketed else cell)
    items = re.split(r",? +|[;|] *", inner)
    if bracketed and len(items) == 1:
        return inner.split(",")
    return items if len(items) > 1 else cell
