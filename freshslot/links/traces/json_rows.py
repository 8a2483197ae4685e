"""Rows from JSON records: of a known format, or with roles found as in a table."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from freshslot.links.traces.cells import has_keys, squeezed
from freshslot.links.traces.json_paths import (
    DEEPEST,
    JsonPath,
    Keys,
    Record,
    inner_objects,
    leaves,
    spellings,
)
from freshslot.links.traces.json_quoting import unquoting
from freshslot.links.traces.json_stream import json_objects
from freshslot.links.traces.known_formats import (
    JSON_FORMATS,
    OTHER_EVENTS,
    OTHER_TOPICS,
    PLAIN_JSON,
    RETRANSMISSION,
    TRIMMED_UPLINKS,
    Format,
)
from freshslot.links.traces.log_files import LogFile
from freshslot.links.traces.roles import assign_roles
from freshslot.links.traces.rows import AND, ROW, Row, RowReader, UnrecognisedError, row_role
from freshslot.links.traces.sample import KEYS, NONE, SAMPLE_ROWS, Sample, heading_key
from freshslot.scenario.log_settings import LogSettings

_OTHER_TOPIC = re.compile(OTHER_TOPICS)
_RETRANSMISSION = re.compile(RETRANSMISSION)
_MOST_FIELDS = 400
_COUNTER = ROW.index("counter")


class _Plan(NamedTuple):
    """How to read the records that have one set of keys."""

    format: Format
    paths: list[tuple[int, str, JsonPath]]
    skips: list[tuple[JsonPath, re.Pattern[str]]]
    absent_counter: str


class JsonRows(RowReader):
    def __init__(self, formats: Sequence[Format], settings: LogSettings) -> None:
        super().__init__(formats[0].name)
        self.any_gateway = True
        self._formats = formats
        self._settings = settings
        self._chosen: dict[str, Keys] = {}
        """Paths that take the place of the format's. An empty one turns its role off."""
        self._plan = lru_cache(maxsize=256)(self._make_plan)
        self._is_matched = self._retransmitted = self._is_unquoted = False

    def choose(self, paths: dict[str, Keys]) -> None:
        self._chosen = paths
        self._plan.cache_clear()
        self.fields.clear()
        self.fields.update({role: ".".join(keys) for role, keys in paths.items() if keys})

    def rows(self, file: LogFile) -> Iterator[Row]:
        unquote = unquoting(file.head)
        self._is_unquoted = unquote is not None
        pieces = map(unquote, file.lines()) if unquote else file.pieces()
        for line, topic, item in json_objects(pieces, self._on_damage):
            self.line = line
            for record, plan in self.records(item, topic):
                if row := self._row(record, plan):
                    yield row

    def records(self, item: Record, topic: str = "", depth: int = 0) -> list[tuple[Record, _Plan]]:
        """The item if it is a packet's record, or else those that it wraps."""
        topic = item.get("topic") or item.get("_topic") or topic
        if plan := self._plan(tuple(item)):
            is_other = topic and plan.format.has and _OTHER_TOPIC.search(str(topic)[-20:])
            return [] if is_other else [(item, plan)]
        code = item.get("code") or item.get("type")
        if code and not self._retransmitted and _RETRANSMISSION.match(str(code)):
            self._retransmitted = True
            self.notes.append(
                "the server dropped repeats of frames, as under NbTrans above 1, so one "
                "transmission succeeds less often than a frame does; measure with NbTrans = 1"
            )
        inner = inner_objects(item) if depth < DEEPEST else ()
        return [found for each in inner for found in self.records(each, topic, depth + 1)]

    def _row(self, record: Record, plan: _Plan) -> Row | None:
        for path, skipped in plan.skips:
            if any(map(skipped.fullmatch, path.texts(record))):
                return None
        row = [""] * len(ROW)
        for index, role, path in plan.paths:
            if role == "receiver":
                text = AND.join(filter(None, [row[index], *path.texts(record)]))
            elif row[index]:
                continue
            else:
                text = path.text(record)
            if text:
                row[index] = text
                if role not in self.fields:
                    self.fields[role] = str(path)
        row[_COUNTER] = row[_COUNTER] or plan.absent_counter
        return row

    def _make_plan(self, keys: Keys) -> _Plan | None:
        present = spellings(keys)
        for known in self._formats:
            if known.has and not has_keys(present, known.has):
                continue
            if any(squeezed(key) in present for key in known.lacks.split()):
                continue
            paths = [
                (ROW.index(row_role(role)), role, JsonPath([present[squeezed(first)], *rest]))
                for role, (first, *rest) in self._paths(known)
                if squeezed(first) in present
            ]
            if not (known.has or any(role == self._key_role() for _, role, _ in paths)):
                continue
            skips = [
                (JsonPath(key.split(".")), re.compile(value, re.IGNORECASE))
                for key, value in known.skips.items()
            ]
            if not self._is_matched:
                self.format, self._is_matched = known.name, True
            zero = known.omits_zero and "counter" not in self._changed(known)
            return _Plan(known, paths, skips, "0" if zero else "")
        return None

    def _key_role(self) -> str:
        return next(
            role for role in ("delivered", "lost", "counter", "time") if role in self._chosen
        )

    def _changed(self, known: Format) -> set[str]:
        return {
            role
            for role, keys in self._chosen.items()
            if squeezed("".join(keys)) not in map(squeezed, known.fields.get(role, "-").split())
        }

    def _paths(self, known: Format) -> Iterator[tuple[str, Sequence[str]]]:
        changed = self._changed(known)
        dropped = {*self._chosen, *(["identity"] * ("source" in changed))}
        if "counter" in changed:
            dropped.add("session")
        if self._settings.receiver is None:
            dropped.add("receiver")
        yield from ((role, keys) for role, keys in self._chosen.items() if keys)
        for role, paths in known.fields.items():
            if role not in dropped:
                yield from ((role, path.split(".")) for path in paths.split())

    def _on_damage(self, line: int, prefix: str, cause: str | None) -> None:
        self.line = line
        if cause:
            # A program's own lines may quote the start of an event.
            is_quoted = self._is_unquoted or " " in prefix.strip()
            self.leave_out(f"this is not JSON ({cause}); repair or remove it", foreign=is_quoted)
        else:
            # A log that is still being written may end in the middle of a record.
            self.notes.append(
                f"in {self.path.name}, the record from line {line} is truncated, and was left out"
            )


