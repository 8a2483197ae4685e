"""Every change to the cell goes through here, so that the slot log and checkpoint miss none."""

import logging
import math
import threading
import time
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from freshslot.errors import InputError
from freshslot.protocol import slot_log
from freshslot.runtime.cell import Cell
from freshslot.runtime.station import checkpoint
from freshslot.runtime.station.feed import Feed
from freshslot.runtime.station.health import Health
from freshslot.runtime.station.log_writer import Event, LogWriter
from freshslot.runtime.station.plan import Plan, prepare
from freshslot.runtime.station.reports import Arrival
from freshslot.runtime.station.settings import StationSettings

_EVENTS_A_RECORD = 512
_FLUSH_SECONDS = 0.25
_SCRAPE_WAIT_SECONDS = 1.0

_log = logging.getLogger(__name__)


class Books:
    """Resumes from the checkpoint, if there is one. `stack` closes the files."""

    def __init__(
        self, cell: Cell, feed: Feed, settings: StationSettings, health: Health, stack: ExitStack
    ) -> None:
        self._cell, self._feed, self._settings = cell, feed, settings
        self.plan = prepare(cell.scenario, cell.policy)
        self.lock = threading.Lock()
        """Held while the totals change."""
        self.resumed_from: float | None = None
        """The checkpoint's time."""
        self._saver, self._slot_log = None, None
        self._saved_at = self._flushed_at = -math.inf
        self._scraped_slot = 0
        # Arrays over one lasting buffer, as making them anew costs as much as a decision.
        self._reported = bytearray(2 * cell.scenario.channels)
        halves: NDArray[Any] = np.frombuffer(self._reported, np.uint8).reshape(2, -1)
        self._outcomes, self._emissions = halves
        if settings.checkpoint is not None:
            path = Path(settings.checkpoint)
            if settings.log is not None and path.resolve() == Path(settings.log).resolve():
                raise InputError(f"{path}: --checkpoint and --log name one file; give each its own")
            stack.enter_context(checkpoint.claimed(path))
            self._resume(path)
            self._saver = stack.enter_context(checkpoint.CheckpointWriter(path, health, cell.slot))
        if settings.log is not None:
            writer = LogWriter(Path(settings.log), settings.log_bytes, settings.log_keep, health)
            self._slot_log = stack.enter_context(writer)
        self._start_log("start")

    def settle(self, outcomes: bytearray, emissions: bytearray, arrivals: list[Arrival]) -> None:
        cell = self._cell
        slot, ledger = cell.slot, cell.ledger
        self._reported[:] = outcomes + emissions
        with self.lock:
            # Late ones first, so that this slot counts with the age that they leave.
            for source, sent_in, sample in arrivals:
                if sent_in != slot and cell.deliver_late(source, sent_in):
                    self._record((slot_log.LATE, source, sent_in))
                if sample is not None:
                    self._feed.offer(source, sent_in, sample)
            cell.settle(self._outcomes, self._emissions)
        self.plan.watch.observe(ledger.owners, ledger.outcomes)
        if self._slot_log is not None:
            owners = ledger.owners.astype(slot_log.OWNER_TYPE).tobytes()
            self._record((slot_log.SLOT, slot, owners, outcomes, emissions))

    def skip(self, slots: int) -> None:
        with self.lock:
            self._cell.skip(slots)
        self._record((slot_log.SKIP, slots))

    def wake(self, sources: Iterable[int]) -> None:
        for source in sources:
            self._cell.wake(source)
            self._record((slot_log.WAKE, source))

    def swap(self, plan: Plan) -> None:
        with self.lock:
            self._cell.swap(plan.policy)
            self.plan = plan
        self._start_log("swap")

    def flush(self) -> None:
        now = time.monotonic()
        if self._slot_log is not None and now - self._flushed_at >= _FLUSH_SECONDS:
            self._flushed_at = now
            self._slot_log.flush()

    def save(self, next_start: float, *, final: bool = False) -> None:
        """Between slots, write what is due. `next_start` is on the monotonic clock."""
        if final:
            self._start_log("stop")
        elif self._slot_log is not None and (cause := self._slot_log.start_due()):
            self._start_log(cause)
        now, saver = time.monotonic(), self._saver
        if saver is None:
            return
        overdue = now - self._saved_at >= self._settings.checkpoint_every
        if final or (not saver.busy and (overdue or not saver.covers(self._scraped_slot))):
            self._saved_at = now
            saved = checkpoint.Checkpoint(
                names=self._cell.scenario.names,
                fingerprint=self.plan.fingerprint,
                time=time.time() + next_start - now,
                state=self._cell.snapshot(),
                samples=self._feed.samples.copy(),
            )
            saver.save(saved)

    def await_checkpoint(self, slot: int) -> None:
        """On a scrape's thread: have the totals up to `slot` saved before they are shown.

        A counter that came back lower after a crash would read as a reset, and so as a burst.
        """
        if self._saver is not None:
            self._scraped_slot = slot
            self._saver.wait_to_cover(slot, _SCRAPE_WAIT_SECONDS)

    def _record(self, event: Event) -> None:
        if self._slot_log is not None:
            self._slot_log.events.append(event)
            if len(self._slot_log.events) >= _EVENTS_A_RECORD:
                self._slot_log.flush()

    def _start_log(self, cause: slot_log.Cause) -> None:
        if self._slot_log is not None:
            self._slot_log.start(cause, self.plan.record, self._cell.snapshot())

    def _resume(self, path: Path) -> None:
        saved = checkpoint.load_checkpoint(path)
        if saved is None:
            return
        if saved.names != self._cell.scenario.names:
            raise InputError(f"{path}: it was saved for other sources; {checkpoint.FIX}")
        same_policy = saved.fingerprint == self.plan.fingerprint
        try:
            self._cell.restore(saved.state, scheduler=same_policy)
        except InputError as error:
            raise InputError(f"{path}: {error}; {checkpoint.FIX}") from error
        for source, (sent_in, sample) in saved.samples.items():
            self._feed.offer(source, sent_in, sample)
        self.resumed_from = saved.time
        queues = "" if same_policy else "; the policy or scenario has changed, so queues start anew"
        _log.info("resumed from %s at slot %d%s", path, self._cell.slot, queues)
