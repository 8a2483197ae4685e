"""Link statistics from measurements."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Literal

from freshslot.arguments import as_count, as_tuple
from freshslot.errors import InputError
from freshslot.files.quantities import shown
from freshslot.limits import MAX_SLOT_SECONDS
from freshslot.links.traces.formats import open_trace, trace_label
from freshslot.links.traces.records import Doubt, Link, Trace, find_name, in_order, listed
from freshslot.offline.fit.burst_model import per_slot, with_link_states
from freshslot.offline.fit.statistics import LinkFit, fit_packets, fit_rounds
from freshslot.offline.fit.tallies import tally_packets, tally_rounds
from freshslot.offline.fit.warnings import absence_warnings, burst_warnings, doubt_warnings
from freshslot.scenario.log_settings import ROLES, LogSettings
from freshslot.scenario.model import Scenario
from freshslot.scenario.parser import parse_trace
from freshslot.scenario.values import slot_seconds

Absent = Literal["skip", "lost"]

DEFAULT_DEADLINE = 4
_ROLES = (*ROLES, "damaged", "day", "session", "repeats")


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
    fields: Mapping[str, str] = field(default_factory=dict)
    """The column or field that played each role."""
    more_paths: tuple[Path, ...] = ()
    """Those that follow `path`, in a log of several files."""
    settings: LogSettings = field(default_factory=LogSettings)
    """How the log was read."""
    slot: float | None = None
    """Seconds for one step of each `link_states`; None where a step is one packet."""

    def as_json(self) -> dict[str, object]:
        return {
            "format": self.format,
            "fields": dict(self.fields),
            "receiver": self.receiver,
            "absent": self.absent,
            "channels": list(self.channels),
            "slot": self.slot,
            "sources": [_as_json(source) for source in self.sources],
            "warnings": list(self.warnings),
        }


def _as_json(link: LinkFit) -> dict[str, object]:
    states = link.link_states and link.link_states.model_dump(mode="json")
    return asdict(link) | {"link_states": states}


def fit_trace(
    path: str | Path | Sequence[str | Path],
    *,
    receiver: str | int | None = None,
    senders: Sequence[str | int] = (),
    absent: Absent = "skip",
    deadline: int = DEFAULT_DEADLINE,
    last: int | None = None,
    fields: Mapping[str, str | int] | None = None,
    pattern: str | None = None,
    period: str | float | None = None,
    step: int | None = None,
    max_gap: int | None = None,
    slot: str | float | None = None,
    progress: Callable[[float], None] | None = None,
) -> Fit:
    """Fit the links from `senders` (all, if none are given) to `receiver`. Raises InputError.

    `path` is a file or a folder, or several that are one log. Left out, `receiver` is the one that
    hears the most senders. Bursts are judged by how often they hold the age above `deadline` slots.
    Of a slot log, only the `last` slots count, if given.

    `fields`, `pattern`, `period`, `step` and `max_gap` say how to read the log, as the keys of a
    scenario's `[trace]` do. With `slot`, each `link_states` is for slots of that length, and not
    for one packet a slot. Once the log is read, `progress` gets the share of links that are done.
    """
    deadline, last = as_count("deadline", deadline), as_count("last", last)
    paths = [Path(each) for each in ([path] if isinstance(path, str | PathLike) else path)]
    if not paths:
        raise InputError("path names no file; give a trace")
    label = trace_label(paths)
    if absent not in ("skip", "lost"):
        raise InputError(f'{label}: absent must be "skip" or "lost"')
    keys = {
        "fields": fields,
        "pattern": pattern,
        "period": period,
        "step": step,
        "max_gap": max_gap,
    }
    settings = parse_trace({"file": "-", "receiver": receiver, **keys}, label)
    trace = open_trace(paths, settings, last)
    wanted: tuple[object, ...] = as_tuple(senders)
    choice = _Choice(settings.receiver, [str(each).strip() for each in wanted], trace.notes)
    try:
        seconds = None if slot is None else _slot_seconds(slot, trace)
        if trace.rounds:
            channels, sources = _fit_k7(trace, choice, absent)
        elif absent == "lost":
            raise ValueError(f"only K7 traces have absent rounds, and this is a {trace.format} one")
        else:
            channels, sources = _fit_per_packet(trace, choice, deadline, progress)
        if seconds:
            sources = [_for_slot(source, seconds) for source in sources]
    except ValueError as error:
        raise InputError(f"{label}: {error}") from error
    links = {(source.name, choice.receiver or "") for source in sources}
    warnings = [
        *trace.notes,
        *doubt_warnings([doubt for doubt in trace.doubts if doubt.link in links]),
        *burst_warnings(sources, is_per_slot=bool(seconds or trace.scenario)),
        *(absence_warnings(sources) if absent == "skip" else ()),
    ]
    return Fit(
        path=paths[0],
        format=trace.format,
        receiver=choice.receiver or None,
        absent=absent if trace.rounds else None,
        channels=tuple(in_order(channels)),
        sources=tuple(sources),
        warnings=tuple(warnings),
        logged=trace.scenario,
        fields={role: trace.fields[role] for role in _ROLES if role in trace.fields},
        more_paths=tuple(paths[1:]),
        settings=settings,
        slot=seconds,
    )


def _slot_seconds(slot: str | float, trace: Trace) -> float:
    if trace.format in ("K7", "slot log"):
        raise ValueError(f"--slot is for a log of packets, and not a {trace.format}; leave it out")
    try:
        seconds = float(slot_seconds(slot))
    except ValueError as error:
        raise ValueError(f"slot: {error}") from error
    if not 0 < seconds <= MAX_SLOT_SECONDS:
        raise ValueError(f"slot: {shown(slot)} is not above 0 and at most a week; correct it")
    return seconds


def _for_slot(link: LinkFit, seconds: float) -> LinkFit:
    if link.link_states is None:
        return link
    if link.period is None:
        raise ValueError(
            f"--slot needs the time between the packets of {link.name!r}, which the log does not "
            "show; give it with --period"
        )
    return replace(link, link_states=per_slot(link.link_states, seconds / link.period))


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


def _fit_per_packet(
    trace: Trace, choice: _Choice, deadline: int, progress: Callable[[float], None] | None
) -> tuple[set[str], list[LinkFit]]:
    tallies = tally_packets(trace.packets)
    channels = {channel for tally in tallies.values() for channel in tally.channels}
    links = choice.links({link: tally.whole.success for link, tally in tallies.items()})
    sources = []
    for link in links:
        measured = fit_packets(link[0], tallies[link], deadline)
        source = with_link_states(measured, tallies[link], trace.scenario is not None)
        if source.success != measured.success:
            text = (
                f"{measured.success:.4f} of the transmissions of {link[0]!r} arrived, but when it "
                f"sent depended on its fades; its success is the model's {source.success:.4f}"
            )
            trace.doubts.append(Doubt(link, "schedule", text))
        sources.append(replace(source, period=trace.periods.get(link)))
        if progress:
            progress(len(sources) / len(links))
    return channels, sources
