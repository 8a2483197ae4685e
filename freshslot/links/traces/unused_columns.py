"""Columns without a role are ignored, so these checks say when one of them may deserve one."""

from collections.abc import Collection

from freshslot.files.delimited import likely_slip, plain_key
from freshslot.files.quantities import shown
from freshslot.links.traces.sample import NONE, Sample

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
        # InfluxDB has an empty column result.
        for column in [] if "table" in sample.keys else sample.empty("outcome"):
            notes.append(f"{sample.name(column)} is empty in the first rows, so it is unused")
    if "source" not in settled:
        whole = [column for column in unused if "." not in sample.values(column)[0][-4:]]
        if names := [sample.name(column) for column in sample.empty("source") + whole]:
            notes.append(
                f"all rows are read as one link; if one of {shown(names)} holds the sender, "
                "give --field source=NAME"
            )
    return notes


def _is_flag(sample: Sample, column: int) -> bool:
    is_binary = len(set(sample.values(column))) < 4 and sample.holds(column, "delivered")
    return is_binary and {True, False} <= set(sample.flags(column, "delivered"))
