"""What a simulation measures: means, their sampling errors and age percentiles."""

import math
from dataclasses import dataclass

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.figures import SourceFigures
from freshslot.files.quantities import some
from freshslot.runtime.ledger import Ledger
from freshslot.scenario.costs import capped_objective_cost, constraint_cost, objective_cost
from freshslot.scenario.model import Scenario

BATCHES = 32
"""Slots are correlated, but the means of long stretches nearly are not; errors come from those."""

PERCENTILES = (50, 90, 99)

INTERVAL_ERRORS = 2.04
"""Standard errors in half a 95% interval: Student's t at BATCHES - 1 degrees of freedom."""

# Extra constraints have no error estimate of their own, and are allowed this share.
_SLACK = 0.01
_HISTOGRAM_CELLS = 2**23
_OLDEST_EXACT_AGE = 2**16


@dataclass(frozen=True)
class MeasuredFigures(SourceFigures):
    """A source's means, with the standard error of each."""

    age: float
    age_error: float
    violation_error: float | None
    energy_error: float
    age_percentiles: dict[int, int | None]
    """The age not exceeded in this percentage of slots; None if it is past the histogram."""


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


def interval(mean: float, error: float) -> tuple[float, float]:
    """The 95% confidence interval of a measured figure, none of which can be negative."""
    return max(0.0, mean - INTERVAL_ERRORS * error), mean + INTERVAL_ERRORS * error


def missed_limits(scenario: Scenario, run: Simulation) -> list[str]:
    """The limits that the run exceeds by more than sampling error, each in a few words."""
    # The more limits there are, the further the unluckiest of them strays.
    errors = 1 + math.sqrt(2 * math.log(20 * len(scenario.sources)))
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


def unmet_warning(run: Simulation) -> str:
    return (
        f"{run.policy} found the targets of {some(run.unmet)} infeasible, or the link failed; "
        "`freshslot solve` gives the nearest limits that work"
    )


class Tally:
    """Gathers a run's totals batch by batch."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        sources = len(scenario.sources)
        ages = min(max(_HISTOGRAM_CELLS // sources, 256), _OLDEST_EXACT_AGE)
        self.histogram = np.zeros((ages, sources), dtype=np.int64)
        """[age - 1, source]: slots at that age. The last row holds all older ages too."""
        self._batches: list[Floats] = []
        self._lengths: list[int] = []
        self._grants = 0

    def restart(self, ledger: Ledger) -> None:
        """Forget the slots so far."""
        self.histogram[: ledger.age_total.max()] = 0
        _take_totals(ledger)

    def close_batch(self, ledger: Ledger, slots: int) -> None:
        self._grants += int(ledger.grants[0])
        self._batches.append(_take_totals(ledger))
        self._lengths.append(slots)

    def result(self, policy: str, seconds: float, unmet: tuple[str, ...]) -> Simulation:
        totals, lengths = np.array(self._batches), np.array(self._lengths)
        slots = int(lengths.sum())
        means = totals.sum(axis=0) / slots
        spread = np.var(totals / lengths[:, None, None], axis=0)
        errors = np.sqrt(spread / max(len(lengths) - 1, 1))
        oldest = np.flatnonzero(self.histogram.any(axis=1))[-1] + 1
        counts = np.ascontiguousarray(self.histogram[:oldest].T)
        sources = tuple(
            self._figures(source, means[:, source], errors[:, source], counts[source])
            for source in range(len(counts))
        )
        objective, capped, *constraints = self._costs(sources, counts / slots)
        names = [constraint.name for constraint in self._scenario.constraints]
        return Simulation(
            policy=policy,
            slots=slots,
            wall_seconds=seconds,
            objective=objective,
            sources=sources,
            constraints=dict(zip(names, constraints, strict=True)),
            channels_used=self._grants / slots,
            unmet=unmet,
            capped_objective=capped,
        )

    def _figures(self, index: int, means: Floats, errors: Floats, counts: Ints) -> MeasuredFigures:
        source = self._scenario.sources[index]
        below = np.cumsum(counts)
        ages = np.searchsorted(100 * below, np.array(PERCENTILES) * below[-1]) + 1
        age, violation_rate, energy = means.tolist()
        age_error, violation_error, energy_error = errors.tolist()
        if violation_rate == 0:
            # None seen is no proof of none: the interval then ends near 3 in the run's length.
            violation_error = min(1.0, 3 / int(below[-1])) / INTERVAL_ERRORS
        return MeasuredFigures(
            name=source.name,
            age=age,
            violation_rate=None if source.deadline is None else violation_rate,
            energy=energy,
            age_error=age_error,
            violation_error=None if source.deadline is None else violation_error,
            energy_error=energy_error,
            age_percentiles={
                percent: value if value < len(self.histogram) else None
                for percent, value in zip(PERCENTILES, ages.tolist(), strict=True)
            },
        )

    def _costs(self, figures: tuple[MeasuredFigures, ...], shares: Floats) -> list[float]:
        """The objective, the capped objective and each extra constraint."""
        scenario = self._scenario
        totals = np.zeros(2 + len(scenario.constraints))
        for source, measured, share in zip(scenario.sources, figures, shares, strict=True):
            ages = np.arange(1, len(share) + 1, dtype=np.int64)
            if len(share) == len(self.histogram) and share[-1] > 0:
                # Ages past the histogram count at their mean.
                ages[-1] += round((measured.age - share @ ages) / share[-1])
            rows = [
                cost(scenario, source, ages) for cost in (objective_cost, capped_objective_cost)
            ]
            rows += [constraint_cost(each, source, ages) for each in scenario.constraints]
            totals += np.array(rows) @ share
        return [float(total) for total in totals]


def _take_totals(ledger: Ledger) -> Floats:
    totals = np.array([ledger.age_total, ledger.violations, ledger.energy], dtype=float)
    ledger.age_total[:] = ledger.violations[:] = ledger.energy[:] = ledger.grants[:] = 0
    return totals
