"""Numbers, percentages and durations as people type them. Each parser raises ValueError."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal

_SECONDS = {
    name: Decimal(seconds)
    for seconds, names in {
        "0.000001": "us \N{MICRO SIGN}s \N{GREEK SMALL LETTER MU}s microsecond microseconds",
        "0.001": "ms msec millisecond milliseconds",
        "1": "s sec secs second seconds",
        "60": "m min mins minute minutes",
        "3600": "h hr hrs hour hours",
        "86400": "d day days",
    }.items()
    for name in names.split()
}
_NAMES_SHOWN = 5
_LONGEST_NUMBER = 400
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?")
_UNIT = re.compile(r"(?<=[\d.\s])(%|[^\W\d]+)$")
_SPACED_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}([\s'\u2019_]\d{3})+([.,]\d+)?")
_MARKED_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_ONE_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def shown(value: object) -> str:
    """A value as a message quotes it: short, and on one line."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def some(names: Sequence[str]) -> str:
    """The first few of `names`, and how many more there are."""
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else "")


def is_time_unit(word: str) -> bool:
    return word == "slots" or word in _SECONDS


def split_unit(text: str) -> tuple[str, str]:
    """`"250 ms"` as `("250", "ms")`. The unit is empty if there is none."""
    text = text.strip()
    match = _UNIT.search(text) if len(text) <= _LONGEST_NUMBER else None
    return (text[: match.start()].rstrip(), match[0].lower()) if match else (text, "")


def decimal_marks(cells: Iterable[str]) -> frozenset[str]:
    """The marks that are sure to be decimal ones among `cells`, which settles `1,500`."""
    numbers = (split_unit(cell)[0] for cell in cells)
    return frozenset(
        mark
        for number in numbers
        for mark in ".,"
        if mark in number
        and _PLAIN.fullmatch(number.replace(mark, "."))
        and not _ONE_GROUP.fullmatch(number)
    )


def parse_number(text: str, marks: frozenset[str] = frozenset()) -> Decimal:
    """A finite number with either decimal mark. `marks` is `decimal_marks` of the same file."""
    digits = unicodedata.normalize("NFKC", text).strip().replace("\N{MINUS SIGN}", "-")
    if len(digits) > _LONGEST_NUMBER:
        raise ValueError(f"{shown(text)} is too long for a number")
    if _ONE_GROUP.fullmatch(digits):
        if marks != {","} if "," in digits else marks == {","}:
            whole, fraction = re.split("[.,]", digits)
            raise ValueError(
                f"{shown(text)} is ambiguous, as the mark may be decimal or group thousands; "
                f"write {whole}{fraction} or {whole}.{fraction}0"
            )
    elif match := _MARKED_GROUPS.fullmatch(digits):
        digits = digits.replace(match[1], "")
    elif match := _SPACED_GROUPS.fullmatch(digits):
        digits = re.sub(r"[\s'\u2019_]", "", digits)
    digits = digits.replace(",", ".")
    if not _PLAIN.fullmatch(digits):
        raise ValueError(f"{shown(text)} is not a finite number; write one such as 4 or 0.5")
    return Decimal(digits)


def parse_share(text: str, marks: frozenset[str] = frozenset()) -> Decimal:
    """A number, or a percentage such as `5%`."""
    number, unit = split_unit(text)
    return parse_number(number, marks) / 100 if unit == "%" else parse_number(text, marks)


def exact_seconds(text: str, marks: frozenset[str] = frozenset()) -> Decimal:
    number, unit = split_unit(text)
    if (unit and unit not in _SECONDS) or not re.search(r"\d", number):
        raise ValueError(
            f"{shown(text)} is not a duration; write one such as 10ms, in us, ms, s, min, h or d"
        )
    seconds = parse_number(number, marks) * _SECONDS[unit or "s"]
    if not 0 <= seconds < 10**15:
        raise ValueError(f"{shown(text)} is negative or too long; write a duration such as 10ms")
    return seconds


def parse_duration(text: str) -> float:
    """The seconds in `"10ms"`, `"1.5 s"` or `"2min"`. A bare number is seconds."""
    return float(exact_seconds(text))