def head_objects(file: LogFile) -> list[tuple[str, Record]]:
    """The first objects of a file, each after its topic."""
    found = json_objects([file.head], lambda *_: None, is_sample=True)
    return [(topic, item) for _, topic, item in islice(found, SAMPLE_ROWS)]


def known_json(objects: list[tuple[str, Record]], settings: LogSettings) -> JsonRows | None:
    """A reader, if the objects hold uplinks of a known format. Raises ValueError."""
    for formats in (JSON_FORMATS, (TRIMMED_UPLINKS,)):
        reader = JsonRows(formats, settings)
        found = [each for topic, item in objects for each in reader.records(item, topic)]
        if found:
            break
    else:
        return None
    known = found[0][1].format
    reader = JsonRows(formats, settings)
    reader.format = known.name
    reader.notes += filter(None, [known.note])
    if settings.named:
        sample, paths = _sample([record for record, _ in found], objects, settings.named.values())
        columns = {role: sample.find(role, name) for role, name in settings.named.items()}
        reader.choose({role: () if at == NONE else paths[at] for role, at in columns.items()})
        if columns.get("receiver", NONE) != NONE:
            reader.any_gateway = columns["receiver"] in sample.in_lists
    if "counter" not in settings.named and settings.period is None:
        reader.fields["counter"] = known.fields["counter"]
    return reader


def other_json(objects: list[tuple[str, Record]], settings: LogSettings) -> JsonRows:
    """Takes the records' fields for the columns of a table. Raises ValueError."""
    if not settings.named and any(
        has_keys(spellings(tuple(item)), OTHER_EVENTS) for _, item in objects
    ):
        raise UnrecognisedError("none of its events is an uplink; export those too")
    sample, paths = _sample(
        [record for _, item in objects for record in _items(item, settings)],
        objects,
        settings.named.values(),
    )
    roles = assign_roles(sample, settings)
    reader = JsonRows([replace(PLAIN_JSON, skips=roles.skips)], settings)
    reader.choose({role: paths[column] for role, column in roles.columns.items()})
    reader.notes += roles.notes
    reader.any_gateway = roles.any_gateway
    return reader


def _items(item: Record, settings: LogSettings, depth: int = 0) -> list[Record]:
    """The records of a wrapper such as {"packets": [...]}, or else the item itself.

    A record may hold a list too, as of its gateways or hops, but then it has fields of its own.
    """
    if depth == DEEPEST or any(heading_key(key) in KEYS["counter"] for key in item):
        return [item]
    lists = [value for value in item.values() if isinstance(value, list)]
    items = [each for each in max(lists, key=len, default=[]) if isinstance(each, dict)]
    is_named = not item.keys().isdisjoint(settings.named.values())
    if items and not is_named and (len(items) > len(item) or len(item) == 1):
        return [record for each in items for record in _items(each, settings, depth + 1)]
    inner = list(inner_objects(item))
    if len(inner) == len(item) > 2 and len({tuple(each) for each in inner}) <= len(inner) / 2:
        return inner  # Records by their keys, as Firebase exports them.
    if len(inner) == len(item) == 1 and len(found := _items(inner[0], settings, depth + 1)) > 1:
        return found
    return [item]


def _sample(
    records: list[Record], objects: list[tuple[str, Record]], named: Iterable[str]
) -> tuple[Sample, list[Keys]]:
    records = records[:SAMPLE_ROWS]
    listed = dict(leaf for record in records for leaf in leaves(record))
    keys = list(listed)[:_MOST_FIELDS]
    indexed = (tuple(name.split(".")) for name in named if re.search(r"\.\d+(\.|$)", name))
    keys += [each for each in indexed if any(map(JsonPath(each).text, records))]
    paths = [JsonPath(each) for each in keys]
    rows = [[path.text(record) for path in paths] for record in records]
    sample = Sample([".".join(each) for each in keys], rows, is_table=False)
    sample.in_lists = {column for column, each in enumerate(keys) if listed.get(each)}
    sample.wrappers = {key for _, item in objects for key in item}
    return sample, keys
