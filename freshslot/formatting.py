"""How every figure is shown to people: in plain decimals, to the digits that mean something."""

import math

# Finer than this, a figure is the solver's rounding error and no longer a fact about the cell.
_MOST_DECIMALS = 8
_SMALLEST_FLOAT_DECIMALS = 300
_LARGEST_IN_FULL = 1e15


def number(value: float | None, digits: int = 4) -> str:
    """To `digits` significant digits, though a whole part is never rounded. None is a dash."""
    return "-" if value is None else _rounded(value, digits, _MOST_DECIMALS)


def percent(share: float | None, digits: int = 4) -> str:
    """A share of 1, as a percentage."""
    return "-" if share is None else f"{_rounded(100 * share, digits, _MOST_DECIMALS - 2)}%"


def duration(seconds: float) -> str:
    """To three digits, in the largest unit of which it has at least two; a second is enough."""
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{number(seconds / length, 3)} {unit}"
    return f"{number(seconds, 3)} s" if seconds >= 1 else f"{number(1000 * seconds, 3)} ms"


def as_typed(value: float) -> str:
    """A value for the user to put in a file, so that however small it is, no digit is lost."""
    return _rounded(value, 12, _SMALLEST_FLOAT_DECIMALS)


def with_margin(mean: float, margin: float) -> str:
    """`2.364+-0.012`: both end at the margin's second digit, or sooner at the mean's fourth."""
    if margin == 0:
        return f"{number(mean)}+-0"
    decimals = min(_decimals(margin, 2), _decimals(mean or margin, 4), _MOST_DECIMALS)
    # A margin that is not zero must not look as if it were.
    shown = max(margin, 10.0**-decimals)
    return f"{mean:.{decimals if mean else 0}f}+-{shown:.{decimals}f}"


def _rounded(value: float, digits: int, most_decimals: int) -> str:
    if value == 0:
        return "0"
    if not abs(value) < _LARGEST_IN_FULL:
        return f"{value:.{digits}g}"
    if abs(value) < (finest := 10.0**-most_decimals):
        return f"<{finest:.{most_decimals}f}" if value > 0 else "0"
    text = f"{value:.{min(_decimals(value, digits), most_decimals)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def _decimals(value: float, digits: int) -> int:
    return max(0, digits - 1 - math.floor(math.log10(abs(value))))
