"""Columns without a role are ignored, so these checks say when one of them may deserve one."""

import re
from collections.abc import Collection

from freshslot.files.delimited import likely_slip, plain_key
from freshslot.files.quantities import shown
from freshslot.links.traces.records import listed
from freshslot.links.traces.sample import FEWEST_STEPS, NONE, Sample

_NOTABLE_BLANKS = 0.01
_OPEN_TO_SLIPS = {
    "source": ("source", "sender", "node", "node_id", "device", "device_id", "sensor"),
    "receiver": ("receiver", "destination"),
    "channel": ("channel", "frequency"),
    "delivered": ("success", "delivered", "received", "outcome", "status", "result"),
    "counter": ("seq", "sequence", "counter", "fcnt"),
}


def refuse_slips(sample: Sample, used: Collection[int], roles: Collection[str]) -> None:
    """Raises ValueError for a heading that looks like a misspelling of one for these `roles`."""
    for column in sample.unknown():
        for role in () if column in used else sorted(roles):
            meant = likely_slip(plain_key(sample.headings[column]), _OPEN_TO_SLIPS[role])
            if meant and (role not in ("delivered", "counter") or sample.holds(column, role)):
                raise ValueError(
                    f"unknown column {shown(sample.headings[column])}; did you mean {meant}? "
                    f"Give {sample.option(role, column)} if so, "
                    f"and {sample.option(role, NONE)} if not"
                )


def unused_notes(sample: Sample, used: Collection[int], settled: Collection[str]) -> list[str]:
    """`settled` are the roles that are filled or not wanted. Raises ValueError for a slip."""
    refuse_slips(sample, used, _OPEN_TO_SLIPS.keys() - settled)
    unused, notes = [column for column in sample.unknown() if column not in used], []
    if "delivered" not in settled:
        # A LoRaWAN header has several bits, and none of them is the outcome.
        flags = [] if sample.headed("lorawan") else [at for at in unused if _is_flag(sample, at)]
        for column in flags[:1]:
            notes.append(
                f"every row is read as a packet that arrived; if {sample.name(column)} holds the "
                f"outcome, name that column success or give {sample.option('delivered', column)}, "
                f"and if it marks sound frames, give {sample.option('valid', column)}"
            )
        for column in sample.headed("signal")[:1]:
            if (blank := _blank_share(sample, column, used)) > _NOTABLE_BLANKS:
                notes.append(
                    f"every row is read as a packet that arrived, but {blank:.0%} of the first "
                    f"have no {sample.name(column)}; if those stand for lost packets, remove them"
                )
        # InfluxDB has an empty column result.
        for column in [] if "table" in sample.keys else sample.empty("outcome"):
            notes.append(f"{sample.name(column)} is empty in the first rows, so it is unused")
    if "source" not in settled:
        likely = [column for column in unused if _may_name_senders(sample, column)]
        if names := [sample.name(column) for column in sample.empty("source") + likely]:
            notes.append(
                f"all rows are read as one link; if one of these holds the sender, give "
                f"--field source=NAME: {listed(names)}"
            )
    return notes


def _may_name_senders(sample: Sample, column: int) -> bool:
    """Not if it holds fractions, dates, or a new value in nearly every row."""
    values = sample.values(column)
    is_varied = len(set(values)) > max(FEWEST_STEPS, len(values) / 2)
    return not (is_varied or re.search(r"\..{0,3}$|^\d{4}-\d\d-\d\d", values[0]))


def _blank_share(sample: Sample, column: int, used: Collection[int]) -> float:
    cells = [row[column] for row in sample.rows if all(row[at] for at in used)]
    return sum(not re.search(r"\d", cell) for cell in cells) / max(len(cells), 1)


def _is_flag(sample: Sample, column: int) -> bool:
    is_binary = len(set(sample.values(column))) < 4 and sample.holds(column, "delivered")
    return is_binary and {True, False} <= set(sample.flags(column, "delivered"))
