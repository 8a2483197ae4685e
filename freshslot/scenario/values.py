"""Turns each value of a scenario, as people write it, into what the model takes.

Every reader raises ValueError. Ranges are the model's business.
"""

import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from functools import cache
from os import PathLike, fspath
from types import UnionType
from typing import Annotated, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from freshslot.files.quantities import exact_seconds, parse_number, parse_share, shown, split_unit


@dataclass(frozen=True)
class Notation:
    """What it takes to read a file's numbers."""

    slot: Decimal | None = None
    """Seconds, for durations that stand for slots."""
    marks: frozenset[str] = frozenset()


Reader = Callable[[object, Notation], object]


def is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def slot_seconds(value: object) -> Decimal:
    text = _numeral(value)
    seconds = exact_seconds(text)
    if seconds >= 1 and not split_unit(text)[1]:
        raise ValueError(f'{text} has no unit; write "{text}ms" or "{text}s"')
    return seconds


def _numeral(value: object) -> str:
    if isinstance(value, timedelta):
        return f"{value.total_seconds()}s"
    if isinstance(value, bool):
        raise ValueError(f"{str(value).lower()} is not a number; write one such as 4 or 0.5")
    if not isinstance(value, str | numbers.Real | Decimal):
        raise ValueError(f"{shown(value)} is not a number; write one such as 4 or 0.5")
    return str(value)


def _number(value: object, notation: Notation) -> float:
    return float(parse_number(_numeral(value), notation.marks))


def _share(value: object, notation: Notation) -> float:
    return float(parse_share(_numeral(value), notation.marks))


def _whole(value: object, notation: Notation) -> int:
    text = _numeral(value).strip()
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}", text):
        return int(text, 16)
    # Unless the file is seen to use decimal points, 1.000 may well be a thousand.
    unsure = isinstance(value, str) and "." in text and not notation.marks
    number = parse_number(text, frozenset(",") if unsure else notation.marks)
    if number != int(number):
        raise ValueError(f"{shown(value)} is not a whole number; round it")
    return int(number)


def _slots(value: object, notation: Notation) -> Decimal | None:
    """The slots in a value that has a unit; None if it is a bare number."""
    text = _numeral(value)
    number, unit = split_unit(text)
    if not unit:
        return None
    if unit in ("slot", "slots"):
        return parse_number(number, notation.marks)
    seconds = exact_seconds(text, notation.marks)
    if not notation.slot:
        raise ValueError(
            f'{shown(value)} needs the slot length; add one such as slot = "10ms" '
            "at the top of the scenario, or give a number of slots"
        )
    if 0 < seconds < notation.slot:
        raise ValueError(f"{shown(value)} is less than one slot; raise it or shorten the slot")
    return seconds / notation.slot


def _whole_slots(value: object, notation: Notation) -> int:
    # Ages are whole, so one is past 2.5 slots exactly when it is past 2.
    slots = _slots(value, notation)
    return _whole(value, notation) if slots is None else int(slots)


def _covering_slots(value: object, notation: Notation) -> int:
    # A cap that holds in a longer window holds in the one that was asked for.
    slots = _slots(value, notation)
    return _whole(value, notation) if slots is None else math.ceil(slots)


def _energy_cap(value: object, notation: Notation) -> float:
    if split_unit(_numeral(value))[1]:
        raise ValueError(
            f"{shown(value)} is not an amount of energy; give the transmissions that one "
            "energy_window may hold, such as 36 for 1% of 3,600 slots"
        )
    return _number(value, notation)


def _mean_slots(value: object, notation: Notation) -> float:
    slots = _slots(value, notation)
    return _number(value, notation) if slots is None else float(slots)


def _text(value: object, _: Notation) -> str:
    if isinstance(value, PathLike):
        return str(fspath(value))
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral):
        raise ValueError(f"{shown(value)} is not text; put it in quotes")
    return str(value).strip()


def _word(value: object, notation: Notation) -> str:
    return _text(value, notation).casefold()


def _list_of(read: Reader) -> Reader:
    def read_list(value: object, notation: Notation) -> object:
        if not (is_list(value) and isinstance(value, Iterable)):
            raise ValueError(f"{shown(value)} is not a list; put its items in [brackets]")
        return tuple(read(item, notation) for item in value)

    return read_list


def _success(value: object, notation: Notation) -> object:
    return (_list_of(_share) if is_list(value) else _share)(value, notation)


def _files(value: object, notation: Notation) -> object:
    return (_list_of(_text) if is_list(value) else _text)(value, notation)


def _switch(value: object, _: Notation) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "false"):
        raise ValueError(f"{shown(value)} is not a switch; write true or false")
    return word == "true"


_BY_TYPE: dict[object, Reader] = {int: _whole, float: _number, str: _text, bool: _switch}
_BY_KEY: dict[str, Reader] = {
    "success": _success,
    "Scenario.slot": lambda value, _: float(slot_seconds(value)),
    "burst_length": _mean_slots,
    "TraceReplay.file": _files,
    "TraceReplay.period": lambda value, _: float(exact_seconds(_numeral(value))),
    # Spaces count in a pattern.
    "TraceReplay.pattern": lambda value, _: value,
    "energy_cap": _energy_cap,
    "energy_window": _covering_slots,
    "LinkStates.success": _list_of(_share),
    "transitions": _list_of(_list_of(_share)),
    **dict.fromkeys(["deadline", "max_age", "LinkChange.slot", "slots"], _whole_slots),
    **dict.fromkeys(["energy_budget", "tolerance", "limit", "duty_cycle"], _share),
    **dict.fromkeys(["good_success", "bad_success", "grant_success"], _share),
    **dict.fromkeys(["objective", "absent"], _word),
}


@cache
def reader_of(model: type[BaseModel], key: str) -> Reader:
    """For a key that holds no model of its own."""
    special = _BY_KEY.get(f"{model.__name__}.{key}") or _BY_KEY.get(key)
    return special or _typed_reader(model.model_fields[key].annotation)


def _typed_reader(annotation: object) -> Reader:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is tuple:
        return _list_of(_typed_reader(parts[0]))
    if origin is Literal:
        return _typed_reader(type(parts[0]))
    if origin in (Annotated, Union, UnionType):
        return _typed_reader(parts[0])
    return _BY_TYPE.get(annotation, lambda value, _: value)
