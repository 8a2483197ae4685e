"""Recomputes a recorded run, and confirms each decision."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from freshslot.errors import FreshslotError, InputError
from freshslot.figures import SourceFigures
from freshslot.protocol.slot_log import Late, Skip, Slot, SlotLog, Start, Wake
from freshslot.runtime.cell import Cell
from freshslot.runtime.policies import NAMES, Policy, PolicyLike, resolve_policy
from freshslot.table.file import decode_table


@dataclass(frozen=True)
class Replay:
    """A log whose every decision was confirmed."""

    decisions: int
    slots: int
    """The daemon's count at the end of the log. `sources` are means over as many."""
    sources: tuple[SourceFigures, ...]
    files: int
    runs: int
    swaps: int
    gaps: int
    """Stretches that the daemon could not write."""
    torn: bool


def replay(path: str | Path, scheduler: PolicyLike | None = None) -> Replay:
    """Raises FreshslotError at the first decision that differs, and InputError.

    A log may come from anywhere, so a user's own `scheduler` is imported only if named here.
    """
    log, cell, decisions = SlotLog(path), None, 0
    causes: list[str] = []
    late: list[Late] = []
    for entry in log:
        if isinstance(entry, Start):
            causes.append(entry.cause if causes else "start")
            cell = _begin(entry, cell, scheduler, str(path))
            late.clear()
        elif isinstance(entry, Late):
            late.append(entry)
        elif cell is not None:
            _apply(entry, late, cell, str(path))
            decisions += isinstance(entry, Slot)
    if cell is None:
        raise InputError(f"{path}: it ends before its first record, so there is nothing to replay")
    runs, swaps, gaps = (causes.count(cause) for cause in ("start", "swap", "gap"))
    return Replay(
        decisions, cell.slot, cell.figures(), len(log.files), runs, swaps, gaps, bool(log.torn)
    )


def _begin(start: Start, before: Cell | None, scheduler: PolicyLike | None, label: str) -> Cell:
    # Going on with the same cell also keeps what a user's scheduler has learnt.
    if before is not None and start.cause == "rotation" and before.slot == start.state["clock"][0]:
        return before
    cell = Cell(start.scenario, _policy(start, scheduler, label))
    try:
        cell.restore(start.state)
    except InputError as error:
        raise InputError(f"{label}: {error}; replay it with the version that wrote it") from error
    return cell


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


def _apply(entry: Slot | Skip | Wake, late: list[Late], cell: Cell, label: str) -> None:
    if isinstance(entry, Slot):
        if entry.slot != cell.slot:
            raise FreshslotError(f"{label}: slot {entry.slot} stands where {cell.slot} is due")
        owners = cell.decide()
        if not np.array_equal(owners, entry.owners):
            channel = int(np.argmax(owners != entry.owners))
            names = [*map(repr, cell.scenario.names), "nobody"]
            raise FreshslotError(
                f"{label}: in slot {entry.slot} the daemon gave channel {channel} to "
                f"{names[entry.owners[channel]]}, but the replay to {names[owners[channel]]}"
            )
        for source, sent_in in late:
            cell.deliver_late(source, sent_in)
        late.clear()
        cell.settle(entry.outcomes, entry.emissions)
    elif isinstance(entry, Skip):
        cell.skip(entry.slots)
    else:
        cell.wake(entry.source)
