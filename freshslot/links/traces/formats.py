"""Opens a trace, telling its format from its content."""

from itertools import chain, islice
from pathlib import Path

from freshslot.errors import InputError
from freshslot.files.delimited import CsvFile
from freshslot.files.text import read_lines
from freshslot.limits import MAX_TITLE_LINES, MAX_TRACE_BYTES
from freshslot.links.traces import chirpstack, k7, logged, packet_csv
from freshslot.links.traces.records import Trace
from freshslot.protocol.slot_log import is_slot_log


def open_trace(path: Path, receiver: str | None = None, last: int | None = None) -> Trace:
    """Raises InputError, here or while the trace is read.

    Only a ChirpStack log needs `receiver`, a gateway. Other traces name one in each record.
    Only a slot log takes `last`, the number of its newest slots to read.
    """
    if is_slot_log(path):
        return logged.read_slot_log(path, last)
    rest = read_lines(path, MAX_TRACE_BYTES)
    head = list(islice(rest, MAX_TITLE_LINES))
    lines = chain(head, rest)
    if last is not None:
        raise InputError(f"{path}: --last is for a slot log, and this is none; leave it out")
    if any(map(chirpstack.SIGNATURE.search, head)):
        return chirpstack.read_chirpstack(path, lines, receiver)
    table = CsvFile(path, lines, packet_csv.COLUMNS.union(k7.COLUMNS), packet_csv.TIMES)
    if "pdr" in table.columns:
        return k7.read_k7(table, head)
    if table.columns:
        return packet_csv.read_packet_csv(table)
    what = "its format is not recognised" if any(map(str.strip, head)) else "it is empty"
    raise InputError(
        f"{path}: {what}; give a K7 trace, a ChirpStack log, a slot log, "
        "or a CSV file with a header and a column named success or seq"
    )
