"""What a table becomes in C: constants, constant arrays, and the fields of its state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from freshslot.arrays import Ints


@dataclass(frozen=True)
class Integer:
    """One of the exact-width types."""

    bits: int
    signed: bool = False

    @classmethod
    def holding(cls, least: int, most: int) -> "Integer":
        signed = least < 0
        needed = max(most, ~least).bit_length() + signed
        return cls(next(bits for bits in (8, 16, 32, 64) if bits >= needed), signed)

    def __str__(self) -> str:
        return f"{'' if self.signed else 'u'}int{self.bits}_t"


INT32, INT64 = Integer(32, signed=True), Integer(64, signed=True)
UINT8, UINT16, UINT32 = Integer(8), Integer(16), Integer(32)
INDEX = "size_t"


@dataclass(frozen=True, eq=False)
class Array:
    """Numbers that the C code reads by calling `name(index)`, which returns a `read_as`.

    They are stored in the narrowest type, and not at all if they are all equal. Numbers of 64 bits
    are stored without the low bits that are 0 in all of them.
    """

    name: str
    read_as: Integer | str
    values: Ints

    @cached_property
    def _factor(self) -> int:
        """The power of two that is left out of what is stored."""
        bits = int(np.bitwise_or.reduce(self.values, axis=None))
        return bits & -bits if self.read_as == INT64 and bits else 1

    @cached_property
    def _stored_as(self) -> Integer | None:
        least, most = int(self.values.min()), int(self.values.max())
        return (
            None if least == most else Integer.holding(least // self._factor, most // self._factor)
        )

    @property
    def size(self) -> int:
        """In bytes."""
        return self.values.size * self._stored_as.bits // 8 if self._stored_as else 0

    def render(self) -> str:
        reader, stored = f"static {self.read_as} {self.name}(size_t at)", self._stored_as
        if stored is None:
            return f"{reader} {{ (void)at; return {self.values.flat[0]}; }}"
        cast = f"({self.read_as})" + (f"({stored})" if stored.signed else "")
        factor = f" * INT64_C({self._factor})" if self._factor > 1 else ""
        return (
            f"static const {stored} {self.name}_data[{self.values.size}] IN_FLASH = {{\n"
            f"{_rows(self.values // self._factor)}\n}};\n"
            f"{reader} {{ return {cast}READ_{stored.bits}({self.name}_data, at){factor}; }}"
        )


@dataclass(frozen=True)
class Field:
    """A member of the state; an array if it has a `length`."""

    name: str
    type: Integer
    length: int | None = None
    comment: str = ""

    @property
    def size(self) -> int:
        return (self.length or 1) * self.type.bits // 8

    def render(self) -> str:
        length = "" if self.length is None else f"[{self.length}]"
        comment = f" /* {self.comment} */" if self.comment else ""
        return f"    {self.type} {self.name}{length};{comment}"


@dataclass(frozen=True)
class Layout:
    constants: dict[str, int]
    arrays: list[Array]
    fields: list[Field]

    def __add__(self, other: "Layout") -> "Layout":
        # Widest first, so that no target pads between fields.
        fields = sorted(self.fields + other.fields, key=lambda field: -field.type.bits)
        return Layout(self.constants | other.constants, self.arrays + other.arrays, fields)

    @property
    def table_bytes(self) -> int:
        return sum(array.size for array in self.arrays)

    @property
    def state_bytes(self) -> int:
        return sum(field.size for field in self.fields)

    @property
    def largest_object(self) -> int:
        """In bytes. An array that is not stored still needs an index for each entry."""
        return max(self.state_bytes, *(array.size or array.values.size for array in self.arrays))


def source_type(sources: int) -> Integer:
    return Integer.holding(-1, sources - 1)


def string_literal(text: str) -> str:
    """In ASCII, with nothing that could end it, join lines or form a trigraph."""
    return '"' + "".join(map(_escape, text.encode())) + '"'


def _escape(byte: int) -> str:
    if chr(byte) in '"\\?':
        return f"\\{chr(byte)}"
    # An octal escape ends after three digits, where a hexadecimal one would run on.
    return chr(byte) if 0x20 <= byte < 0x7F else f"\\{byte:03o}"


def _rows(values: Ints) -> str:
    widest = max(len(str(values.min())), len(str(values.max())))
    numbers, per_row = [f"{number}," for number in np.ravel(values).tolist()], 96 // (widest + 2)
    starts = range(0, len(numbers), per_row)
    return "\n".join("    " + " ".join(numbers[start : start + per_row]) for start in starts)
