"""What a station says of its run."""

from dataclasses import dataclass
from itertools import compress

from freshslot.figures import SourceFigures
from freshslot.runtime.station.advice import find_overload
from freshslot.runtime.station.configuration import Configuration
from freshslot.runtime.station.health import Health


@dataclass(frozen=True)
class LiveFigures(SourceFigures):
    link_success: float
    """As estimated from the reported outcomes."""


@dataclass(frozen=True)
class RunSummary:
    """Means over all slots, those before a restart from a checkpoint included."""

    policy: str
    slots: int
    wall_seconds: float
    sources: tuple[LiveFigures, ...]
    missed_slots: int
    unknown_outcomes: int
    rejected: dict[str, int]
    """Messages, by reason."""
    unmet: tuple[str, ...]
    """The sources that the scheduler has found it cannot keep within their limits."""
    mismatched: tuple[str, ...]
    """The sources whose links do not fit what the table assumed."""
    lateness_p99_seconds: float | None
    """From a slot's start until its grants were out, to within 5%. None in lockstep."""
    tolerance_factor: float = 1.0
    """The common factor on the tolerances at which they could all be met."""
    advice: str | None = None
    """If the tolerances conflict, those that would work."""


def summarize(configuration: Configuration, health: Health, seconds: float) -> RunSummary:
    cell, monitor = configuration.cell, configuration.monitor
    names, overload = configuration.names, find_overload(configuration)
    pairs = zip(cell.figures(), cell.link_success().tolist(), strict=True)
    return RunSummary(
        policy=cell.policy.name,
        slots=cell.slot,
        wall_seconds=seconds,
        sources=tuple(LiveFigures(**vars(means), link_success=link) for means, link in pairs),
        missed_slots=cell.missed_slots,
        unknown_outcomes=health.unknown_outcomes,
        rejected=health.rejected.copy(),
        unmet=tuple(compress(names, cell.unmet())),
        mismatched=tuple(compress(names, monitor.wrong_rate | monitor.bursty)),
        lateness_p99_seconds=health.lateness.percentile(99),
        tolerance_factor=overload.factor,
        advice=overload.advice().strip() or None,
    )
