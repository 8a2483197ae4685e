"""Records the slot log on a thread of its own, so that a slow or full disk holds up no slot."""

import queue
import threading
import time
from pathlib import Path
from typing import NamedTuple, Self

from freshslot.files.records import pack_arrays, pack_record
from freshslot.protocol.slot_log import Cause
from freshslot.runtime.cell import Snapshot
from freshslot.runtime.station.health import Health
from freshslot.runtime.station.log_file import LogFile

Event = tuple[object, ...]

_QUEUED_BATCHES = 256
_RETRY_SECONDS = 1.0


class _Start(NamedTuple):
    cause: Cause
    record: dict[str, object]
    state: Snapshot


class LogWriter:
    """Add to `events` and `flush` them. Between slots, call `start` whenever `start_due` says."""

    def __init__(self, path: Path, most_bytes: int, keep: int, health: Health) -> None:
        self._file, self._most_bytes, self._health = LogFile(path, keep), most_bytes, health
        self.events: list[Event] = []
        self._queue: queue.Queue[_Start | list[Event] | None] = queue.Queue()
        # The first belongs to the slot loop, and the other two to the thread.
        self._dropping = self._failed = self._full = False
        self._started_at = 0.0
        self._waiting_start: _Start | None = None
        self._thread = threading.Thread(target=self._write_all, daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.flush()
        self._queue.put(None)
        self._thread.join()
        self._file.close()

    def start_due(self) -> Cause | None:
        if self._waiting_start is not None:
            return None
        if self._dropping or self._failed:
            rested = time.monotonic() - self._started_at > _RETRY_SECONDS
            return "gap" if rested and self._queue.empty() else None
        return "rotation" if self._full else None

    def start(self, cause: Cause, record: dict[str, object], state: Snapshot) -> None:
        self.flush()
        self._waiting_start = _Start("gap" if self._dropping else cause, record, state)
        self._dropping, self._started_at = False, time.monotonic()
        self._queue.put(self._waiting_start)

    def flush(self) -> None:
        events, self.events = self.events, []
        if not self._dropping and self._queue.qsize() >= _QUEUED_BATCHES:
            self._dropping = True
            self._health.write_failed("log", f"{self._file.path}: the disk is not keeping up")
        if events and not self._dropping:
            self._queue.put(events)

    def _write_all(self) -> None:
        while (item := self._queue.get()) is not None:
            try:
                self._write(item)
            except OSError as error:
                self._failed = True
                self._health.write_failed("log", f"{self._file.path}: {error}")
            if item is self._waiting_start:
                self._waiting_start = None

    def _write(self, item: _Start | list[Event]) -> None:
        if isinstance(item, _Start):
            if self._file.size >= self._most_bytes and item.cause != "stop":
                self._file.rotate()
            cause = "gap" if self._failed else item.cause
            state = pack_arrays(item.state)
            self._file.append(pack_record(item.record | {"cause": cause, "state": state}))
            self._failed = self._full = False
        elif not self._failed:
            # Events after a hole could not be replayed, so they wait for the next start.
            self._file.append(pack_record(item))
            self._full = self._file.size >= self._most_bytes
