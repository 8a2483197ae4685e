"""The slot log: what a daemon decided and heard, with all that it takes to decide again."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, takewhile
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from freshslot.arrays import Ints
from freshslot.errors import InputError
from freshslot.files.records import MALFORMED, RecordFormat, TornError, unpack_arrays, unpack_record
from freshslot.outcomes import NOT_SENT
from freshslot.scenario.model import Scenario
from freshslot.table.entries import NOBODY

FORMAT = RecordFormat("slot log", b"FRESHLOG", 2)

# A record is a map, for a Start, or a list of events that each begin with one of these.
SLOT, SKIP, LATE, WAKE = range(4)
OWNER_TYPE = "<i4"

FIRST_REVISION = 1
"""Of a scheduler, in a log or checkpoint that names none."""

Cause = Literal["start", "rotation", "swap", "gap", "stop"]

_FIX = "give a file that `freshslot run --log` wrote"


@dataclass(frozen=True, eq=False)
class Start:
    """Begins each file, run and policy. The events up to the next one are under its scenario.

    One also ends a run that stops cleanly, so that its last totals can be checked.
    """

    cause: Cause
    scenario: Scenario
    policy: str
    penalty_weight: float
    table: bytes | None
    """The content of the table's file."""
    state: dict[str, NDArray[Any]]
    revision: int = FIRST_REVISION


class Slot(NamedTuple):
    """One closed slot. The arrays are by channel; where the owner is NOBODY the rest is void."""

    slot: int
    owners: Ints
    outcomes: Ints
    emissions: Ints


class Skip(NamedTuple):
    slots: int


class Late(NamedTuple):
    """A sample from a closed `slot`. It arrived in the next Slot, after that one's decision."""

    source: int
    slot: int


class Wake(NamedTuple):
    """The source's agent has joined."""

    source: int


Entry = Start | Slot | Skip | Late | Wake


def is_slot_log(path: str | Path) -> bool:
    """Reads eight bytes, and none of a pipe."""
    try:
        if not Path(path).is_file():
            return False
        with Path(path).open("rb") as file:
            return file.read(len(FORMAT.magic)) == FORMAT.magic
    except OSError:
        return False


def rotated_path(path: Path, number: int) -> Path:
    """The higher the number, the older."""
    return path.with_name(f"{path.name}.{number}")


class SlotLog:
    """The entries of the log at `path`, after those of its rotated files, oldest first.

    Iterating raises InputError. A torn end is no error: its file is added to `torn`.
    """

    def __init__(self, path: str | Path) -> None:
        path = Path(path)
        if path.is_dir():
            raise InputError(f"{path}: it is a folder; {_FIX}")
        older = list(takewhile(is_slot_log, (rotated_path(path, number) for number in count(1))))
        self.files = [*reversed(older), *([path] if path.exists() or not older else [])]
        self.torn: list[Path] = []

    def __iter__(self) -> Iterator[Entry]:
        for path in self.files:
            try:
                yield from _read_file(path)
            except TornError:
                self.torn.append(path)
            except OSError as error:
                raise InputError(f"{path}: cannot read it ({error.strerror}); {_FIX}") from error
            except MALFORMED as error:
                raise InputError(f"{path}: the slot log is malformed; {_FIX}") from error


def _read_file(path: Path) -> Iterator[Entry]:
    with path.open("rb") as file:
        FORMAT.read_header(file, str(path), _FIX)
        scenario = None
        for body in FORMAT.bodies(file, str(path), "cut it off there to read what comes before"):
            record = unpack_record(body)
            if isinstance(record, dict):
                scenario = Scenario.model_validate(record["scenario"])
                state = unpack_arrays(record["state"])
                policy = (record[name] for name in ("policy", "penalty_weight", "table"))
                name, penalty_weight, table = policy
                revision = record.get("revision", FIRST_REVISION)
                yield Start(record["cause"], scenario, name, penalty_weight, table, state, revision)
            elif scenario is None:
                raise ValueError("events before any start")
            else:
                yield from (_read_event(scenario, *event) for event in record)


def _read_event(scenario: Scenario, kind: int, *fields: Any) -> Entry:
    """Compiled kernels do not check their indices, so they are checked here."""
    sources = len(scenario.sources)
    if kind == SLOT:
        types = zip(fields[1:], (OWNER_TYPE, "u1", "u1"), strict=True)
        rows = np.array([np.frombuffer(row, dtype) for row, dtype in types], dtype=np.int64)
        owners, outcomes, emissions = rows.reshape(3, scenario.channels)
        highest_owner, highest_outcome, _ = rows.max(axis=1).tolist()
        if owners.min() >= NOBODY and highest_owner < sources and highest_outcome <= NOT_SENT:
            return Slot(int(fields[0]), owners, outcomes, emissions)
    elif all(type(field) is int and field >= 0 for field in fields):
        if kind == SKIP:
            return Skip(*fields)
        if kind in (LATE, WAKE) and fields[0] < sources:
            return Late(*fields) if kind == LATE else Wake(*fields)
    raise ValueError("an event out of range")
