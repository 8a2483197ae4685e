"""A fleet table's figures, estimated by simulation with a control variate for slow sources."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from freshslot.figures import LimitFigures, SourceFigures
from freshslot.files.quantities import some
from freshslot.offline.fleet.queues import usual_strays, with_reserve
from freshslot.offline.fleet.solve import FleetPlanner
from freshslot.offline.fleet.source_lp import ENERGY_PRICE
from freshslot.offline.fleet.subproblem import AGE, COST, ENERGY, VIOLATIONS
from freshslot.offline.fleet.values import planned_for
from freshslot.runtime.simulator.run import simulate
from freshslot.runtime.simulator.statistics import MeasuredFigures, Simulation, missed_limits
from freshslot.scenario.forms import as_planned
from freshslot.table.fleet import FleetTable

# Work is in source-slots, and a slot's fixed cost is that of this many sources.
_SLOT_OVERHEAD = 8
# An estimate covers this many cycles of the slowest source, and takes at least the usual work.
_CYCLES, _USUAL_WORK, _MOST_WORK = 500, 20_000_000, 50_000_000
FEWEST_SLOTS, _MOST_USUAL_SLOTS = 10_000, 1_000_000
# All sources start fresh and in step. A warm-up of this share of the run lets that wear off.
_WARM_UP = 0.1
# With fewer cycles than this, the ends of the run would bias a source's mean age by over 1%.
_FEWEST_CYCLES = 12
# Fades vary far more than cycles do, so a run needs more of them. Too few are worth a note.
_MEMORIES_A_CYCLE, _FEWEST_MEMORIES = 20, 500
_TRIALS_AN_ESTIMATE = 4

Progress = Callable[[float], None] | None


class Estimator:
    """Simulates tables on the links that they were planned for, without changes or a trace."""

    def __init__(self, planner: FleetPlanner, slots: int | None) -> None:
        self._planner, model, scenario = planner, planner.model, as_planned(planner.counted)
        self._planned = [planned_for(model, planner.steering, at) for at in range(len(model.mute))]
        cycles = np.array([each.cycle for each in self._planned])
        longest = max(cycles.max(), _MEMORIES_A_CYCLE * model.memory.max())
        self.slots = _usual_slots(len(cycles), float(longest)) if slots is None else slots
        self._too_slow = (cycles * _FEWEST_CYCLES > self.slots) & ~model.mute
        """The sources whose figures are the relaxation's, as the run is too short for them."""
        sources = tuple(
            source.model_copy(update={"weight": 0.0, "tolerance": None}) if slow else source
            for source, slow in zip(scenario.sources, self._too_slow, strict=True)
        )
        self._scenario = scenario.model_copy(update={"sources": sources})

    def rank(self, table: FleetTable, seed: int) -> tuple[int, float]:
        """From a shorter run: the limits missed, and the objective."""
        run = self._run(table, self.slots // _TRIALS_AN_ESTIMATE, seed, None)
        return len(missed_limits(self._scenario, run)), self._figures(table, run)[0]

    def with_figures(self, table: FleetTable, seed: int, progress: Progress) -> FleetTable:
        run = self._run(table, self.slots, seed, progress)
        (objective, figures), missed = self._figures(table, run), missed_limits(self._scenario, run)
        promise = replace(
            table.promise,
            objective=objective,
            sources=figures,
            limits=_used(table.promise.limits, figures, run),
            estimated_slots=self.slots,
            limits_kept=not missed,
            notes=tuple(self._notes(missed)),
        )
        return replace(table, promise=promise)

    def _run(self, table: FleetTable, slots: int, seed: int, progress: Progress) -> Simulation:
        warmup = int(_WARM_UP * self.slots)
        # Saving the reserve is no part of the long run.
        table = with_reserve(table, 0 * table.reserves())
        return simulate(self._scenario, table, slots, seed, warmup=warmup, progress=progress)

    def _figures(
        self, table: FleetTable, run: Simulation
    ) -> tuple[float, tuple[SourceFigures, ...]]:
        planner, objective, figures = self._planner, run.capped_objective, []
        strays = usual_strays(table)
        for index, got in enumerate(run.sources):
            if self._too_slow[index]:
                usage = planner.steering.usage[index].tolist()
                violations = None if got.violation_rate is None else usage[VIOLATIONS]
                figures.append(SourceFigures(got.name, usage[AGE], violations, usage[ENERGY]))
                objective += float(planner.exact.usage[index, COST])
            elif planner.model.mute[index]:
                figures.append(SourceFigures(got.name, None, got.violation_rate, got.energy))
            else:
                change, adjusted = self._without_luck(index, got, run.slots, strays[index])
                objective += change
                figures.append(adjusted)
        return objective, tuple(figures)

    def _without_luck(
        self, index: int, got: MeasuredFigures, slots: int, stray: float
    ) -> tuple[float, SourceFigures]:
        """The change in the objective, and the figures, had the run gone exactly as expected.

        A slow source that its budget holds back has few transmissions in a run. Its wait is in
        inverse proportion to its deliveries, so most of its error is the share that arrived, and
        the few by which it happened to end ahead of its budget or behind.
        """
        model, plan = self._planner.model, self._planned[index]
        source, violations, energy = self._scenario.sources[index], got.violation_rate, got.energy
        steady = not source.bursty and len(model.counts) == 1
        if not (steady and plan.held_back and got.deliveries and energy):
            return 0.0, SourceFigures(got.name, got.age, violations, energy)
        budget = float(model.budget[index])
        if source.energy_cap is None and abs(energy - budget) * slots <= stray * plan.energy:
            energy = budget
        luck = got.deliveries / slots / (plan.success * energy / plan.energy)
        if violations is not None and plan.threshold >= (source.deadline or 0):
            violations = max(1 - (1 - violations) / luck, 0.0)
        if self._scenario.objective == "age" and source.max_age is None:
            change = source.weight * got.age * (luck - 1)
        elif self._scenario.objective == "violation":
            change = source.weight * ((violations or 0) - (got.violation_rate or 0))
        else:
            change = float(self._planner.exact.found[index, ENERGY_PRICE]) * energy * (luck - 1)
        return change, SourceFigures(got.name, got.age * luck, violations, energy)

    def _notes(self, missed: list[str]) -> Iterator[str]:
        names = np.array(self._scenario.names)
        if missed:
            yield (
                f"not shown to be feasible: in simulation this table misses {some(missed)}, though "
                "the limits could be kept if the channel limit held only on average; "
                "loosen them or add a channel"
            )
        if mute := sorted(names[self._planner.model.mute].tolist()):
            yield f"{some(mute)} can never deliver; an unbounded cost is left out"
        memory = self._planner.model.memory
        if fading := names[(memory > 1) & (memory * _FEWEST_MEMORIES > self.slots)].tolist():
            yield (
                f"{self.slots:,} simulated slots hold few fades of {some(fading)}, so those "
                "figures are rough; a larger --estimate-slots would sharpen them"
            )
        if slow := names[self._too_slow].tolist():
            yield (
                f"{self.slots:,} simulated slots hold under {_FEWEST_CYCLES} deliveries of "
                f"{some(slow)}, so those figures are planned ones; a larger --estimate-slots "
                "would test them"
            )


def _usual_slots(sources: int, longest_cycle: float) -> int:
    work = sources + _SLOT_OVERHEAD
    usual = min(_USUAL_WORK // work, _MOST_USUAL_SLOTS)
    return max(usual, min(int(_CYCLES * longest_cycle), _MOST_WORK // work), FEWEST_SLOTS)


def _used(
    limits: tuple[LimitFigures, ...], figures: tuple[SourceFigures, ...], run: Simulation
) -> tuple[LimitFigures, ...]:
    used = {("channels", ""): run.channels_used}
    used |= {("constraint", name): mean for name, mean in run.constraints.items()}
    for source in figures:
        used["energy_budget", source.name] = source.energy
        used["tolerance", source.name] = source.violation_rate or 0.0
    return tuple(replace(limit, used=used[limit.kind, limit.name]) for limit in limits)
