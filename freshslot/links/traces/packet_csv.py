"""A CSV file with a row for each packet sent, or a numbered row for each packet received."""

import re
from collections.abc import Iterator

from freshslot.files.delimited import CsvFile
from freshslot.files.quantities import shown
from freshslot.links.traces.counters import Arrival, packets_from_gaps
from freshslot.links.traces.records import UNNAMED, Names, Packets, Trace


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# The headings of each role, the likeliest first.
_SENDER = _words(
    "source src sender node device sensor mote link name from source_id src_id sender_id node_id "
    "device_id sensor_id device_name dev_eui deveui"
)
_RECEIVER = _words("receiver dst destination to receiver_id dst_id")
_CHANNEL = _words("channel ch chan channel_id frequency freq frequency_hz frequency_mhz freq_mhz")
_LOST = _words("lost loss dropped failed")
_OUTCOME = (
    *_words("success delivered received ok ack acked rx_ok crc_ok"),
    *_LOST,
    *_words("outcome result status"),
)
_SEQUENCE = _words(
    "seq sequence sequence_number sequence_no seq_no seq_num seq_nr seq_number seqno seqnum "
    "f_cnt fcnt frame_counter counter packet_number packet_id"
)
TIMES = _words("time timestamp datetime date slot received_at rtt")
_UNUSED = (*TIMES, *_words("rssi snr lqi"))
COLUMNS = frozenset(_SENDER + _RECEIVER + _CHANNEL + _OUTCOME + _SEQUENCE + _UNUSED)

# Spreadsheets write true and false in their user's language.
_YES = _words("1 true t yes y wahr vrai verdadero vero ja oui")
_NO = _words("0 false f no n falsch faux falso nein non")
_ARRIVED = _words("ok success delivered received ack acked")
_MISSED = _words("lost loss fail failed failure dropped missed nack")
_UNKNOWN = ("", *_words("unknown na n/a #n/a nan null none - ?"))
_HEXADECIMAL = re.compile(r"0[xX][0-9a-fA-F]{1,10}")
# A counter has no fraction: three digits after a mark are thousands, and fewer are zeros.
_FORMATTED = re.compile(r"(?:(\d{1,3}(?:[.,'\s]\d{3}){1,3})|\+?(\d{1,12}))(?:[.,]00?)?")


def read_packet_csv(table: CsvFile) -> Trace:
    trace = Trace("per-packet CSV")
    ignored = [key for key in table.columns if key and key not in COLUMNS]
    if table.position(*_OUTCOME) >= 0:
        table.refuse_misspelt([_SENDER, _RECEIVER, _CHANNEL], COLUMNS)
        trace.packets = _outcomes(table, trace.notes)
    elif table.position(*_SEQUENCE) >= 0:
        table.refuse_misspelt([_SENDER, _RECEIVER, _OUTCOME], COLUMNS)
        trace.packets = packets_from_gaps(table.path, _arrivals(table), trace.notes)
        if ignored:
            trace.notes.append(
                f"every row is read as a packet that arrived; if one of {shown(ignored)} "
                "holds the outcome, name that column success"
            )
    else:
        table.refuse_misspelt([_OUTCOME, _SEQUENCE], COLUMNS)
        raise table.error(
            f"no column of {shown(table.headings)} shows losses; "
            "name one success (1 or 0), seq (a packet counter) or pdr (a K7 trace)"
        )
    if ignored and table.position(*_SENDER) < 0:
        trace.notes.append(
            f"all rows are read as one link; if one of {shown(ignored)} holds the sender, "
            "name that column source"
        )
    return trace


def _links(table: CsvFile, names: Names) -> Iterator[tuple[str, str, list[str]]]:
    """Each row's sender, receiver and cells. A column that is absent reads as empty."""
    sender, receiver = table.position(*_SENDER), table.position(*_RECEIVER)
    for cells in table:
        cells.append("")
        if sender >= 0 and not cells[sender]:
            raise ValueError(f"{table.columns[sender]} is empty; name the sender in every row")
        yield (
            names[cells[sender] or UNNAMED],
            cells[receiver] and names[cells[receiver]],
            cells,
        )


def _outcomes(table: CsvFile, notes: list[str]) -> Iterator[Packets]:
    outcome, channel = table.position(*_OUTCOME), table.position(*_CHANNEL)
    sequence, column = table.position(*_SEQUENCE), table.columns[outcome]
    meanings, names = _meanings(inverted=column in _LOST), Names(table.path)
    unknown, any_lost, skips = 0, False, _Skips()
    try:
        for sender, receiver, cells in _links(table, names):
            word = cells[outcome].lower()
            if word not in meanings:
                word = re.sub(r"^([01])[.,]0+$", r"\1", word)
            if word not in meanings:
                raise ValueError(
                    f"{column}: {shown(cells[outcome])} is not the fate of one packet; "
                    "write 1, 0 or nothing, or rename the column if it means something else"
                )
            if not any_lost:
                skips.add(sender, cells[sequence])
            if (delivered := meanings[word]) is None:
                unknown += 1
                continue
            any_lost |= not delivered
            yield Packets(sender, receiver, cells[channel] and names[cells[channel]], delivered, 1)
    except ValueError as error:
        raise table.error(str(error)) from error
    if unknown:
        notes.append(f"rows with no outcome in {column} are left out, not lost: {unknown:,}")
    if skips.seen and not any_lost:
        notes.append(
            f"{column} shows no loss, but {table.columns[sequence]} has gaps; "
            f"remove the column {column} to count them as losses"
        )


def _meanings(inverted: bool) -> dict[str, bool | None]:
    return {
        **dict.fromkeys(_YES, not inverted),
        **dict.fromkeys(_NO, inverted),
        **dict.fromkeys(_ARRIVED, True),
        **dict.fromkeys(_MISSED, False),
        **dict.fromkeys(_UNKNOWN),
    }


class _Skips:
    """Whether numbers are skipped, be they counted for each sender or through the whole file."""

    def __init__(self) -> None:
        self.seen = False
        self._last: dict[str, int] = {}

    def add(self, sender: str, cell: str) -> None:
        if cell.isdecimal():
            number = int(cell)
            previous = self._last.get(sender, number)
            self.seen |= number > previous + 1 and number != self._last[""] + 1
            self._last[sender] = self._last[""] = number


def _arrivals(table: CsvFile) -> Iterator[Arrival]:
    sequence = table.position(*_SEQUENCE)
    try:
        for sender, receiver, cells in _links(table, Names(table.path)):
            yield Arrival(sender, receiver, _counter(cells[sequence], table.columns[sequence]))
    except ValueError as error:
        raise table.error(str(error)) from error


def _counter(cell: str, column: str) -> int:
    if cell.isdecimal() and len(cell) <= 12:
        return int(cell)
    if _HEXADECIMAL.fullmatch(cell):
        return int(cell, 16)
    if match := _FORMATTED.fullmatch(cell):
        return int(re.sub(r"\D", "", match[1] or match[2]))
    raise ValueError(f"{column}: {shown(cell)} is not a packet counter; use whole numbers from 0")
