"""A table as one C99 header and one source file."""

import re
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from string import Template

from freshslot import outcomes
from freshslot.errors import InputError
from freshslot.files.atomic import write_atomically
from freshslot.offline.export.c_common import common_layout
from freshslot.offline.export.c_fleet import fleet_layout
from freshslot.offline.export.c_joint import joint_layout
from freshslot.offline.export.c_layout import (
    Layout,
    source_type,
    string_literal,
)
from freshslot.table.entries import NOBODY
from freshslot.table.file import TableLike, as_table, table_digest
from freshslot.table.joint import JointTable
from freshslot.table.model import Table

API_VERSION = 1
DEFAULT_PREFIX = "freshslot"
AVR_STACK = 192
"""Bytes that the check of an AVR's RAM sets aside for a call."""

_MARK = b"/* Written by freshslot export."
_PREFIX = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,31}")
# On the include path, PREFIX.h would hide these.
_SYSTEM_HEADERS = re.compile(
    "assert|complex|ctype|errno|features|fenv|float|inttypes|iso646|limits|locale|math|setjmp"
    "|signal|std(arg|bool|def|int|io|lib)|strings?|tgmath|time|unistd|wchar|wctype"
)
_LARGEST_AVR_OBJECT = 32_767


@dataclass(frozen=True)
class CExport:
    """The files written, and the memory that they need besides their code."""

    header: Path
    source: Path
    table_bytes: int
    """Constant data."""
    state_bytes: int
    """RAM for one state. A 32-bit target pads it by up to 7 bytes."""
    too_large_for_avr: bool
    """Whether an array or the state is larger than any AVR can address."""


def export_c(table: TableLike, folder: str | Path, prefix: str = DEFAULT_PREFIX) -> CExport:
    """Write `PREFIX.h` and `PREFIX.c` into `folder`. The same table gives the same bytes.

    Nothing else in the folder is touched. Raises InputError for a prefix that C cannot take, and
    rather than replace a file that is not an earlier export.
    """
    table = as_table(table)
    _check_prefix(prefix)
    header, source = Path(folder, f"{prefix}.h"), Path(folder, f"{prefix}.c")
    kind = "joint" if isinstance(table, JointTable) else "fleet"
    layout = common_layout(table) + (
        joint_layout(table) if isinstance(table, JointTable) else fleet_layout(table)
    )
    values = {"kind": kind, "prefix": prefix, "PREFIX": prefix.upper()} | _facts(table, layout)
    texts = {
        header: _render(values, "api.h"),
        source: _render(values, "data.c", "energy_cap.c", "ages.c", f"{kind}.c"),
    }
    _make_room(Path(folder), header, source)
    for path, text in texts.items():
        write_atomically(path, text.encode("ascii"))
    too_large_for_avr = layout.largest_object > _LARGEST_AVR_OBJECT
    return CExport(header, source, layout.table_bytes, layout.state_bytes, too_large_for_avr)


def _check_prefix(prefix: str) -> None:
    if not _PREFIX.fullmatch(prefix):
        raise InputError(
            f"prefix {prefix!r:.60} cannot start a name in C; "
            "give an ASCII letter and then up to 31 letters, digits or underscores"
        )
    if _SYSTEM_HEADERS.fullmatch(prefix.lower()):
        raise InputError(f"prefix {prefix!r} would hide C's own {prefix}.h; choose another")


def _make_room(folder: Path, *paths: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in paths:
            if path.exists() and not (path.is_file() and _is_replaceable(path)):
                raise InputError(
                    f"{path}: this is not an earlier export, so it is kept; "
                    "move it, or choose another prefix or folder"
                )
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(
            f"{error.filename}: cannot write the C sources there ({cause}); choose another folder"
        ) from error


def _is_replaceable(path: Path) -> bool:
    # An editor may have added a byte-order mark, or a project its licence.
    with path.open("rb") as file:
        start = file.read(4096)
    return not start or _MARK in start


def _facts(table: Table, layout: Layout) -> dict[str, object]:
    scenario, digest = table.scenario, table_digest(table)
    constants = (f"#define {name} {_literal(value)}" for name, value in layout.constants.items())
    return {
        "version": API_VERSION,
        "digest": digest,
        "stamp": f"0x{digest[:8]}UL",
        "sources": len(scenario.sources),
        "channels": scenario.channels,
        "names": "\n".join(f"    {string_literal(name)}, \\" for name in scenario.names),
        "source_type": source_type(len(scenario.sources)),
        "nobody": NOBODY,
        "lost": outcomes.LOST,
        "delivered": outcomes.DELIVERED,
        "unknown": outcomes.UNKNOWN,
        "not_sent": outcomes.NOT_SENT,
        "fields": "\n".join(field.render() for field in layout.fields),
        "constants": "\n".join(constants),
        "arrays": "\n\n".join(array.render() for array in layout.arrays),
        "table_bytes": layout.table_bytes,
        "state_bytes": layout.state_bytes,
        "largest_object": layout.largest_object,
        "largest_avr_object": _LARGEST_AVR_OBJECT,
        "avr_stack": AVR_STACK,
    }


def _literal(value: int) -> str:
    """A plain decimal of 32 bits would be signed and 64 bits wide on most targets."""
    return f"UINT32_C({value})" if value.bit_length() == 32 else str(value)


def _render(values: dict[str, object], *templates: str) -> str:
    folder = files("freshslot.offline.export") / "templates"
    texts = ((folder / name).read_text(encoding="ascii") for name in templates)
    return Template("\n".join(texts)).substitute(values)
