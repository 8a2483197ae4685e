"""Blocked cross-validation of a table on the trace that its scenario comes from.

Real links drift, so a promise for the fitted model can fail on the link itself. The trace is cut
into parts. For each, the links are fitted to the others and solved, and that table is replayed on
the part left out.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from freshslot.arguments import as_count
from freshslot.errors import InfeasibleError, InputError
from freshslot.figures import SourceFigures
from freshslot.links.emulation import Links
from freshslot.links.schedule import LinkSchedule
from freshslot.links.traces.replay import trace_schedules
from freshslot.offline.fit.hidden_markov import fit_link_states
from freshslot.offline.solve import solve_scenario
from freshslot.runtime.simulator.run import simulate_on
from freshslot.scenario.file import ScenarioLike, as_scenario
from freshslot.scenario.forms import with_independent_losses
from freshslot.scenario.model import Scenario, Source
from freshslot.table.model import Table

PARTS = 4
"""Each model then sees most of the trace, and each part is still long enough to hold fades."""

Solver = Callable[[Scenario], Table]
Range = tuple[float, float]

_SHORTEST_PART = 25
_MOST_FITTED_SLOTS = 50_000
# A part is replayed many times over, to average out the table's own random choices.
_REPLAYED_SOURCE_SLOTS = 1_000_000
# A limit counts as kept within this share, which is about the noise that those choices leave.
_NOISE = 0.01
_MARGIN_ROUNDS = 6
# How much of its margin each tolerance and each budget gets, tried in turn while the limits are
# infeasible. Tolerances give way first, as they do in an overloaded cell.
_MARGIN_SHARES = ((1.0, 1.0), (0.5, 1.0), (0.0, 1.0), (0.0, 0.5))


@dataclass(frozen=True)
class SourceBacktest:
    """The least and the most that one source got, over the parts."""

    name: str
    age: Range
    violation_rate: Range | None
    energy: Range
    safe_tolerance: float | None
    """About the tolerance to plan for, to keep the scenario's on every part; None if it is kept."""
    safe_energy_budget: float | None


@dataclass(frozen=True)
class Backtest:
    """What tables did on parts of a trace that their link models were not fitted to."""

    parts: int
    """How many were tested. A part is left out if the others make the limits infeasible."""
    sources: tuple[SourceBacktest, ...]

    @property
    def limits_kept(self) -> bool:
        return all(s.safe_tolerance is None and s.safe_energy_budget is None for s in self.sources)


@dataclass(frozen=True)
class _Part:
    fitted: tuple[Source, ...]
    held_out: list[LinkSchedule]


def backtest(scenario: ScenarioLike, solve: Solver = solve_scenario, seed: int = 0) -> Backtest:
    """Replay each part of the scenario's `[trace]` under a table that is fitted to the rest.

    `solve` makes each table. Raises InputError without a trace, and InfeasibleError if no part
    has a table.
    """
    return _Folds(as_scenario(scenario), solve, seed).run()


def solve_with_margin(
    scenario: ScenarioLike, solve: Solver = solve_scenario, seed: int = 0
) -> tuple[Table, Backtest]:
    """A table for limits so much tighter that the scenario's hold throughout the back-test.

    Where no feasible limits are tight enough, it gives the tightest tried, and the back-test's
    `limits_kept` is false. Raises as `backtest` does.
    """
    return _Folds(as_scenario(scenario), solve, seed).with_margin()


