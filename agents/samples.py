"""Where an agent's samples come from: a callback, or lines of text."""

import logging
import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from numbers import Real
from typing import NamedTuple

from freshslot.agents.roles import Grant, Report, Sender
from freshslot.errors import InputError
from freshslot.outcomes import NOT_SENT
from freshslot.protocol.wire import MAX_SAMPLE_BYTES


class Reading(NamedTuple):
    """A sample with the time at which it was taken, in seconds since 1970."""

    data: bytes
    taken_at: float


Sampler = Callable[[str], Reading | bytes | str | None]
"""Gives the named source's newest sample, or None if it has nothing to send.

Plain bytes or text count as taken at the time of the call.
"""

_LONGEST_LINE = 2 * MAX_SAMPLE_BYTES

_log = logging.getLogger(__name__)


class SampledSender:
    """Takes a sample at each grant. Without one nothing is sent, so that the age stays true."""

    def __init__(self, sender: Sender, all_names: Sequence[str], sampler: Sampler) -> None:
        self.names = sender.names
        self._sender, self._all_names, self._sampler = sender, all_names, sampler

    def check_slot(self, seconds: float | None) -> None:
        self._sender.check_slot(seconds)

    def transmit(self, grant: Grant, samples: Mapping[int, bytes]) -> Report:
        readings = {
            source: reading
            for source in set(grant.sources)
            if (reading := take_reading(self._sampler, self._all_names[source])) is not None
        }
        samples = {source: reading.data for source, reading in readings.items()}
        places = [place for place, source in enumerate(grant.sources) if source in samples]
        usable = grant._replace(
            channels=[grant.channels[place] for place in places],
            sources=[grant.sources[place] for place in places],
        )
        report = self._sender.transmit(usable, samples) if places else Report(b"")

        def spread(values: bytes, unused: int) -> bytes:
            by_place = dict(zip(places, values, strict=True))
            return bytes(by_place.get(place, unused) for place in range(len(grant.channels)))

        emissions = None if report.emissions is None else spread(report.emissions, 0)
        taken_at = {source: reading.taken_at for source, reading in readings.items()}
        return Report(spread(report.outcomes, NOT_SENT), emissions, report.deliveries, taken_at)


def take_reading(sampler: Sampler, name: str) -> Reading | None:
    """None if there is nothing that can be sent. Raises InputError for a sample of a wrong type."""
    if (sample := sampler(name)) is None:
        return None
    given, taken_at = sample if isinstance(sample, Reading) else (sample, time.time())
    if not isinstance(given, bytes | str):
        raise InputError(
            f"the sample of {name!r} is of type {type(given).__name__}; "
            "return bytes, a string, a Reading or None"
        )
    if not (isinstance(taken_at, Real) and math.isfinite(taken_at)):
        raise InputError(f"the reading of {name!r}: give taken_at in seconds, as time.time() does")
    data = given.encode() if isinstance(given, str) else given
    if len(data) <= MAX_SAMPLE_BYTES:
        return Reading(data, float(taken_at))
    _warn_once_of_size(name)
    return None


@cache
def _warn_once_of_size(name: str) -> None:
    _log.warning("source %r: samples over %d bytes are not sent", name, MAX_SAMPLE_BYTES)


class NewestReadings:
    """A sampler that is told of each reading, from any thread.

    A reading counts as taken when it came, and is sent until it is `life` seconds old.
    """

    def __init__(self, life: float = math.inf) -> None:
        self._life = life
        self._newest: dict[str, tuple[bytes, float]] = {}

    def put(self, name: str, sample: bytes) -> None:
        self._newest[name] = sample, time.monotonic()

    def __call__(self, name: str) -> Reading | None:
        sample, read_at = self._newest.get(name, (b"", -math.inf))
        age = time.monotonic() - read_at
        return Reading(sample, time.time() - age) if age < self._life else None


class NewestLines(NewestReadings):
    """Follows a file descriptor. With several sources, lines start with a name."""

    def __init__(self, descriptor: int, names: Sequence[str], life: float = math.inf) -> None:
        super().__init__(life)
        threading.Thread(target=self._follow, args=(descriptor, names), daemon=True).start()

    def _follow(self, descriptor: int, names: Sequence[str]) -> None:
        for name, sample in named_samples(descriptor, names):
            self.put(name, sample)


def named_samples(descriptor: int, names: Sequence[str]) -> Iterator[tuple[str, bytes]]:
    """Each input line's source and sample. With several sources, lines start with a name."""
    by_label, warned = {name.encode(): name for name in names}, False
    for line in filter(None, _lines(descriptor)):
        label, _, sample = line.partition(b"\t" if b"\t" in line else b" ")
        if len(names) == 1:
            yield names[0], line
        elif label in by_label:
            yield by_label[label], sample
        elif not warned:
            warned = True
            _log.warning("ignoring input lines that start with no source's name: %.60r", line)
    _log.info("the input has ended; its last samples stay the newest")


def _lines(descriptor: int) -> Iterator[bytes]:
    """An overlong line is cut, but stays too long to be sent."""
    rest = b""
    while chunk := os.read(descriptor, 2**16):
        *lines, rest = (rest + chunk).split(b"\n")
        rest = rest[:_LONGEST_LINE]
        yield from (line.removesuffix(b"\r") for line in lines)
    yield rest
