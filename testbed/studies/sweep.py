"""Solves or simulates a scenario at each of several values of one key."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any, Literal

from freshslot.arguments import as_count, as_tuple
from freshslot.errors import InfeasibleError, InputError
from freshslot.figures import SourceFigures
from freshslot.files.quantities import parse_share
from freshslot.offline.solve import solve_scenario, warm_up
from freshslot.runtime.policies import Policy, PolicyLike
from freshslot.runtime.simulator.run import simulate
from freshslot.runtime.simulator.statistics import missed_limits
from freshslot.scenario.file import ScenarioLike, as_scenario
from freshslot.scenario.forms import portable_document
from freshslot.scenario.model import Scenario
from freshslot.scenario.parser import parse_scenario
from freshslot.testbed.studies.result_csv import write_csv
from freshslot.testbed.studies.study import DEFAULT_SLOTS, OPTIMAL, label_policies
from freshslot.testbed.studies.workers import open_workers

SOLVED = "solved"
"""As a policy: solve at each value, and simulate that table on the scenario's own links."""

_MOST_VALUES = 10_000
_SOURCE_KEYS = ("success", "energy_budget", "deadline", "tolerance", "weight", "max_age")
KEYS = (*_SOURCE_KEYS, "burst_length", "channels", "limit")
_FIGURES = ("age", "violation_rate", "energy", "age_error", "violation_error", "energy_error")


@dataclass(frozen=True)
class SweepPoint:
    """What one policy does at one value."""

    value: float
    policy: str
    status: Literal["optimal", "approximate", "infeasible", "met", "missed"]
    """The last two are of the scenario's limits, allowing for sampling error."""
    objective: float | None
    sources: tuple[SourceFigures, ...]
    """Empty if infeasible. Simulated figures are MeasuredFigures, with their errors."""


@dataclass(frozen=True)
class Sweep:
    """The points of a sweep, by value and then by policy."""

    key: str
    names: tuple[str, ...]
    """The sources or constraints whose key was set; empty for all."""
    slots: int
    seed: int
    points: tuple[SweepPoint, ...]

    def write_csv(self, path: str | Path) -> None:
        rows = [
            [point.value, point.policy, point.status, point.objective]
            + [getattr(source, field, None) for field in ("name", *_FIGURES)]
            for point in self.points
            for source in point.sources or (None,)
        ]
        write_csv(path, (self.key, "policy", "status", "objective", "source", *_FIGURES), rows)


def run_sweep(
    scenario: ScenarioLike,
    key: str,
    values: Sequence[float | str],
    *,
    names: Sequence[str] = (),
    policies: Sequence[PolicyLike] = (OPTIMAL,),
    slots: int = DEFAULT_SLOTS,
    seed: int = 0,
    workers: int | None = None,
    dask: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> Sweep:
    """Set `key` to each of `values`, written as in a scenario file, and try each policy.

    A value may also be a range, "FIRST:LAST:STEP".
    The key is set for the sources in `names` (for "limit": the constraints), by default for all.
    The policy "optimal" gives the promise of `solve`, and "solved" simulates that table. The
    results depend on `seed`, and not on `workers` or `dask`. Raises InputError.
    """
    scenario, seed = as_scenario(scenario), as_count("seed", seed, 0)
    slots, workers = as_count("slots", slots), as_count("workers", workers)
    values = [value for item in as_tuple(values) for value in _expand(item)]
    names, policies = as_tuple(names), as_tuple(policies)
    if key not in KEYS:
        close = get_close_matches(key, KEYS, n=1)
        fix = f"did you mean {close[0]}?" if close else f"use one of {', '.join(KEYS)}"
        raise InputError(f"{key!r} is not a key that can be swept; {fix}")
    if len(values) == 0 or not policies:
        raise InputError("a sweep needs a value and a policy; give at least one of each")
    variants = dict(_with_value(scenario, key, value, names) for value in values)
    tried = label_policies(policies, own=(OPTIMAL, SOLVED))
    jobs = [
        partial(_evaluate, variant, value, label, policy, slots, seed)
        for value, variant in variants.items()
        for label, policy in tried.items()
    ]
    with open_workers(workers, dask) as run_jobs:
        for label, policy in tried.items():
            _compile_once(next(iter(variants.values())), label, policy)
        points = run_jobs(jobs, progress)
    return Sweep(key, names, slots, seed, tuple(points))


def _expand(item: float | str) -> Sequence[float | str]:
    if not isinstance(item, str) or ":" not in item:
        return [item]
    try:
        first, last, step = map(parse_share, item.split(":"))
    except ValueError as error:
        raise InputError(f"--values: {item!r} is not FIRST:LAST:STEP; write 0.2:1:0.1") from error
    if step <= 0 or not 0 <= last - first < step * _MOST_VALUES:
        raise InputError(
            f"--values: {item!r} must rise from FIRST to LAST in under {_MOST_VALUES:,} steps; "
            "change the step"
        )
    return [str(first + count * step) for count in range(int((last - first) / step) + 1)]


def _with_value(
    scenario: Scenario, key: str, value: float | str, names: Sequence[str]
) -> tuple[float, Scenario]:
    """The value as the scenario reads it, and the scenario that has it."""
    document = portable_document(scenario)
    if key == "channels":
        if names:
            raise InputError("channels belongs to the whole scenario; name no source")
        variant = parse_scenario({**document, key: value}, scenario.path)
        return variant.channels, variant
    part = "constraints" if key == "limit" else "sources"
    entries = document.get(part, [])
    chosen = _chosen(entries, key, names, f"{scenario.label}: {part}")
    for position in chosen:
        entries[position][key] = value
    variant = parse_scenario(document, scenario.path)
    number = getattr(getattr(variant, part)[chosen[0]], key)
    if not isinstance(number, int | float):
        raise InputError(f"{key}: {value!r} is not one number; give one for each point")
    return number, variant


def _chosen(entries: list[dict[str, Any]], key: str, names: Sequence[str], place: str) -> list[int]:
    positions = {entry["name"]: position for position, entry in enumerate(entries)}
    for name in names:
        if name not in positions:
            raise InputError(f"{place}: none is named {name!r}; correct the name")
    if names:
        return [positions[name] for name in names]
    if not entries:
        raise InputError(f"{place}: there is none whose {key} could vary; add one")
    timed = [position for position, entry in enumerate(entries) if "deadline" in entry]
    return timed if key == "tolerance" and timed else list(positions.values())


def _compile_once(scenario: Scenario, label: str, policy: Policy) -> None:
    """Fill the cache of kernels, which each worker would otherwise compile for itself."""
    if label in (OPTIMAL, SOLVED):
        warm_up(scenario)
    else:
        simulate(scenario, policy, 1)


def _evaluate(
    scenario: Scenario, value: float, label: str, policy: Policy, slots: int, seed: int
) -> SweepPoint:
    if label in (OPTIMAL, SOLVED):
        try:
            table = solve_scenario(scenario, seed=seed)
        except InfeasibleError:
            return SweepPoint(value, label, "infeasible", None, ())
        if label == OPTIMAL:
            promise = table.promise
            point = SweepPoint(value, OPTIMAL, promise.status, promise.objective, promise.sources)
            return point if promise.limits_kept else replace(point, status="missed")
        policy = replace(policy, table=table)
    run = simulate(scenario, policy, slots, seed, warmup=slots // 10)
    point = SweepPoint(value, label, "met", run.objective, run.sources)
    return replace(point, status="missed") if missed_limits(scenario, run) else point