class _Folds:
    """Fits the links once, and then tests any number of plans. Raises InputError."""

    def __init__(self, scenario: Scenario, solve: Solver, seed: int = 0) -> None:
        if scenario.trace is None:
            raise InputError(f"{scenario.label}: a back-test needs measurements; add a [trace]")
        self._scenario, self._solve, self._seed = scenario, solve, as_count("seed", seed, 0)
        by_name = trace_schedules(scenario)
        for name, schedule in by_name.items():
            if schedule.period < PARTS * _SHORTEST_PART:
                raise InputError(
                    f"{scenario.label}: the trace has {schedule.period} slots of {name!r}, and a "
                    f"back-test needs {PARTS * _SHORTEST_PART}; measure for longer"
                )
        schedules = [by_name[name] for name in scenario.names]
        self._parts = [self._part(schedules, index) for index in range(PARTS)]

    def run(self, planned: Scenario | None = None) -> Backtest:
        """Plan for the limits of `planned`, and judge by the scenario's.

        Raises InfeasibleError if no part has a table.
        """
        planned = planned or self._scenario
        promised, replayed, refusal = [], [], None
        for part in self._parts:
            try:
                table = self._solve(_with_links(planned, part.fitted))
            except InfeasibleError as error:
                refusal = error
                continue
            longest = max(schedule.period for schedule in part.held_out)
            passes = max(_REPLAYED_SOURCE_SLOTS // len(part.held_out) // longest, 1)
            links = Links(table.scenario, self._seed, part.held_out)
            run = simulate_on(links, table.scenario, table, passes * longest, self._seed)
            promised.append(table.promise.sources)
            replayed.append(run.sources)
        if refusal is not None and not replayed:
            raise refusal
        by_source = zip(*promised, strict=True), zip(*replayed, strict=True)
        return Backtest(len(replayed), tuple(map(_summary, self._scenario.sources, *by_source)))

    def with_margin(self) -> tuple[Table, Backtest]:
        planned = self._scenario
        table, result = self._solve(planned), self.run()
        shares = list(_MARGIN_SHARES)
        for _ in range(_MARGIN_ROUNDS):
            if not shares or (tighter := _tightened(planned, result, *shares[0])) == planned:
                break
            try:
                candidate, tested = self._solve(tighter), self.run(tighter)
            except InfeasibleError:
                tested = None
            if tested is None or tested.parts < result.parts:
                shares.pop(0)
            else:
                planned, table, result = tighter, candidate, tested
        return table, result

    def _part(self, schedules: list[LinkSchedule], index: int) -> _Part:
        rng = np.random.default_rng([self._seed, index])
        fitted, held_out = [], []
        for source, schedule in zip(self._scenario.sources, schedules, strict=True):
            edges = [schedule.period * edge // PARTS for edge in (0, index, index + 1, PARTS)]
            before, part, after = map(schedule.between, edges, edges[1:])
            fitted.append(_refitted(source, [each for each in (before, after) if each.period], rng))
            held_out.append(part)
        return _Part(tuple(fitted), held_out)


def _refitted(source: Source, parts: list[LinkSchedule], rng: np.random.Generator) -> Source:
    """With the same kind of link model as it has, from these parts alone."""
    weights = [part.period for part in parts]
    means = np.average([part.mean_success() for part in parts], axis=0, weights=weights)
    by_channel = isinstance(source.success, tuple) and len(means) > 1
    states = None
    if source.bursty:
        runs = []
        for part in parts:
            slots = np.arange(min(part.period, _MOST_FITTED_SLOTS), dtype=np.int64)
            success = part.success[np.searchsorted(part.starts, slots, side="right") - 1]
            runs.append((slots.repeat(len(means)), (rng.random(success.shape) < success).ravel()))
        states = fit_link_states(runs)
    mean = tuple(means.tolist()) if by_channel else float(means.mean())
    return source.model_copy(update={"success": mean, "link_states": states})


def _with_links(scenario: Scenario, fitted: Sequence[Source]) -> Scenario:
    sources = tuple(
        source.model_copy(update={"success": link.success, "link_states": link.link_states})
        for source, link in zip(with_independent_losses(scenario).sources, fitted, strict=True)
    )
    return scenario.model_copy(update={"sources": sources, "trace": None})


def _summary(
    source: Source, promised: Sequence[SourceFigures], replayed: Sequence[SourceFigures]
) -> SourceBacktest:
    def figures(parts: Sequence[SourceFigures], key: str) -> list[float]:
        return [getattr(part, key) or 0.0 for part in parts]

    def spread(key: str) -> Range:
        return min(figures(replayed, key)), max(figures(replayed, key))

    def safe(limit: float | None, key: str) -> float | None:
        """A part that overran its promise by some factor needs a plan that much below the limit."""
        if limit is None:
            return None
        pairs = zip(figures(promised, key), figures(replayed, key), strict=True)
        missed = [plan / got for plan, got in pairs if got > limit * (1 + _NOISE)]
        return limit * min(missed) if missed else None

    return SourceBacktest(
        name=source.name,
        age=spread("age"),
        violation_rate=None if source.deadline is None else spread("violation_rate"),
        energy=spread("energy"),
        safe_tolerance=safe(source.tolerance, "violation_rate"),
        safe_energy_budget=safe(source.energy_budget, "energy"),
    )


def _tightened(
    scenario: Scenario, result: Backtest, tolerance_share: float, budget_share: float
) -> Scenario:
    """With each missed limit moved this share of the way to its safe value."""

    def moved(limit: float | None, safe: float | None, share: float) -> float | None:
        return limit if limit is None or safe is None else limit + share * min(safe - limit, 0)

    sources = []
    for source, tested in zip(scenario.sources, result.sources, strict=True):
        tolerance = moved(source.tolerance, tested.safe_tolerance, tolerance_share)
        budget = moved(source.energy_budget, tested.safe_energy_budget, budget_share)
        sources.append(source.model_copy(update={"tolerance": tolerance, "energy_budget": budget}))
    return scenario.model_copy(update={"sources": tuple(sources)})
