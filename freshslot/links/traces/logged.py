"""The daemon's slot log as a trace: a packet for each grant whose outcome was reported."""

from collections.abc import Iterator, Sequence
from math import inf
from pathlib import Path

from freshslot.links.traces.records import BREAK, Packets, Trace, listed
from freshslot.outcomes import DELIVERED, LOST, UNKNOWN
from freshslot.protocol.slot_log import Slot, SlotLog, Start
from freshslot.table.entries import NOBODY


def read_slot_log(paths: Sequence[Path], last: int | None) -> Trace:
    """With `last`, only so many of the newest slots count."""
    trace, log = Trace("slot log"), SlotLog(paths[0])
    # Each log brings its rotated files, which may have been named as well.
    logs = [SlotLog(path).files for path in paths]
    rotated = {file for files in logs for file in files[:-1]}
    log.files = [file for files in logs if files[-1] not in rotated for file in files]
    trace.packets = _packets(log, trace, 0 if last is None else _keep_newest(log, last))
    return trace


def _keep_newest(log: SlotLog, slots: int) -> int:
    """Drop the files that are too old. Returns how many slots of the rest are too old as well."""
    files, found = log.files, 0
    kept: list[Path] = []
    while files and found < slots:
        log.files = [files.pop()]
        found += sum(isinstance(entry, Slot) for entry in log)
        kept = log.files + kept
    log.files, log.torn = kept, []
    return max(0, found - slots)


def _packets(log: SlotLog, trace: Trace, too_old: int) -> Iterator[Packets]:
    names: list[str] = []
    last_slot: dict[str, float] = {}
    unknown = 0
    for entry in log:
        if isinstance(entry, Start):
            trace.scenario, names = entry.scenario, entry.scenario.names
            if entry.cause == "start":
                last_slot = dict.fromkeys(last_slot, inf)
        elif isinstance(entry, Slot) and too_old:
            too_old -= 1
        elif isinstance(entry, Slot):
            grants = zip(entry.owners.tolist(), entry.outcomes.tolist(), strict=True)
            for channel, (owner, outcome) in enumerate(grants):
                if owner != NOBODY and outcome in (DELIVERED, LOST):
                    name = names[owner]
                    after = int(max(entry.slot - last_slot.get(name, inf), BREAK))
                    last_slot[name] = entry.slot
                    yield Packets(name, "", str(channel), outcome == DELIVERED, 1, after)
                else:
                    unknown += owner != NOBODY and outcome == UNKNOWN
    if unknown:
        trace.notes.append(f"grants with no report are left out, not lost: {unknown:,}")
    if unmeasured := set(names) - last_slot.keys():
        trace.notes.append(f"no outcome was reported for {listed(unmeasured)}")
    trace.notes += [f"{path} ends within a record, which was left out" for path in log.torn]
