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

from freshslot.arrays import Ints
from freshslot.errors import InputError
from freshslot.protocol import slot_log
from freshslot.runtime.cell import Snapshot
from freshslot.runtime.station import checkpoint
from freshslot.runtime.station.carry_over import carry_over, describe_change, rows_by_name
from freshslot.runtime.station.configuration import Configuration
from freshslot.runtime.station.energy_journal import EnergyJournal, journal_path
from freshslot.runtime.station.feed import Feed, StoredSample
from freshslot.runtime.station.health import Health
from freshslot.runtime.station.log_writer import Event, LogWriter
from freshslot.runtime.station.reports import Arrival
from freshslot.runtime.station.settings import StationSettings

_EVENTS_A_RECORD = 512
_FLUSH_SECONDS = 0.25
_SCRAPE_WAIT_SECONDS = 1.0

_log = logging.getLogger(__name__)


class Recorder:
    """Resumes from the checkpoint, if there is one. `stack` closes the files."""

    def __init__(
        self,
        configuration: Configuration,
        feed: Feed,
        settings: StationSettings,
        slot_seconds: float | None,
        health: Health,
        stack: ExitStack,
    ) -> None:
        self.configuration, self._feed, self._settings = configuration, feed, settings
        self._cell = cell = configuration.cell
        self.lock = threading.RLock()
        """Held while the totals or the configuration change."""
        self.resumed_from: float | None = None
        """The checkpoint's time."""
        self.downtime_counted = 0
        """The slots since the checkpoint that were counted before `resumed_from`."""
        self._saver, self._slot_log = None, None
        self._saved_at = self._flushed_at = -math.inf
        self._scraped_slot = 0
        self._saved_state: Snapshot = {}
        # Arrays over one lasting buffer, as making them anew costs as much as a decision.
        self._reported = bytearray(2 * cell.scenario.channels)
        halves: NDArray[Any] = np.frombuffer(self._reported, np.uint8).reshape(2, -1)
        self._outcomes, self._emissions = halves
        journal_file = None
        if settings.checkpoint is not None:
            path = Path(settings.checkpoint)
            if settings.log is not None and path.resolve() == Path(settings.log).resolve():
                raise InputError(f"{path}: --checkpoint and --log name one file; give each its own")
            stack.enter_context(checkpoint.claimed(path))
            self._resume(path, slot_seconds)
            self._saver = stack.enter_context(checkpoint.CheckpointWriter(path, health, cell.slot))
            journal_file = journal_path(path)
            self._copy_state()  # So that the first checkpoint finds its memory ready.
        self._journal = stack.enter_context(EnergyJournal(journal_file, slot_seconds, health))
        self._follow_caps(self.resumed_from or time.time())
        if settings.log is not None:
            writer = LogWriter(Path(settings.log), settings.log_bytes, settings.log_keep, health)
            self._slot_log = stack.enter_context(writer)
        self._start_log("start")

    def decide(self) -> Ints:
        owners = self._cell.decide()
        self._journal.note(owners)
        return owners

    def settle(self, outcomes: bytearray, emissions: bytearray, arrivals: list[Arrival]) -> None:
        cell = self._cell
        slot, ledger = cell.slot, cell.ledger
        self._reported[:] = outcomes + emissions
        with self.lock:
            # Late ones first, so that this slot counts with the age that they leave.
            for source, sent_in, sample, taken_at in arrivals:
                if sent_in != slot and cell.deliver_late(source, sent_in):
                    self._record((slot_log.LATE, source, sent_in))
                if sample is not None:
                    name = self.configuration.names[source]
                    self._feed.offer(name, StoredSample(sent_in, sample, taken_at))
            cell.settle(self._outcomes, self._emissions)
        self.configuration.monitor.observe(slot, ledger.owners, ledger.outcomes)
        self.configuration.unused_grants.observe(ledger.owners, outcomes)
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

    def change(self, configuration: Configuration) -> None:
        """Go on under another configuration. Hold the lock."""
        carry_over(configuration, self.configuration.names, self.configuration.arrays())
        rows = rows_by_name(configuration.names, self.configuration.names)
        configuration.unused_grants.carry_over(self.configuration.unused_grants, rows)
        self.configuration, self._cell = configuration, configuration.cell
        self._follow_caps(time.time())
        self._saved_at = -math.inf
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
        if final:
            self._saved_state = {}  # The writer may still be reading them.
        if final or (not saver.busy and (overdue or not saver.covers(self._scraped_slot))):
            self._saved_at = now
            saved = checkpoint.Checkpoint(
                names=self.configuration.names,
                fingerprint=self.configuration.fingerprint,
                time=time.time() + next_start - now,
                state=self._copy_state(),
                samples=self._feed.samples.copy(),
            )
            saver.save(saved)

    def _copy_state(self) -> Snapshot:
        """Into the last checkpoint's arrays, as fresh memory takes half a short slot to write."""
        copies = {}
        for name, array in self.configuration.arrays().items():
            copy = self._saved_state.get(name)
            if copy is None or (copy.shape, copy.dtype) != (array.shape, array.dtype):
                copy = np.empty_like(array)
            copy[...] = array
            copies[name] = copy
        self._saved_state = copies
        return copies

    def await_checkpoint(self, slot: int) -> None:
        """On a scrape's thread: have the totals up to `slot` saved before they are shown.

        A counter that came back lower after a crash would read as a reset, and so as a burst.
        """
        if self._saver is not None:
            self._scraped_slot = slot
            self._saver.wait_to_cover(slot, _SCRAPE_WAIT_SECONDS)

    def _follow_caps(self, next_start: float) -> None:
        self._journal.adopt(self.configuration, next_start)
        if len(self.configuration.capped) and self._saver is None:
            _log.info("without --checkpoint, a restart forgets what each energy_cap has counted")

    def _record(self, event: Event) -> None:
        if self._slot_log is not None:
            self._slot_log.events.append(event)
            if len(self._slot_log.events) >= _EVENTS_A_RECORD:
                self._slot_log.flush()

    def _start_log(self, cause: slot_log.Cause) -> None:
        if self._slot_log is not None:
            self._slot_log.start(
                cause, self.configuration.record, self.configuration.cell_snapshot()
            )

    def _resume(self, path: Path, slot_seconds: float | None) -> None:
        saved = checkpoint.load_checkpoint(path)
        if saved is None:
            return
        configuration, names = self.configuration, self.configuration.names
        if set(names).isdisjoint(saved.names):
            raise InputError(f"{path}: it was saved for other sources; {checkpoint.FIX}")
        state = saved.state
        if saved.fingerprint == configuration.fingerprint:
            state = configuration.digests | state  # The first release saved no digests.
        news = f"resumed from {path} at slot {state['clock'][0]}"
        if not carry_over(configuration, saved.names, state):
            news += "; the policy or scenario has changed"
        for name, sample in saved.samples.items():
            self._feed.offer(name, sample)
        self.resumed_from = saved.time
        newcomers = rows_by_name(names, saved.names) < 0
        if newcomers.any() and slot_seconds is not None:
            # The downtime is none of theirs, so it is counted now, before they start.
            self._cell.skip(slots := max(math.floor((time.time() - saved.time) / slot_seconds), 0))
            self._cell.begin_anew(newcomers)
            self.resumed_from += slots * slot_seconds
            self.downtime_counted = slots
        _log.info("%s%s", news, describe_change(saved.names, names))
