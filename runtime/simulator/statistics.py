"""What a simulation measures, and what can be concluded from it."""

import math
from dataclasses import dataclass

from freshslot.figures import SourceFigures
from freshslot.files.quantities import some
from freshslot.formatting import number
from freshslot.runtime.simulator.sampling_error import BATCHES, errors_allowed
from freshslot.scenario.model import Scenario

PERCENTILES = (50, 90, 99)

# Extra constraints have no error estimate of their own, and are allowed this share.
_SLACK = 0.01


@dataclass(frozen=True)
class MeasuredFigures(SourceFigures):
    """A source's means, with the standard error of each."""

    age: float
    age_error: float
    violation_error: float | None
    energy_error: float
    age_percentiles: dict[int, int]
    """The age not exceeded in this percentage of slots."""
    deliveries: int
    """The slots in which a sample arrived. With few, the figures are not yet long-run ones."""
    battery_days: float | None = None
    """None without `battery_mah`, or without a radio whose currents are known."""


@dataclass(frozen=True)
class Simulation:
    """The result of one run."""

    policy: str
    slots: int
    wall_seconds: float
    objective: float
    """Of true ages, whatever `max_age` says."""
    sources: tuple[MeasuredFigures, ...]
    constraints: dict[str, float]
    """The mean cost under each extra constraint."""
    channels_used: float
    """The mean number granted in a slot."""
    unmet: tuple[str, ...]
    """The sources that the scheduler, at the end, had found it cannot keep within limits."""
    capped_objective: float
    """With each age cut to its source's `max_age`, as in the capped model."""
    tolerance_factor: float = 1.0
    """By how much `adaptive`, at the end, was stretching tolerances that conflict."""
    battery_note: str | None = None
    """Where `battery_days` come from, or why there are none. None without any `battery_mah`."""


def missed_limits(scenario: Scenario, run: Simulation) -> list[str]:
    """The limits that the run exceeds by more than sampling error, each in a few words."""
    errors = errors_allowed(checks=2 * len(scenario.sources))
    missed = []
    for source, figures in zip(scenario.sources, run.sources, strict=True):
        checks = (
            ("tolerance", source.tolerance, figures.violation_rate, figures.violation_error),
            ("energy budget", source.energy_budget, figures.energy, figures.energy_error),
        )
        for kind, limit, used, error in checks:
            if limit is None or used is None or error is None:
                continue
            # A limit of 0 has no noise to excuse it, and a few events say little of their spread.
            counting = (
                math.sqrt(limit * min(1 - limit, 1) / run.slots) if kind == "tolerance" else 0
            )
            # Rare events spread less at the limit than at the higher rate that was measured.
            error *= math.sqrt(limit / max(used, limit, 1e-300))
            allowed = errors * max(error, counting) + (kind != "tolerance") / run.slots
            if used > limit + allowed * (limit > 0) + 1e-12:
                missed.append(f"the {kind} of {source.name}")
    for constraint in scenario.constraints:
        if run.constraints[constraint.name] > constraint.limit + _SLACK * abs(constraint.limit):
            missed.append(f"the constraint {constraint.name}")
    return missed


def short_run_warning(run: Simulation) -> str | None:
    """For a run in which some source has fewer cycles than there are batches."""
    rare = [source for source in run.sources if source.deliveries < BATCHES]
    if not rare:
        return None
    cycle = run.slots / max(min(source.deliveries for source in rare), 1)
    # Ten cycles a batch, rounded up to one digit.
    unit = 10 ** math.floor(math.log10(10 * BATCHES * cycle))
    enough = unit * math.ceil(10 * BATCHES * cycle / unit)
    return (
        f"{run.policy} delivered under {BATCHES} samples of {some([s.name for s in rare])}, too "
        f"few for long-run figures; unless the link is dead, try --slots {enough} "
        f"--warmup {enough // 10}"
    )


def unmet_warning(run: Simulation) -> str:
    found = f"{run.policy} found the targets of {some(run.unmet)} infeasible"
    if run.tolerance_factor > 1:
        return f"{found}, and made every tolerance {number(run.tolerance_factor, 2)} times as large"
    return f"{found}, or the link failed"
