"""Checks the arguments of public functions, which Python users write in many forms."""

from collections.abc import Iterable
from numbers import Real
from typing import TypeVar, cast, overload

from freshslot.errors import InputError
from freshslot.files.quantities import shown

Item = TypeVar("Item")


@overload
def as_count(name: str, value: float, least: int = 1) -> int: ...
@overload
def as_count(name: str, value: None, least: int = 1) -> None: ...
def as_count(name: str, value: float | None, least: int = 1) -> int | None:
    """A whole number, also if it is written as `1e5`. None stays None. Raises InputError."""
    if value is None:
        return None
    if not isinstance(value, Real) or not (least <= value < 2**63 and value == int(value)):
        raise InputError(f"{name} = {shown(value)}; give a whole number of at least {least}")
    return int(value)


def as_tuple(values: Iterable[Item]) -> tuple[Item, ...]:
    """Several values, or one alone: a name is not taken for the list of its letters."""
    if isinstance(values, Iterable) and not isinstance(values, str):
        return tuple(values)
    return (cast(Item, values),)
