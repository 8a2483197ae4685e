"""Builds a Scenario from plain data, and turns whatever is wrong with it into one line."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from freshslot.errors import InputError
from freshslot.files.delimited import plain_key
from freshslot.files.quantities import shown
from freshslot.files.text import LegacyText
from freshslot.limits import MAX_SOURCES
from freshslot.scenario.model import VERSION, AgeCost, Scenario, Source, TraceReplay
from freshslot.scenario.source_list import read_source_list
from freshslot.scenario.values import Notation, is_list, reader_of, slot_seconds

Model = TypeVar("Model", bound=BaseModel)

_EXAMPLES = {
    "channels": "a line such as channels = 2 above the first table",
    "sources": 'a [[sources]] table, or sources = "nodes.csv"',
}
_RANGES = {
    "greater_than": "is too small; use more than {gt:,.15g}",
    "greater_than_equal": "is too small; use {ge:,.15g} or more",
    "less_than": "is too large; use less than {lt:,.15g}",
    "less_than_equal": "is above the limit; use {le:,.15g} or less",
    "too_short": "is empty; give at least {min_length}",
    "too_long": "is above the limit; give at most {max_length:,} items",
    "string_too_short": "is empty; give it a value",
    "string_too_long": "is above the limit; use at most {max_length} characters",
    "literal_error": "is not known; use {expected}",
}


@dataclass(frozen=True)
class _Place:
    """Where in which file a value stands."""

    label: str
    notation: Notation
    legacy: LegacyText

    def inside(self, part: str) -> "_Place":
        return _Place(f"{self.label}: {part}", self.notation, self.legacy)

    def error(self, problem: object) -> InputError:
        return InputError(f"{self.label}: {problem}")


def parse_scenario(document: Mapping[str, Any], path: str | Path | None = None) -> Scenario:
    """Build a scenario from the keys of a scenario file, in any form that a file may use.

    `path` is named in errors and is the base of relative paths. Raises InputError.
    """
    label = Path(path or "scenario")
    place = _Place(str(label), Notation(), LegacyText(label))
    _refuse_newer(document, place)
    fields = _known_keys(Scenario, document, place)
    if "slot" in fields:
        try:
            place = replace(place, notation=Notation(slot_seconds(fields["slot"])))
        except ValueError as error:
            raise place.error(f"slot: {error}") from error
    if isinstance(fields.get("sources"), str | Path):
        fields["sources"] = _listed_sources(label.parent, str(fields["sources"]), place)
    scenario = _build(Scenario, fields, place)
    return scenario.model_copy(update={"path": Path(path)}) if path else scenario


def parse_trace(keys: Mapping[str, object], label: str) -> TraceReplay:
    """The keys of a `[trace]` table, which `fit` takes as options. Raises InputError."""
    return _build(TraceReplay, keys, _Place(label, Notation(), LegacyText(Path(label))))


def named_files(document: Mapping[str, Any], path: Path) -> list[Path]:
    """The source list and the trace that the scenario at `path` names. Raises InputError."""
    place = _Place(str(path), Notation(), LegacyText(path))
    fields = _known_keys(Scenario, document, place)
    trace = _known_keys(TraceReplay, fields.get("trace", {}), place.inside("trace"))
    files = trace.get("file")
    names = (fields.get("sources"), *(files if isinstance(files, list) else [files]))
    try:
        return [_beside(path.parent, name, place) for name in names if isinstance(name, str)]
    except ValueError as error:
        raise place.error(error) from error


def _beside(folder: Path, name: str, place: _Place) -> Path:
    # A path written on Windows must work on a gateway too.
    return folder / place.legacy.settle(name).strip().replace("\\", "/")


def _refuse_newer(document: object, place: _Place) -> None:
    # Before any other check, as a newer version may have keys that look like typos here.
    version = document.get("version") if isinstance(document, Mapping) else None
    if isinstance(version, int) and version > VERSION:
        raise place.error(
            f"version {shown(version)} is newer than this freshslot reads ({VERSION}); "
            "upgrade freshslot"
        )


def _listed_sources(folder: Path, name: str, place: _Place) -> list[Source]:
    try:
        path = _beside(folder, name, place)
        listing = read_source_list(path)
    except (InputError, ValueError) as error:
        raise place.error(f"sources: {error}") from error
    in_file = _Place(str(path), replace(place.notation, marks=listing.marks), LegacyText(path))
    _check_columns(listing.columns, in_file.inside(f"line {listing.header}"))
    return [_build(Source, row, in_file.inside(f"line {line}")) for line, row in listing.rows]


def _check_columns(columns: list[str], place: _Place) -> None:
    """Name the unknown ones together: a spreadsheet often has several."""
    unknown = [column for column in columns if column.replace("_", "") not in _spellings(Source)]
    if unknown:
        first, *others = (column.replace("_%", "%").replace("_(", " (") for column in unknown)
        more = f" (also {', '.join(map(shown, others[:5]))})" if others else ""
        raise place.error(
            f"unknown key {shown(first)}{more}; {_advice(Source, unknown[0])} "
            "(a column whose heading starts with # is ignored)"
        )
    _known_keys(Source, dict.fromkeys(columns), place)


def _build(model: type[Model], value: object, place: _Place) -> Model:
    if isinstance(value, model):
        return value
    if model is AgeCost and is_list(value):
        value = {"values": value}
    fields = {
        key: _read(model, key, item, place)
        for key, item in _known_keys(model, value, place).items()
    }
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise place.error(_explain(error)) from error


def _known_keys(model: type[BaseModel], value: object, place: _Place) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise place.error(f"{shown(value)} is not a table; give keys among {_listed(model)}")
    spellings = _spellings(model)
    fields: dict[str, Any] = {}
    for written, item in value.items():
        key = spellings.get(written) or spellings.get(plain_key(str(written)).replace("_", ""))
        if key is None:
            raise place.error(f"unknown key {shown(written)}; {_advice(model, str(written))}")
        if key in fields:
            raise place.error(f"{key} is given twice; remove one")
        fields[key] = item
    return {key: item for key, item in fields.items() if item is not None}


@cache
def _spellings(model: type[BaseModel]) -> dict[str, str]:
    keys = [key for key, field in model.model_fields.items() if not field.exclude]
    return {spelling: key for key in keys for spelling in (key, key.replace("_", ""))}


def _keys(model: type[BaseModel]) -> list[str]:
    return list(dict.fromkeys(_spellings(model).values()))


def _listed(model: type[BaseModel]) -> str:
    return ", ".join(_keys(model))


def _advice(model: type[BaseModel], written: str) -> str:
    key = plain_key(written[:100])
    if key in _keys(Scenario):
        return "it belongs at the top of the scenario, above the first table"
    if key in _keys(Source) and model is Scenario:
        return "it belongs in a [[sources]] table"
    if close := _closest(key, _keys(model)):
        return f"did you mean {close}?"
    return f"remove it, or use one of {_listed(model)}"


def _closest(word: str, choices: Collection[str]) -> str | None:
    """The choice that `word` is most likely a slip for, if any."""
    matches = difflib.get_close_matches(word, choices, n=1)
    matches += [choice for choice in choices if word in choice.split("_")]
    return matches[0] if matches else None


def _read(model: type[BaseModel], key: str, value: object, place: _Place) -> object:
    inner, many = _nested_model(model, key)
    if inner is not None and many:
        return _build_each(inner, key, value, place)
    if inner is not None:
        return _build(inner, value, place.inside(key))
    try:
        if isinstance(value, str):
            return _read_text(model, key, place.legacy.settle(value), place.notation)
        if isinstance(value, list):
            value = [place.legacy.settle(v) if isinstance(v, str) else v for v in value]
        return reader_of(model, key)(value, place.notation)
    except ValueError as error:
        raise place.error(f"{key}: {error}") from error


@lru_cache(maxsize=4096)
def _read_text(model: type[BaseModel], key: str, text: str, notation: Notation) -> object:
    """A long source list repeats a few values many times."""
    return reader_of(model, key)(text, notation)


def _build_each(model: type[Model], key: str, items: object, place: _Place) -> list[Model]:
    if not (is_list(items) and isinstance(items, Iterable)):
        raise place.error(f"{key} is not a list of tables; start each with double [[brackets]]")
    tables = list(items)
    if len(tables) > MAX_SOURCES:
        raise place.error(
            f"{key}: {len(tables):,} is above the limit; give {MAX_SOURCES:,} at most"
        )
    built = []
    for number, table in enumerate(tables, 1):
        name = table.get("name") if isinstance(table, Mapping) else None
        title = f"{key.removesuffix('s')} {shown(name) if name else f'number {number}'}"
        built.append(_build(model, table, place.inside(title)))
    return built


@cache
def _nested_model(model: type[BaseModel], key: str) -> tuple[type[BaseModel] | None, bool]:
    """The model that a key holds, if any, and whether it holds a list of them."""
    annotation = model.model_fields[key].annotation
    for part in (annotation, *get_args(annotation)):
        if isinstance(part, type) and issubclass(part, BaseModel):
            return part, get_origin(annotation) is tuple
    return None, False


def _explain(failure: ValidationError) -> str:
    # Of the errors for the branches of a union, the telling one is where the type was right.
    error = min(failure.errors(), key=lambda error: error["type"].endswith("_type"))
    key = f"{error['loc'][0]}: " if error["loc"] else ""
    kind, value = error["type"], error["input"]
    if kind == "missing":
        name = str(error["loc"][0])
        return f"{name} is missing; add {_EXAMPLES.get(name, 'it')}"
    if kind == "value_error":
        return f"{key}{error['ctx']['error']}"
    if kind not in _RANGES:
        return f"{key}{shown(value)} will not do; {error['msg'].replace('Input', 'it', 1)}"
    problem = f"{key}{shown(value)} {_RANGES[kind].format(**error['ctx'])}"
    if error["ctx"].get("le") == 1 and value <= 100:
        problem += f', or "{value:g}%" for a percentage'
    return problem
