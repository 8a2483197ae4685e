"""Turns rows of roles into packets: by their outcomes, their counters or their times."""

import base64
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, islice, pairwise
from math import nan
from pathlib import Path
from zlib import crc32

from freshslot.errors import InputError
from freshslot.files.quantities import shown
from freshslot.limits import MAX_NAME_LENGTH
from freshslot.links.traces.arrivals import ArrivalStore, LinkArrivals
from freshslot.links.traces.cells import Meanings, parse_counter
from freshslot.links.traces.clock import Clock, usual_interval
from freshslot.links.traces.gaps import packets_from_gaps
from freshslot.links.traces.records import (
    UNNAMED,
    Link,
    Names,
    Packets,
    Route,
    Trace,
    folded,
    listed,
)
from freshslot.links.traces.rows import AND, ROW, Row, RowReader
from freshslot.links.traces.sample import SAMPLE_ROWS, Sample, Skips
from freshslot.scenario.log_settings import LogSettings

_RECURRING = 3
_BASE64_EUI = re.compile(r"[A-Za-z0-9+/]{11}=")


def read_packets(
    label: str, reader: RowReader, rows: Iterable[Row], settings: LogSettings
) -> Trace:
    """Raises InputError, here or while the trace is read."""
    trace = Trace(reader.format, notes=reader.notes, fields=reader.fields)
    links = _Links(label, reader, settings.receiver)
    if "delivered" in reader.fields or "lost" in reader.fields:
        if settings.step or settings.max_gap:
            raise InputError(
                f"{label}: --step and --max-gap are for gaps, and this log has outcomes; "
                "leave them out, or name a counter with --field"
            )
        trace.packets = _outcomes(reader, rows, links, trace, settings.period)
    else:
        trace.packets = chain.from_iterable(_arrivals(reader, rows, links, trace, settings))
    return trace


class _Links:
    """Maps a row's link to its sender, receiver and channel. Raises ValueError.

    It is None for a frame that only other gateways heard. A device keeps the first name that it
    has in the log, and two never share one.
    """

    def __init__(self, label: str, reader: RowReader, receiver: str | None) -> None:
        self.label, self._reader, self._receiver = label, reader, receiver
        self._names = Names(Path(label))
        self._by_identity: dict[str, str] = {}
        self._taken: set[str] = set()
        self._labels: dict[str, str] = {}
        """The first label of each device, which may come after its first rows."""
        self._gateways: set[str] = set()
        self._is_heard = False

    def find(self, source: str, identity: str, receiver: str, channel: str) -> Route | None:
        if not self._reader.any_gateway:
            receiver = receiver and self._names[receiver]
        elif self._receiver:
            heard_by = {_identifier(name) for name in receiver.split(AND) if name}
            self._gateways.update(filter(str.isprintable, heard_by))
            if _identifier(self._receiver) not in heard_by:
                return None
            receiver, self._is_heard = self._receiver, True
        else:
            receiver = ""
        sender = self._sender(source, _identifier(identity))
        return sender, receiver, channel and self._names[channel]

    def _sender(self, label: str, identity: str) -> str:
        if not identity:
            fields = self._reader.fields
            if not label and (column := fields.get("source") or fields.get("identity")):
                raise ValueError(f"{column} is empty; name the sender in every row")
            return self._names[label or UNNAMED]
        if label.isprintable() and 0 < len(label) <= MAX_NAME_LENGTH:
            self._labels.setdefault(identity, label)
        if identity not in self._by_identity:
            name = self._names[label or identity]
            if name in self._taken:
                name = self._names[f"{name[:100]}-{identity}"]
            self._by_identity[identity] = name
            self._taken.add(name)
        return self._by_identity[identity]

    def late_names(self) -> dict[str, str]:
        """For the devices that are called by their identity, though the log later names them."""
        late = {
            name: self._names[self._labels[identity]]
            for identity, name in self._by_identity.items()
            if folded(name) == identity and identity in self._labels
        }
        uses = Counter([*late.values(), *self._taken])
        return {old: new for old, new in late.items() if uses[new] == 1}

    def finish(self, sound: int) -> None:
        """Raises InputError."""
        reader = self._reader
        reader.check_omissions(sound)
        if reader.any_gateway and self._receiver and not self._is_heard:
            choice = f"use one of {listed(self._gateways)}, or " if self._gateways else ""
            raise InputError(
                f"{self.label}: no uplink came by gateway {shown(self._receiver)}; "
                f"{choice}name none"
            )
        if reader.any_gateway and not self._receiver and "receiver" in reader.fields:
            reader.fields["receiver"] += " (any)"
        if identity := reader.fields.pop("identity", None):
            reader.fields.setdefault("source", identity)


