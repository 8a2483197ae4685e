"""A joint table under hard energy caps: planned for their means, and measured by simulation.

A window's spending is not part of the table's state. The runtime withholds the grants that a cap
forbids, which costs age and violations, so plans with more and more headroom are tried.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from freshslot.errors import InfeasibleError
from freshslot.figures import SourceFigures
from freshslot.files.quantities import some
from freshslot.links.model import link_model
from freshslot.offline.exact.actions import Actions
from freshslot.offline.exact.budget import BudgetSpentError
from freshslot.runtime.simulator.run import simulate
from freshslot.runtime.simulator.statistics import Simulation, missed_limits
from freshslot.scenario.forms import as_planned
from freshslot.scenario.model import Scenario, Source
from freshslot.table.joint import JointTable

Planner = Callable[[Scenario, float], JointTable]
"""From a scenario and a share of the work to a table whose figures leave out the caps."""

_HEADROOM = (0.9, 0.75, 0.6)
"""The shares of a cap's mean that are planned for, after the whole of it."""
_REPAIRS = 3
# Trials are judged more strictly than the final run, which is longer and so sees smaller misses.
_ERRORS = 1.0
# A plan's limit moves by this power of the miss, as the cap takes back part of each change.
_OVERCORRECTION = 1.5
_CYCLES, _FEWEST_SLOTS, _MOST_SLOTS = 2_000, 1_000_000, 10_000_000
# Fades vary far more than cycles do, so a run needs more of them.
_MEMORIES = 20_000
_TRIALS_AN_ESTIMATE = 4


def solve_under_caps(scenario: Scenario, plan: Planner, slots: int | None, seed: int) -> JointTable:
    """The best table found, with estimated figures unless no cap can ever withhold a grant."""
    first = plan(scenario, 1 / 2)
    if not _caps_can_bind(first):
        return first
    if slots is None:
        longest = max(source.age or 0.0 for source in first.promise.sources)
        memory = max(link_model(scenario, source).memory for source in scenario.sources)
        slots = int(
            np.clip(max(2 * longest * _CYCLES, memory * _MEMORIES), _FEWEST_SLOTS, _MOST_SLOTS)
        )
    # The choice is made on other losses than the figures, or they would flatter it.
    best = _best_trial(first, plan, max(slots // _TRIALS_AN_ESTIMATE, 1), seed + 1)
    return _with_figures(best, _run(best, slots, seed))


class _Trial(NamedTuple):
    planned: Scenario
    table: JointTable
    run: Simulation

    def rank(self) -> tuple[bool, float, float]:
        """Budgets come first, then tolerances, and then the objective."""
        overspends, excess = False, 0.0
        for source, got in zip(self.table.scenario.sources, self.run.sources, strict=True):
            budget = math.inf if source.energy_budget is None else source.energy_budget
            overspends |= got.energy > budget + _ERRORS * (got.energy_error or 0.0)
            if source.tolerance is not None and got.violation_rate:
                allowed = source.tolerance + _ERRORS * (got.violation_error or 0.0)
                excess += max(got.violation_rate - allowed, 0.0)
        return overspends, excess, self.run.capped_objective

    def tightened(self, *keys: str) -> Iterator[Source]:
        """The planned sources, aiming lower at each of these limits that the run exceeds."""
        parts = self.table.scenario.sources, self.planned.sources, self.run.sources
        for source, planned, got in zip(*parts, strict=True):
            used = {"energy_budget": got.energy, "tolerance": got.violation_rate or 0.0}
            update = {
                key: getattr(planned, key) * (limit / used[key]) ** _OVERCORRECTION
                for key in keys
                if (limit := getattr(source, key)) and used[key] > limit
            }
            yield planned.model_copy(update=update)


def _caps_can_bind(table: JointTable) -> bool:
    most = Actions.of_owners(table.scenario, table.owners).energy.max(axis=0)
    return any(
        source.energy_cap is not None and source.energy_cap < energy * (source.energy_window or 1)
        for source, energy in zip(table.scenario.sources, most.tolist(), strict=True)
    )


def _best_trial(first: JointTable, plan: Planner, slots: int, seed: int) -> JointTable:
    scenario = first.scenario
    trials = [_Trial(scenario, first, _run(first, slots, seed))]

    def attempt(sources: Iterable[Source]) -> bool:
        planned = scenario.model_copy(update={"sources": tuple(sources)})
        if any(planned == trial.planned for trial in trials):
            return False
        with suppress(InfeasibleError, BudgetSpentError):
            table = plan(planned, 1 / 2 / (len(_HEADROOM) + _REPAIRS))
            table = replace(table, scenario=scenario, promise=first.promise)
            trials.append(_Trial(planned, table, _run(table, slots, seed)))
            return True
        return False

    for share in _HEADROOM:
        attempt(_with_headroom(scenario, source, share) for source in scenario.sources)
    last = min(trials, key=_Trial.rank)
    for _ in range(_REPAIRS):
        if last.rank()[:2] == (False, 0) or not (
            attempt(last.tightened("energy_budget", "tolerance"))
            or attempt(last.tightened("energy_budget"))
        ):
            break
        last = trials[-1]
    return min(trials, key=_Trial.rank).table


def _with_headroom(scenario: Scenario, source: Source, share: float) -> Source:
    rate = scenario.mean_budget(source.model_copy(update={"energy_budget": None}))
    if not rate or share * rate >= (scenario.mean_budget(source) or 0.0):
        return source
    return source.model_copy(update={"energy_budget": share * rate})


def _run(table: JointTable, slots: int, seed: int) -> Simulation:
    return simulate(as_planned(table.scenario), table, slots, seed, warmup=slots // 20)


def _with_figures(table: JointTable, run: Simulation) -> JointTable:
    promise, missed = table.promise, missed_limits(table.scenario, run)
    used = {("constraint", name): mean for name, mean in run.constraints.items()}
    for got in run.sources:
        used["energy_budget", got.name] = got.energy
        used["tolerance", got.name] = got.violation_rate or 0.0
    notes = ["The figures include the grants that energy_cap withholds; the bound is for its mean."]
    if missed:
        notes.append(f"In simulation this table misses {some(missed)}; loosen them or the cap.")
    promise = replace(
        promise,
        status="approximate",
        objective=run.capped_objective,
        sources=tuple(
            SourceFigures(got.name, told.age and got.age, got.violation_rate, got.energy)
            for told, got in zip(promise.sources, run.sources, strict=True)
        ),
        limits=tuple(replace(each, used=used[each.kind, each.name]) for each in promise.limits),
        estimated_slots=run.slots,
        limits_kept=not missed,
        notes=(*notes, *promise.notes),
    )
    return replace(table, promise=promise)
