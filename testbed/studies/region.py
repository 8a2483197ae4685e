"""Which pairs of tolerances two sources can have: at best, and under each scheduler."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from freshslot.arguments import as_count, as_tuple
from freshslot.errors import InputError
from freshslot.files.quantities import parse_share
from freshslot.formatting import percent
from freshslot.runtime.policies import NAMES, PolicyLike
from freshslot.runtime.simulator.run import simulate
from freshslot.scenario.file import ScenarioLike, as_scenario
from freshslot.scenario.model import Scenario
from freshslot.testbed.studies.region_exact import Pair, boundary_at, trace_boundary
from freshslot.testbed.studies.region_trials import Trials, finest_rate
from freshslot.testbed.studies.result_csv import write_csv
from freshslot.testbed.studies.study import DEFAULT_SLOTS, OPTIMAL, label_policies
from freshslot.testbed.studies.workers import open_workers

DEFAULT_POINTS = 12


@dataclass(frozen=True)
class Region:
    """For each tolerance of the first source, the least that the second can have."""

    sources: tuple[str, str]
    tolerances: tuple[float, ...]
    least: dict[str, tuple[float | None, ...]]
    """By "optimal" and then by scheduler; None where no tolerance of the second is enough."""
    slots: int
    seed: int
    notes: tuple[str, ...]
    """Caveats that a reader of these figures must know."""

    def write_csv(self, path: str | Path) -> None:
        first, second = self.sources
        rows = [
            (policy, first, tolerance, second, value)
            for policy, values in self.least.items()
            for tolerance, value in zip(self.tolerances, values, strict=True)
        ]
        write_csv(path, ("policy", "first", "first_tolerance", "second", "least_tolerance"), rows)


def find_region(
    scenario: ScenarioLike,
    *,
    sources: Sequence[str] = (),
    tolerances: Sequence[float | str] | None = None,
    points: int = DEFAULT_POINTS,
    policies: Sequence[PolicyLike] = NAMES,
    slots: int = DEFAULT_SLOTS,
    seed: int = 0,
    workers: int | None = None,
    dask: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> Region:
    """The boundary for two `sources`, by default the first two with deadlines.

    `tolerances` are the first source's, such as 0.05 or "5%"; without them, `points` are spread
    from its least to 1. Every other limit must hold too, and losses are independent. Each
    trial of a scheduler runs for `slots`. Raises InputError, and InfeasibleError if the other
    limits cannot be met at all.
    """
    scenario, seed = as_scenario(scenario), as_count("seed", seed, 0)
    points, slots = as_count("points", points, 2), as_count("slots", slots)
    workers = as_count("workers", workers)
    shares = None if tolerances is None else _as_shares(as_tuple(tolerances))
    pair = Pair.of(scenario, as_tuple(sources))
    tried = label_policies(as_tuple(policies), own=[OPTIMAL])
    tried.pop(OPTIMAL, None)
    with open_workers(workers, dask) as run_jobs:
        exact = trace_boundary(pair, points) if shares is None else boundary_at(pair, shares)
        for policy in tried.values():
            # Compiles once for all workers, and refuses a policy that does not fit.
            simulate(pair.scenario, policy, 1)
        jobs = [
            partial(Trials(pair, policy, slots, seed).least_second, first, bound)
            for policy in tried.values()
            for first, bound in exact.items()
        ]
        found = iter(run_jobs(jobs, progress))
    least = {OPTIMAL: tuple(exact.values())}
    least |= {label: tuple(next(found) for _ in exact) for label in tried}
    rates = [min(first, second) for first, second in exact.items() if second is not None]
    notes = _notes(
        scenario, slots, too_rare=bool(tried) and min(rates, default=1) < finest_rate(slots)
    )
    return Region(pair.names, tuple(exact), least, slots, seed, notes)


def _as_shares(tolerances: Sequence[float | str]) -> list[float]:
    try:
        shares = [float(parse_share(t) if isinstance(t, str) else t) for t in tolerances]
    except ValueError as error:
        raise InputError(f"--tolerances: {error}") from error
    if not shares or not all(0 <= share <= 1 for share in shares):
        raise InputError("tolerances: give one or more shares from 0 to 1, such as 0.05")
    return shares


def _notes(scenario: Scenario, slots: int, too_rare: bool) -> tuple[str, ...]:
    notes = []
    if scenario.trace or any(s.bursty or s.changes for s in scenario.sources):
        notes.append(
            "a region assumes independent losses at `success`, and leaves out bursts, changes "
            "and traces; `freshslot sweep --vary tolerance` simulates those"
        )
    if too_rare:
        notes.append(
            f"runs of {slots:,} slots cannot vouch for a rate below "
            f"{percent(finest_rate(slots), 2)}; simulate more slots to see further"
        )
    return tuple(notes)
