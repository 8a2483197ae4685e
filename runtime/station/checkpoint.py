"""The checkpoint: all that a daemon needs to go on after it was killed."""

import contextlib
import fcntl
import glob
import os
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from freshslot.errors import InputError
from freshslot.files.atomic import check_writable, write_atomically
from freshslot.files.records import (
    MALFORMED,
    RecordFormat,
    pack_arrays,
    pack_record,
    unpack_arrays,
    unpack_record,
)
from freshslot.runtime.cell import TOTALS, Snapshot
from freshslot.runtime.station.feed import StoredSample
from freshslot.runtime.station.health import Health

FORMAT = RecordFormat("checkpoint", b"FRESHCKP", 2)

FIX = "give --checkpoint another path, or remove the file to start afresh"

_TAKEN_AT = "feed.taken_at"


@dataclass(frozen=True, eq=False)
class Checkpoint:
    names: list[str]
    fingerprint: str
    time: float
    """When the next slot was to start, in seconds since 1970."""
    state: Snapshot
    samples: dict[str, StoredSample]


def encode_checkpoint(checkpoint: Checkpoint) -> bytes:
    by_place = [checkpoint.samples.get(name) for name in checkpoint.names]
    samples = [(place, sample[:2]) for place, sample in enumerate(by_place) if sample]
    taken_at = np.array([sample and sample.taken_at for sample in by_place], dtype=float)
    state = pack_arrays(checkpoint.state | {_TAKEN_AT: taken_at})
    return FORMAT.header + pack_record(vars(checkpoint) | {"state": state, "samples": samples})


def load_checkpoint(path: Path) -> Checkpoint | None:
    """None if there is none yet. Raises InputError for a file that must not be overwritten."""
    check_writable(path)
    if not path.is_file() or not path.stat().st_size:
        return None
    try:
        with path.open("rb") as file:
            FORMAT.read_header(file, str(path), FIX)
            [body] = FORMAT.bodies(file, str(path), FIX)
        fields = unpack_record(body)
        names, state = fields["names"], unpack_arrays(fields["state"])
        if any(state[f"ledger.{total}"].shape != (len(names),) for total in TOTALS):
            raise ValueError("its totals are for other sources than its names")
        if state["clock"].shape != (3,) or state["ledger.ages"].min() < 1:
            raise ValueError("its clock or an age is impossible")
        times = state.pop(_TAKEN_AT, np.full(len(names), np.nan)).tolist()
        samples = {
            names[place]: StoredSample(slot, data, None if np.isnan(times[place]) else times[place])
            for place, (slot, data) in fields["samples"]
        }
        return Checkpoint(names, fields["fingerprint"], fields["time"], state, samples)
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}); {FIX}") from error
    except MALFORMED as error:
        raise InputError(f"{path}: the checkpoint is malformed; {FIX}") from error


@contextlib.contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Raises InputError if another daemon uses this checkpoint.

    The lock is on a file beside it, as each save replaces the checkpoint itself.
    """
    real = path.resolve()
    with contextlib.ExitStack() as stack:
        try:
            if real.is_file() or not real.exists():
                _lock(real.with_name(f".{real.name}.lock"), stack)
        except BlockingIOError as error:
            raise InputError(
                f"{path}: another daemon is using this checkpoint; give --checkpoint another path"
            ) from error
        except OSError:
            pass  # A full or read-only disk stops no daemon, and the first save reports it.
        yield


def _lock(path: Path, stack: contextlib.ExitStack) -> None:
    def remove() -> None:
        with contextlib.suppress(OSError):
            path.unlink()

    while True:
        file = stack.enter_context(path.open("ab"))
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if os.fstat(file.fileno()).st_nlink:  # Or else its last holder has just removed it.
            stack.callback(remove)
            return


class CheckpointWriter:
    """Writes on a thread of its own, so that a slow or full disk holds up no slot."""

    def __init__(self, path: Path, health: Health, saved_slot: int) -> None:
        self._path, self._health = path, health
        self._saved_slot, self._failing = saved_slot, False
        self._progress = threading.Condition()
        # A daemon killed in mid-write leaves its scratch file.
        for scratch in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.tmp"):
            with contextlib.suppress(OSError):
                scratch.unlink()
        self._pool = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._pool.shutdown()

    @property
    def busy(self) -> bool:
        return self._writing is not None and not self._writing.done()

    def save(self, checkpoint: Checkpoint) -> None:
        self._writing = self._pool.submit(self._write, checkpoint)

    def covers(self, slot: int) -> bool:
        """Whether the file is as recent as `slot`, or there is no use in waiting for that."""
        return self._saved_slot >= slot or self._failing

    def wait_to_cover(self, slot: int, seconds: float) -> None:
        with self._progress:
            self._progress.wait_for(lambda: self.covers(slot), seconds)

    def _write(self, checkpoint: Checkpoint) -> None:
        try:
            write_atomically(self._path, encode_checkpoint(checkpoint))
            self._saved_slot, self._failing = int(checkpoint.state["clock"][0]), False
        except InputError as error:
            self._failing = True
            self._health.write_failed("checkpoint", f"{self._path}: {error.__cause__}")
        with self._progress:
            self._progress.notify_all()
