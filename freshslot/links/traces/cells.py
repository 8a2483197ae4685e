"""What the headings and cells of a log mean, however they are spelt."""

import re
from collections.abc import Collection, Iterable
from functools import lru_cache

from freshslot.files.quantities import shown

# Spreadsheets write true and false in their user's language.
_YES = "1 true t yes y wahr vrai verdadero vero ja oui"
_NO = "0 false f no n falsch faux falso nein non"
_ARRIVED = "ok success delivered received ack acked"
_MISSED = "lost loss fail failed failure dropped missed nack timeout"
_UNKNOWN = "unknown na n/a #n/a nan null none - ?"
_WHOLE_FLOAT = re.compile(r"^(-?[01])[.,]0+(e\+0+)?$")
_HEXADECIMAL = re.compile(r"0[xX][0-9a-fA-F]{1,10}")
# A counter has no fraction: three digits after a mark are thousands, and fewer are zeros.
_FORMATTED = re.compile(r"(?:(\d{1,3}(?:[.,'\s]\d{3}){1,3})|\+?(\d{1,12}))(?:[.,]00?|[.,]0{4,})?")
_EXPONENT = re.compile(r"\d(\.\d{1,20})?[eE]\+?\d{1,2}")
_SPACING = re.compile(r"[\s_\-#@.\u200b\udca0]+")


@lru_cache(maxsize=4096)
def squeezed(key: str) -> str:
    """`devEUI`, `dev_eui` and `Dev EUI` all as `deveui`."""
    return _SPACING.sub("", key).casefold()


def has_keys(keys: Collection[str], signatures: Iterable[str]) -> bool:
    """Whether the squeezed `keys` fit one of a format's `signatures`."""
    return any(
        all(any(squeezed(key) in keys for key in part.split("|")) for part in signature.split())
        for signature in signatures
    )


class Meanings(dict[str, bool | None]):
    """Maps a cell to true, false or None for unknown. Raises ValueError for any other word."""

    def __init__(self, column: str, role: str) -> None:
        """`role` is delivered, lost, valid or damaged. True means delivered, or else valid."""
        self._column, self._is_check = column, role in ("valid", "damaged")
        self.update(dict.fromkeys(["", *_UNKNOWN.split()]))
        is_opposite = role in ("lost", "damaged")
        words = {_YES: not is_opposite, _NO: is_opposite, _ARRIVED: True, _MISSED: False}
        if self._is_check:
            words |= {"valid good pass crc_ok no_crc": True, "-1 invalid bad error crc_bad": False}
        for group, meaning in words.items():
            self.update(dict.fromkeys(group.split(), meaning))

    def __missing__(self, cell: str) -> bool | None:
        word = _WHOLE_FLOAT.sub(r"\1", cell.lower())
        if word not in self:
            what = "true or false" if self._is_check else "the fate of one packet"
            raise ValueError(
                f"{self._column}: {shown(cell)} is not {what}; write 1, 0 or nothing, "
                "or name another column with --field"
            )
        if len(cell) < 16:
            self[cell] = self[word]
        return self[word]

    def knows(self, cell: str) -> bool:
        return _WHOLE_FLOAT.sub(r"\1", cell.lower()) in self


def parse_counter(cell: str) -> int | None:
    if cell.isdecimal() and len(cell) <= 12:
        return int(cell)
    if _HEXADECIMAL.fullmatch(cell):
        return int(cell, 16)
    if match := _FORMATTED.fullmatch(cell):
        return int(re.sub(r"\D", "", match[1] or match[2]))
    if _EXPONENT.fullmatch(cell) and (value := float(cell)).is_integer() and value < 1e12:
        return int(value)
    return None
