"""Where an agent's samples come from: a callback, or lines of text."""

import logging
import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence

from freshslot.agents.roles import Grant, Report, Sender
from freshslot.errors import InputError
from freshslot.outcomes import NOT_SENT
from freshslot.protocol.wire import MAX_SAMPLE_BYTES

Sampler = Callable[[str], bytes | str | None]
"""Gives the named source's newest sample, or None if it has nothing to send."""

_LONGEST_LINE = 2 * MAX_SAMPLE_BYTES

_log = logging.getLogger(__name__)


class SampledSender:
    """Takes a sample at each grant. Without one nothing is sent, so that the age stays true."""

    def __init__(self, sender: Sender, all_names: Sequence[str], sampler: Sampler) -> None:
        self.names = sender.names
        self._sender, self._all_names, self._sampler = sender, all_names, sampler
        self._warned: set[str] = set()

    def check_slot(self, seconds: float | None) -> None:
        self._sender.check_slot(seconds)

    def transmit(self, grant: Grant, samples: Mapping[int, bytes]) -> Report:
        taken = {source: self._take(self._all_names[source]) for source in set(grant.sources)}
        samples = {source: sample for source, sample in taken.items() if sample is not None}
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
        return Report(spread(report.outcomes, NOT_SENT), emissions, report.deliveries)

    def _take(self, name: str) -> bytes | None:
        sample = self._sampler(name)
        if not isinstance(sample, bytes | str | None):
            raise InputError(
                f"the sample of {name!r} is of type {type(sample).__name__}; "
                "return bytes, a string or None"
            )
        data = sample.encode() if isinstance(sample, str) else sample
        if data is None or len(data) <= MAX_SAMPLE_BYTES:
            return data
        if name not in self._warned:
            self._warned.add(name)
            _log.warning("source %r: samples over %d bytes are not sent", name, MAX_SAMPLE_BYTES)
        return None


class NewestLines:
    """A sampler that follows a file descriptor. With several sources, lines start with a name.

    A line is no longer sent once it is `life` seconds old.
    """

    def __init__(self, descriptor: int, names: Sequence[str], life: float = math.inf) -> None:
        self._life = life
        self._newest: dict[str, tuple[bytes, float]] = {}
        threading.Thread(target=self._follow, args=(descriptor, names), daemon=True).start()

    def __call__(self, name: str) -> bytes | None:
        sample, read_at = self._newest.get(name, (None, 0.0))
        return sample if time.monotonic() - read_at < self._life else None

    def _follow(self, descriptor: int, names: Sequence[str]) -> None:
        for name, sample in named_samples(descriptor, names):
            self._newest[name] = sample, time.monotonic()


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
