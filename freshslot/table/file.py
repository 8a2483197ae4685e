"""The table file: a magic number, a version, a compressed msgpack body and its SHA-256."""

import dataclasses
import hashlib
import struct
import zlib
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
from pydantic import TypeAdapter

from freshslot.arrays import Ints
from freshslot.errors import InputError
from freshslot.figures import Promise
from freshslot.files.atomic import write_atomically
from freshslot.scenario.model import Scenario
from freshslot.table.automata import Automata
from freshslot.table.checks import check_table
from freshslot.table.fleet import FleetTable
from freshslot.table.joint import JointTable
from freshslot.table.model import Table

VERSION = 2
"""A table that needs nothing of version 2 is written as version 1, and keeps its checksum."""
MAX_TABLE_BYTES = 2**30
"""The largest file, and the largest body once decompressed."""

_MAGIC = b"FRESHTBL"
_HEADER = struct.Struct("<8sH")
_DIGEST_BYTES = 32
_KINDS: dict[str, type[Table]] = {"joint": JointTable, "fleet": FleetTable}
_INTEGER_TYPES = ("<i1", "<i2", "<i4", "<i8")
_PROMISE = TypeAdapter(Promise)
_AUTOMATA = "automata."
_VERSION_1_ARRAYS = {
    "max_age",
    "owners",
    "choice",
    "mixes",
    "first_value",
    "values",
    "urgency",
    "slope",
    "success",
    "energy",
    "channel_prices",
    "energy_unit",
    "usage",
    "queues",
}
_VERSION_2_KEYS = {"energy_cap", "battery_mah", "link_states", "grant_success", "topic"}


TableLike = Table | str | Path


def as_table(table: TableLike) -> Table:
    """The table itself, or the one in the file that it names. Raises InputError."""
    if isinstance(table, Table):
        return table
    if not isinstance(table, str | Path):
        raise InputError(
            f"table: {type(table).__name__} is not a table or a path; solve_scenario makes one"
        )
    return load_table(table)


def save_table(table: TableLike, path: str | Path) -> None:
    """Write `table` whole or not at all. The same table always gives the same bytes."""
    write_atomically(path, encode_table(as_table(table)))


def load_table(path: str | Path) -> Table:
    """Read a table file. Raises InputError if it is missing, cut short or altered."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(len(_MAGIC))
            if content == _MAGIC:
                content += file.read(min(Path(path).stat().st_size or 2**24, MAX_TABLE_BYTES))
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the table ({error.strerror}); `freshslot solve` writes one"
        ) from error
    return decode_table(content, str(path))


def table_digest(table: Table) -> str:
    """The checksum of the table's file, in hexadecimal."""
    return encode_table(table)[-_DIGEST_BYTES:].hex()


def table_arrays(table: Table) -> dict[str, Ints]:
    """Each array that the table has, under the name that files give it."""
    parts = {field.name: getattr(table, field.name) for field in dataclasses.fields(table)}
    del parts["scenario"], parts["promise"], parts["automata"]
    if table.automata is not None:
        parts |= {_AUTOMATA + name: array for name, array in vars(table.automata).items()}
    return {name: np.asarray(part) for name, part in parts.items() if part is not None}


def format_version(table: Table) -> int:
    """The oldest version of the table file, and of the JSON export, that can hold the table."""
    keys = (source.model_dump(exclude_defaults=True) for source in table.scenario.sources)
    plain = not any(_VERSION_2_KEYS.intersection(each) for each in keys)
    return 1 if plain and table_arrays(table).keys() <= _VERSION_1_ARRAYS else VERSION


def encode_table(table: Table) -> bytes:
    body = {
        "kind": "joint" if isinstance(table, JointTable) else "fleet",
        "scenario": table.scenario.model_dump(mode="json", exclude_defaults=True),
        "promise": _PROMISE.dump_python(table.promise, warnings=False),
        "arrays": {name: _pack_array(array) for name, array in table_arrays(table).items()},
    }
    packed = msgpack.packb(body, default=lambda scalar: scalar.item())
    content = _HEADER.pack(_MAGIC, format_version(table)) + zlib.compress(packed)
    return content + hashlib.sha256(content).digest()


def decode_table(content: bytes, label: str = "table") -> Table:
    """The table in `content`; `label` names it in errors."""
    if not content.startswith(_MAGIC):
        raise InputError(f"{label}: not a freshslot table; `freshslot solve` writes one")
    signed, digest = content[:-_DIGEST_BYTES], content[-_DIGEST_BYTES:]
    if len(signed) < _HEADER.size or hashlib.sha256(signed).digest() != digest:
        raise InputError(
            f"{label}: the checksum is wrong, so the table is truncated or altered; "
            "copy it again or solve again"
        )
    _, version = _HEADER.unpack_from(signed)
    if not 1 <= version <= VERSION:
        raise InputError(
            f"{label}: table format {version} is not known to this freshslot, which reads "
            f"formats up to {VERSION}; upgrade freshslot"
        )
    try:
        table = _build(msgpack.unpackb(_inflate(signed[_HEADER.size :])))
        check_table(table)
    except (ValueError, TypeError, LookupError, AttributeError, zlib.error) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{label}: the table is malformed ({cause}); solve again") from error
    return table


def _inflate(compressed: bytes) -> bytes:
    inflater = zlib.decompressobj()
    body = inflater.decompress(compressed, MAX_TABLE_BYTES)
    if not inflater.eof:
        raise ValueError(f"its body is unfinished or over {MAX_TABLE_BYTES} bytes")
    return body


def _build(body: dict[str, Any]) -> Table:
    fields: dict[str, Any] = {name: _unpack_array(*each) for name, each in body["arrays"].items()}
    if names := [name for name in fields if name.startswith(_AUTOMATA)]:
        parts = {name.removeprefix(_AUTOMATA): fields.pop(name) for name in names}
        fields["automata"] = Automata(**parts)
    if "max_age" in fields:
        fields["max_age"] = tuple(fields["max_age"].tolist())
    return _KINDS[body["kind"]](
        scenario=Scenario.model_validate(body["scenario"]),
        promise=_PROMISE.validate_python(body["promise"]),
        **fields,
    )


def _pack_array(array: Ints) -> tuple[str, tuple[int, ...], bytes]:
    narrowest = next(name for name in _INTEGER_TYPES if np.array_equal(array.astype(name), array))
    return narrowest, array.shape, array.astype(narrowest).tobytes()


def _unpack_array(integer_type: str, shape: list[int], content: bytes) -> Ints:
    if integer_type not in _INTEGER_TYPES:
        raise ValueError(f"unknown array type {integer_type!r}")
    return np.frombuffer(content, dtype=integer_type).reshape(shape).astype(np.int64)
