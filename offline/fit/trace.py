"""Link statistics from measurements."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

from freshslot.arguments import as_count, as_tuple
from freshslot.errors import InputError
from freshslot.files.quantities import shown
from freshslot.links.traces.formats import open_trace
from freshslot.links.traces.records import Link, Trace, find_name, in_order, listed
from freshslot.offline.fit.statistics import LinkFit, fit_packets, fit_rounds
from freshslot.offline.fit.tallies import tally_packets, tally_rounds
from freshslot.offline.fit.warnings import absence_warnings, burst_warnings
from freshslot.scenario.model import Scenario

Absent = Literal["skip", "lost"]

DEFAULT_DEADLINE = 4


@dataclass(frozen=True)
class Fit:
    """The links into one receiver."""

    path: Path
    format: str
    receiver: str | None
    absent: Absent | None
    """How rounds with no row were counted; None unless the trace is a K7 one."""
    channels: tuple[str, ...]
    """All that the trace measures; none if it does not tell the channels of its losses."""
    sources: tuple[LinkFit, ...]
    warnings: tuple[str, ...]
    logged: Scenario | None = None
    """The scenario that a slot log was recorded with."""

    def as_json(self) -> dict[str, object]:
        return {
            "format": self.format,
            "receiver": self.receiver,
            "absent": self.absent,
            "channels": list(self.channels),
            "sources": [asdict(source) for source in self.sources],
            "warnings": list(self.warnings),
        }


def fit_trace(
    path: str | Path,
    *,
    receiver: str | int | None = None,
    senders: Sequence[str | int] = (),
    absent: Absent = "skip",
    deadline: int = DEFAULT_DEADLINE,
    last: int | None = None,
) -> Fit:
    """Fit the links from `senders` (all, if none are given) to `receiver`. Raises InputError.

    Left out, `receiver` is the one that hears the most senders. Bursts are judged by how often
    they hold the age above `deadline` slots. Of a slot log, only the `last` slots count, if given.
    """
    path = Path(path)
    senders = as_tuple(senders)
    deadline, last = as_count("deadline", deadline), as_count("last", last)
    if absent not in ("skip", "lost"):
        raise InputError(f'{path}: absent must be "skip" or "lost"')
    wanted = None if receiver is None else str(receiver).strip()
    trace = open_trace(path, wanted, last)
    choice = _Choice(wanted, [str(sender).strip() for sender in senders], trace.notes)
    try:
        if trace.rounds:
            channels, sources = _fit_k7(trace, choice, absent)
        elif absent == "lost":
            raise ValueError(f"only K7 traces have absent rounds, and this is a {trace.format} one")
        else:
            channels, sources = _fit_per_packet(trace, choice, deadline)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from error
    warnings = [*trace.notes, *burst_warnings(sources)]
    return Fit(
        path=path,
        format=trace.format,
        receiver=choice.receiver or None,
        absent=absent if trace.rounds else None,
        channels=tuple(in_order(channels)),
        sources=tuple(sources),
        warnings=(*warnings, *(absence_warnings(sources) if absent == "skip" else ())),
        logged=trace.scenario,
    )


@dataclass
class _Choice:
    """Picks the links that the user asked for. Raises ValueError."""

    receiver: str | None
    senders: list[str]
    notes: list[str]

    def links(self, successes: dict[Link, float]) -> list[Link]:
        if not successes:
            raise ValueError("it holds no measurements; check that it is the right file")
        self.receiver = receiver = self._receiver(successes)
        heard = {sender for sender, to in successes if to == receiver}
        names = [name for given in self.senders for name in self._find(given, heard)]
        return [(name, receiver) for name in dict.fromkeys(names or in_order(heard))]

    def _receiver(self, successes: dict[Link, float]) -> str:
        heard: Counter[str] = Counter()
        for (_, receiver), success in successes.items():
            heard[receiver] += success > 0
        if self.receiver is None:
            best = max(in_order(heard), key=heard.__getitem__)
            if len(heard) > 1:
                self.notes.append(
                    f"the trace has {len(heard)} receivers, and this is {best!r}, which hears the "
                    f"most senders; --receiver picks from {listed(heard)}"
                )
            return best
        found = find_name(self.receiver, heard)
        if found is None:
            fix = f"use one of {listed(heard)}" if any(heard) else "it names none, so leave it out"
            raise ValueError(f"receiver {shown(self.receiver)} is not in the trace; {fix}")
        return found

    def _find(self, given: str, heard: Collection[str]) -> list[str]:
        """A name may hold a comma; otherwise commas separate names."""
        names = []
        for part in [given] if find_name(given, heard) else given.split(","):
            name = find_name(part.strip(), heard)
            if name is None:
                to = f" to {self.receiver!r}" if self.receiver else ""
                raise ValueError(f"no link from {shown(part)}{to}; use one of {listed(heard, 20)}")
            names.append(name)
        return names


def _fit_k7(trace: Trace, choice: _Choice, absent: Absent) -> tuple[set[str], list[LinkFit]]:
    tallies = tally_rounds(trace.rounds)
    channels = {channel for tally in tallies.values() for channel in tally.channels}
    totals = {link: sum(s.total for s in each.channels.values()) for link, each in tallies.items()}
    links = choice.links(totals)
    rounds = max(sums.rows for tally in tallies.values() for sums in tally.channels.values())
    lost = absent == "lost"
    return channels, [fit_rounds(link[0], tallies[link], rounds, channels, lost) for link in links]


def _fit_per_packet(trace: Trace, choice: _Choice, deadline: int) -> tuple[set[str], list[LinkFit]]:
    tallies = tally_packets(trace.packets)
    channels = {channel for tally in tallies.values() for channel in tally.channels}
    links = choice.links({link: tally.whole.success for link, tally in tallies.items()})
    return channels, [fit_packets(link[0], tallies[link], deadline) for link in links]