def _identifier(text: str) -> str:
    """An EUI in hexadecimal, which the protobuf marshaler of ChirpStack v3 writes as base64."""
    return base64.b64decode(text).hex() if _BASE64_EUI.fullmatch(text) else folded(text)


def _outcomes(
    reader: RowReader, rows: Iterable[Row], links: _Links, trace: Trace, period: float | None
) -> Iterator[Packets]:
    role = "delivered" if "delivered" in reader.fields else "lost"
    column = reader.fields[role]
    fates, validity = Meanings(column, role), _validity(reader)
    clock, skips = Clock(reader.time_unit), Skips()
    times: dict[Link, list[float]] = defaultdict(list)
    sound = unknown = invalid = 0
    words: Counter[str] = Counter()
    is_flawless = True

    @lru_cache(maxsize=2**14)
    def packet_of(source: str, identity: str, to: str, channel: str, fate: str) -> Packets | None:
        """Of no packets if the outcome is unknown."""
        delivered, link = fates[fate], links.find(source, identity, to, channel)
        return link and Packets(*link, bool(delivered), int(delivered is not None))

    for source, identity, receiver, channel, counter, outcome, time, day, _, valid, _ in rows:
        try:
            if valid and validity[valid] is False:
                invalid += 1
                continue
            packet = packet_of(source, identity, receiver, channel, outcome)
        except ValueError as error:
            reader.leave_out(error)
            # A word that recurs is no damage, and leaving out a kind of failure flatters the link.
            if not fates.knows(outcome):
                words[outcome[:40]] += 1
                if words[outcome[:40]] == _RECURRING:
                    raise InputError(f"{reader.path}: line {reader.line}: {error}") from error
            continue
        sound += 1
        if packet is None:
            continue
        if counter and (is_flawless or sound <= SAMPLE_ROWS):
            is_flawless &= packet.delivered
            skips.add((source, receiver), counter)
        if sound <= SAMPLE_ROWS:
            times[packet[:2]].append(clock.seconds(f"{day} {time}" if day else time))
        if packet.number:
            yield packet
        else:
            unknown += 1
    links.finish(sound + invalid)
    for each, moments in times.items():
        usual = usual_interval([b - a for a, b in pairwise(moments) if b >= a])
        if usual := period or (usual if clock.has_unit else 0):
            trace.periods[each] = usual
    if period:
        trace.notes.append(f"{column} shows the losses, so --period only says how often packets go")
    if unknown:
        trace.notes.append(f"rows with no outcome in {column} are left out, not lost: {unknown:,}")
    _note_invalid(reader, invalid)
    counter = reader.fields.pop("counter", "")
    if skips.gaps:
        trace.notes.append(
            f"the losses are read from {column}, but {counter} has gaps too; "
            f"if every row arrived, give only --field {shlex.quote(f'counter={counter}')}"
        )


