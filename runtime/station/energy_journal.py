"""A write-ahead journal of what capped sources spend, so that no crash lets one exceed its cap.

A checkpoint misses what was spent after it. So before any grant to a capped source goes out, its
running total and the time are written to a small file beside the checkpoint. On resuming, whatever
the journal has beyond the checkpoint is charged at the time of the source's latest grant.

The write only reaches the operating system, which is enough for a killed process. If the machine
itself went down, or the journal is lost, each source is taken to have just spent its whole cap.
"""

import contextlib
import hashlib
import logging
import math
import os
import time
from pathlib import Path
from typing import Self

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.files.records import RecordFormat
from freshslot.runtime.station.cap_windows import charge_energy
from freshslot.runtime.station.configuration import Configuration
from freshslot.runtime.station.health import Health

FORMAT = RecordFormat("energy journal", b"FRESHNRG", 1)

# Rows never straddle a page, so a write that is cut short leaves each either old or new.
_ROW = np.dtype([("name", "V16"), ("energy", "<f8"), ("time", "<f8")])
_MARK_BYTES = _ROW.itemsize - len(FORMAT.header)
_CLOSED = bytes(_MARK_BYTES)
_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
_ROUNDING = 1e-9

_log = logging.getLogger(__name__)


class EnergyJournal:
    """Without a `path` it still remembers sources that leave the cell and come back.

    `slot_seconds` is None in lockstep.
    """

    def __init__(self, path: Path | None, slot_seconds: float | None, health: Health) -> None:
        self._path, self._slot_seconds, self._health = path, slot_seconds, health
        self._descriptor: int | None = None
        self._mark = _mark_of_this_boot()
        self._rows = np.zeros(0, dtype=_ROW)
        self._sources = self._places = np.zeros(0, dtype=np.int64)
        self._marked_closed = False
        with contextlib.suppress(OSError, ValueError):
            content = path.read_bytes() if path else b""
            mark = content[len(FORMAT.header) : _ROW.itemsize]
            self._marked_closed = mark == _CLOSED
            if content.startswith(FORMAT.header) and mark in (_CLOSED, self._mark):
                self._rows = np.frombuffer(content, _ROW, offset=_ROW.itemsize).copy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._descriptor is not None:
            with contextlib.suppress(OSError):
                os.fsync(self._descriptor)
                os.pwrite(self._descriptor, FORMAT.header + _CLOSED, 0)
            os.close(self._descriptor)

    def adopt(self, configuration: Configuration, next_start: float) -> None:
        """Charge what the cell's windows lack, and follow it from now on.

        `next_start` is when the cell's next slot starts, or was to start, in seconds since 1970.
        """
        cell, self._offsets = configuration.cell, configuration.journal_offsets
        self._ledger, self._sources = cell.ledger, configuration.capped
        # NaN for a source that the journal has not followed as a member of this cell.
        known = (self._offsets + cell.ledger.energy)[self._sources]
        self._find_rows(configuration, known)
        rows = self._rows[self._places]
        missing = rows["energy"] - np.nan_to_num(known)
        for place in np.flatnonzero(missing > _ROUNDING * rows["energy"]):
            seconds = min(rows["time"][place], time.time()) - next_start
            slot = cell.slot + math.ceil(seconds / (self._slot_seconds or math.inf))
            charge_energy(cell.ledger, self._sources[place], slot, missing[place])
        self._offsets[:] = np.nan
        self._offsets[self._sources] = rows["energy"] - cell.ledger.energy[self._sources]
        if len(self._sources):
            self._write()

    def note(self, owners: Ints) -> None:
        """Call it with each slot's decision, before the grants go out."""
        if not len(self._sources):
            return
        ledger = self._ledger
        granted = np.bincount(owners + 1, ledger.channel_energy, len(ledger.ages) + 1)[1:]
        if (spending := granted[self._sources] > 0).any():
            totals = self._offsets + ledger.energy + granted
            self._rows["energy"][self._places] = totals[self._sources]
            self._rows["time"][self._places[spending]] = time.time()
            self._write()

    def _find_rows(self, configuration: Configuration, known: Floats) -> None:
        places = {name: place for place, name in enumerate(self._rows["name"].tolist())}
        sources, added, lost = configuration.cell.scenario.sources, [], 0
        found = []
        for source, energy in zip(self._sources.tolist(), known.tolist(), strict=True):
            name = hashlib.blake2b(sources[source].name.encode(), digest_size=16).digest()
            if name not in places:
                places[name] = len(places)
                worst = energy + (sources[source].energy_cap or 0)
                added.append((name, 0.0 if math.isnan(worst) else worst, time.time()))
                lost += not math.isnan(worst)
            found.append(places[name])
        self._rows = np.concatenate([self._rows, np.array(added, dtype=_ROW)])
        self._places = np.array(found, dtype=np.int64)
        if lost:
            _log.warning(
                "%s is missing or from before the machine went down, so %d sources with an "
                "energy_cap wait for one energy_window",
                self._path,
                lost,
            )

    def _write(self) -> None:
        if self._path is None:
            return
        content = FORMAT.header + self._mark + self._rows.tobytes()
        try:
            if self._descriptor is None:
                self._descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o666)
                os.ftruncate(self._descriptor, len(content))
            if os.pwrite(self._descriptor, content, 0) < len(content):
                raise OSError("it could be written only in part")
            if self._marked_closed:
                os.fsync(self._descriptor)  # Or a power cut could leave it so.
                self._marked_closed = False
        except OSError as error:
            # A journal that is behind would be believed; one that is missing is not.
            with contextlib.suppress(OSError):
                self._path.unlink()
            if self._descriptor is not None:
                os.close(self._descriptor)
                self._descriptor = None
            self._health.write_failed("checkpoint", f"{self._path}: {error}")


def journal_path(checkpoint: Path) -> Path:
    real = checkpoint.resolve()
    return real.with_name(f".{real.name}.energy")


def _mark_of_this_boot() -> bytes:
    """Where the system does not tell one boot from another, no crash's journal is believed."""
    try:
        boot = _BOOT_ID.read_bytes()
    except OSError:
        boot = os.urandom(16)
    return hashlib.blake2b(boot, digest_size=_MARK_BYTES).digest()
