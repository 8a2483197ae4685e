"""Recomputes a recorded run, and confirms its decisions, ages and totals."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from freshslot.arrays import Ints
from freshslot.errors import FreshslotError, InputError
from freshslot.figures import SourceFigures
from freshslot.protocol.slot_log import Late, Skip, Slot, SlotLog, Start, Wake
from freshslot.runtime.cell import TOTALS, Cell
from freshslot.runtime.policies import NAMES, Policy, PolicyLike, resolve_policy
from freshslot.runtime.schedulers.base import Scheduler
from freshslot.runtime.schedulers.revisions import revision_of
from freshslot.runtime.station.carry_over import rows_by_name
from freshslot.table.file import decode_table


@dataclass(frozen=True)
class Replay:
    """A log in which nothing was found to differ."""

    decisions: int
    slots: int
    """The daemon's count at the end of the log. `sources` are means over as many."""
    sources: tuple[SourceFigures, ...]
    files: int
    runs: int
    swaps: int
    """Reloads: of the table, the scenario or the allow-list."""
    gaps: int
    """Stretches that the daemon could not write."""
    torn: bool
    other_release_decisions: int = 0
    """Those of `decisions` that another release's scheduler made, which are taken as logged."""


def replay(path: str | Path, scheduler: PolicyLike | None = None) -> Replay:
    """Raises FreshslotError at the first decision or total that differs, and InputError.

    A log may come from anywhere, so a user's own `scheduler` is imported only if named here.
    """
    log, stretch = SlotLog(path), None
    decisions = as_logged = 0
    causes: list[str] = []
    for entry in log:
        if isinstance(entry, Start):
            causes.append(entry.cause if causes else "start")
            if stretch is None or not stretch.goes_on_with(entry):
                stretch = _Stretch(entry, scheduler, str(path))
        elif stretch is not None:
            stretch.apply(entry)
            decisions += isinstance(entry, Slot)
            as_logged += isinstance(entry, Slot) and stretch.logged is not None
    if stretch is None:
        raise InputError(f"{path}: it ends before its first record, so there is nothing to replay")
    return Replay(
        decisions=decisions,
        slots=stretch.cell.slot,
        sources=stretch.cell.figures(),
        files=len(log.files),
        runs=causes.count("start"),
        swaps=causes.count("swap"),
        gaps=causes.count("gap"),
        torn=bool(log.torn),
        other_release_decisions=as_logged,
    )


class _LoggedDecisions(Scheduler):
    """Stands in for a scheduler that has changed since the log was written."""

    owners: Ints

    def decide(self, slot: int, ages: Ints) -> Ints:
        return self.owners


class _Stretch:
    """A part of the log under one scenario and one policy."""

    def __init__(self, start: Start, scheduler: PolicyLike | None, label: str) -> None:
        self._label = label
        self._late: list[Late] = []
        revised = start.table is None and start.revision != revision_of(start.policy)
        self.logged = logged = _LoggedDecisions() if revised else None
        if logged is None:
            policy = _policy(start, scheduler, label)
        else:
            policy = Policy(start.policy, factory=lambda _: logged)
        self.cell = Cell(start.scenario, policy)
        try:
            self.cell.restore(start.state)
        except InputError as error:
            raise InputError(f"{label}: {error}; give a log that `freshslot run` wrote") from error

    def goes_on_with(self, start: Start) -> bool:
        """Checks the daemon's totals at `start` against ours, unless slots are missing between."""
        if start.cause in ("start", "gap") or self.cell.slot != start.state["clock"][0]:
            return False
        rows = rows_by_name(self.cell.scenario.names, start.scenario.names)
        for name, meaning in TOTALS.items():
            ours, theirs = getattr(self.cell.ledger, name), start.state[f"ledger.{name}"][rows]
            for source in np.flatnonzero((ours != theirs) & (rows >= 0)):
                raise FreshslotError(
                    f"{self._label}: at slot {self.cell.slot} the daemon had {theirs[source]} as "
                    f"the {meaning} of {self.cell.scenario.names[source]!r}, "
                    f"but the logged outcomes give {ours[source]}"
                )
        # Going on with the same cell also keeps what a user's scheduler has learnt.
        return start.cause != "swap"

    def apply(self, entry: Slot | Skip | Late | Wake) -> None:
        if isinstance(entry, Slot):
            self._confirm_decision(entry)
            for source, sent_in in self._late:
                self.cell.deliver_late(source, sent_in)
            self._late.clear()
            self.cell.settle(entry.outcomes, entry.emissions)
        elif isinstance(entry, Late):
            self._late.append(entry)
        elif isinstance(entry, Skip):
            self.cell.skip(entry.slots)
        else:
            self.cell.wake(entry.source)

    def _confirm_decision(self, entry: Slot) -> None:
        cell, label = self.cell, self._label
        if entry.slot != cell.slot:
            raise FreshslotError(f"{label}: slot {entry.slot} stands where {cell.slot} is due")
        if self.logged is not None:
            self.logged.owners = entry.owners
        owners = cell.decide()
        if not np.array_equal(owners, entry.owners):
            channel = int(np.argmax(owners != entry.owners))
            names = [*map(repr, cell.scenario.names), "nobody"]
            raise FreshslotError(
                f"{label}: in slot {entry.slot} the daemon gave channel {channel} to "
                f"{names[entry.owners[channel]]}, but the replay to {names[owners[channel]]}"
            )


def _policy(start: Start, scheduler: PolicyLike | None, label: str) -> Policy:
    if start.table is not None:
        return Policy(start.policy, table=decode_table(start.table, label))
    if start.policy in NAMES:
        return replace(resolve_policy(start.policy), penalty_weight=start.penalty_weight)
    if scheduler is None:
        raise InputError(
            f"{label}: it was recorded with the scheduler {start.policy!r}; "
            "if you trust that code, name it with --policy"
        )
    return resolve_policy(scheduler)
