"""Reads the times of a log as seconds."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time
from math import isfinite, isnan, nan
from statistics import fmean, median

from freshslot.files.quantities import exact_seconds

CALENDAR_START = 1.1e9
"""Late 2004. Smaller times count from a start, or come from a clock that was never set."""

_DAY = 86_400
_EPOCH = datetime(1970, 1, 1)
_EPOCH_UTC = _EPOCH.replace(tzinfo=UTC)
_TIME_OF_DAY = re.compile(
    r"(?:(.*?)[\s,_T]+)?(\d{1,2})[:.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))? ?([ap]m)?"
    r" ?(?:Z|[A-Z]{3,4})?(?:[+-]\d\d:?\d\d)?( \d{4})?(?: \(.*\))?",
    re.IGNORECASE,
)
_DATES = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y"),
    *("%d-%b-%Y", "%d %b %Y", "%a %b %d %Y", "%a %d %b %Y"),
)
_DAY_OR_MONTH_FIRST = (
    ("%d/%m/%Y", "%d/%m/%y", "%d-%m-%Y", "%a, %d %b %Y"),
    ("%m/%d/%Y", "%m/%d/%y", "%m-%d-%Y", "%b %d, %Y"),
)


class Clock:
    """Takes a log's times in the order of its rows, as a time of day needs the row before it."""

    def __init__(self, unit: str = "") -> None:
        """`unit` is that of plain numbers, if their heading gives one."""
        self.has_unit = True
        """False if the times are plain numbers that may not be seconds."""
        self._form: Callable[[str], float] = self._number
        self._scale = float(exact_seconds(f"1{unit}")) if unit not in ("", "slots") else 0.0
        self._last = nan
        self._date, self._midnight = "", 0.0
        self._days = [nan, nan]

    def seconds(self, text: str) -> float:
        """NaN for what is no time."""
        try:
            return self._form(text)
        except (ValueError, OverflowError):
            pass
        for form in (self._number, self._iso, self._local) if text else ():
            with suppress(ValueError, OverflowError):
                seconds, self._form = form(text), form
                return seconds
        return nan

    def _number(self, text: str) -> float:
        value = float(text.replace(",", "."))
        if 0 <= value < CALENDAR_START and not self._scale:
            self.has_unit = False
            return value
        if not isfinite(value):
            return nan
        if self._scale:
            return value * self._scale
        # Unix time is written in seconds, or in thousandths of them down to nanoseconds.
        for scale in (1, 1e3, 1e6, 1e9):
            if value < 4 * CALENDAR_START * scale:
                if value < CALENDAR_START * scale:
                    break
                return value / scale
        if len(text) == 14 and text.startswith("20"):
            return self._iso(f"{text[:8]}T{text[8:]}")
        self.has_unit = False
        return value

    def _iso(self, text: str) -> float:
        moment = datetime.fromisoformat(text)
        return (moment - (_EPOCH_UTC if moment.tzinfo else _EPOCH)).total_seconds()

    def _local(self, text: str) -> float:
        day, _, rest = text.rpartition(" ")
        if day and day == self._date and rest[2:3] == ":":
            moment = time.fromisoformat(rest)
            whole = 3600 * moment.hour + 60 * moment.minute + moment.second
            return self._midnight + whole + moment.microsecond / 1e6
        match = _TIME_OF_DAY.fullmatch(text[:64].strip("[]"))
        if not match:
            raise ValueError
        day, hours, minutes, seconds, half, year = match.groups()
        day = day and day + (year or "")
        hour = int(hours) % 12 + 12 * (half.lower() == "pm") if half else int(hours)
        clock = 3600 * hour + 60 * int(minutes) + float((seconds or "0").replace(",", "."))
        if day and day != self._date:
            self._midnight, self._date = self._start_of(day), day
        elif not day and clock + self._midnight < self._last - _DAY / 2:
            self._midnight += _DAY
        self._last = self._midnight + clock
        return self._last

    def _start_of(self, day: str) -> float:
        """01/02 can be read two ways, so take the shorter step from the date before."""
        days = [_day_number(day, (*_DATES, *forms)) for forms in _DAY_OR_MONTH_FIRST]
        if all(map(isnan, days)):
            raise ValueError
        steps = [new - old for new, old in zip(days, self._days, strict=True)]
        steps, self._days = [step for step in steps if not isnan(step)], days
        if steps:
            return self._midnight + _DAY * min(steps, key=abs)
        return _DAY * next(number for number in days if not isnan(number))


def _day_number(text: str, forms: Sequence[str]) -> float:
    for form in forms:
        try:
            return (datetime.strptime(text, form).date() - date(1970, 1, 1)).days
        except ValueError:
            continue
    return nan


def usual_interval(intervals: Sequence[float]) -> float:
    """The mean without the pauses. A median alone would be off where times are whole seconds."""
    if not intervals:
        return 0.0
    middle = median(intervals)
    return fmean(each for each in intervals if each <= 2 * middle or not middle)