def _arrivals(
    reader: RowReader, rows: Iterable[Row], links: _Links, trace: Trace, settings: LogSettings
) -> Iterator[list[Packets]]:
    """Reads the whole log first, as a link's order, step and wrap show only in all of it."""
    by_time = settings.period is not None and "counter" not in reader.fields
    validity, clock = _validity(reader), Clock(reader.time_unit)
    sound = blank = invalid = 0

    @lru_cache(maxsize=2**14)
    def arrivals_of(source: str, identity: str, to: str, channel: str) -> LinkArrivals | None:
        link = links.find(source, identity, to, channel)
        return link and store.link(link)

    if "channel" in reader.fields:
        rows = _without_hopping(reader, iter(rows))
    with ArrivalStore() as store:
        for source, identity, to, channel, counter, lost, time, day, session, valid, sent in rows:
            try:
                if valid and validity[valid] is False:
                    invalid += 1
                    continue
                if not (time if by_time else counter) or (by_time and lost):
                    blank += not lost
                    continue
                seconds = clock.seconds(f"{day} {time}" if day else time) if time else nan
                if counter.isdecimal() and len(counter) < 12:
                    number: int | None = int(counter)
                else:
                    number = 0 if by_time else parse_counter(counter)
                if number is None or (by_time and seconds != seconds):
                    raise _unreadable(reader, time if by_time else counter, by_time)
                arrivals = arrivals_of(source, identity, to, channel)
            except ValueError as error:
                reader.leave_out(error)
                continue
            sound += 1
            if arrivals:
                code = crc32(session.encode(errors="replace")) + 1 if session else 0
                arrivals.add(number, seconds, -code if lost else code)
                if sent:
                    arrivals.transmissions = max(arrivals.transmissions, parse_counter(sent) or 1)
        links.finish(sound + blank + invalid)
        trace.format, names = reader.format, links.late_names()
        store.links = {(names.get(s, s), to, c): each for (s, to, c), each in store.links.items()}
        if by_time:
            for role in ("counter", "session"):
                reader.fields.pop(role, None)
        elif settings.period:
            trace.notes.append("the counter shows the losses, so --period only says how often")
        what = "time" if by_time else "counter"
        if blank and not sound:
            fix = "check its group" if settings.pattern else f"name it with --field {what}=NAME"
            raise InputError(f"{links.label}: no row has a {what}; {fix}")
        if blank:
            trace.notes.append(f"rows with no {what} are no packets, and are left out: {blank:,}")
        _note_invalid(reader, invalid)
        yield from packets_from_gaps(links.label, store, trace, settings, by_time)
    if not (clock.has_unit or settings.period):
        trace.periods.clear()


def _without_hopping(reader: RowReader, rows: Iterator[Row]) -> Iterator[Row]:
    """A gap has no channel, unless each channel has a count of its own."""
    first = [(reader.path, reader.line, list(row)) for row in islice(rows, SAMPLE_ROWS)]
    sample = Sample(list(ROW), [row for _, _, row in first])
    channel, counter = ROW.index("channel"), ROW.index("counter")
    apart, whole = (sample.steps(counter, range(end)) for end in (channel + 1, channel))
    hops = not whole.changes or apart.share(1, 1) < 0.95 * whole.share(1, 1)

    def again() -> Iterator[Row]:
        for path, line, row in first:
            reader.path, reader.line = path, line
            yield row

    for row in chain(again(), rows):
        yield [*row[:channel], "", *row[channel + 1 :]] if hops else row
    if hops:
        reader.notes.append(
            f"the channel ({reader.fields.pop('channel')}) is unused: the packets go on across "
            "channels, so the channel of a lost one is unknown"
        )


def _unreadable(reader: RowReader, cell: str, by_time: bool) -> ValueError:
    if by_time:
        return ValueError(
            f"{reader.fields['time']}: {shown(cell)} is not a time; "
            "write it as 2025-03-11 08:00:00, or in seconds"
        )
    return ValueError(
        f"{reader.fields['counter']}: {shown(cell)} is not a packet counter; "
        "use whole numbers from 0"
    )


def _validity(reader: RowReader) -> Meanings:
    role = "damaged" if "damaged" in reader.fields else "valid"
    return Meanings(reader.fields.get(role, ""), role)


def _note_invalid(reader: RowReader, count: int) -> None:
    if count:
        column = reader.fields.get("valid") or reader.fields["damaged"]
        reader.notes.append(f"frames that {column} marks as damaged are left out: {count:,}")
