"""What only a simulation can tell of a fleet table: its figures, and the headroom it needs."""

import time
from collections.abc import Callable
from dataclasses import replace
from itertools import chain

from freshslot.figures import LimitFigures, SourceFigures
from freshslot.files.quantities import some
from freshslot.offline.fleet.solve import mute_sources, with_headroom, without_mute_sources
from freshslot.runtime.simulator.run import simulate
from freshslot.runtime.simulator.statistics import Simulation, missed_limits
from freshslot.scenario.forms import with_independent_losses
from freshslot.scenario.model import Scenario
from freshslot.table.fleet import FleetTable

# The estimate runs for about this many source-slots, within these bounds on its slots.
_ESTIMATE_WORK = 20_000_000
_FEWEST_SLOTS, _MOST_SLOTS = 10_000, 1_000_000
# A table this far above its bound is worth trying again with headroom.
_POOR_GAP = 0.05
_MARKUPS = (0.06, 0.25, 1.0, 4.0)
_TRIALS_AN_ESTIMATE = 4

Progress = Callable[[float], None] | None


def estimated(
    table: FleetTable, slots: int | None, seed: int, end: float, progress: Progress
) -> FleetTable:
    """The table, or a better one found before the time `end`, with its figures filled in."""
    slots = _usual_slots(table.scenario) if slots is None else slots
    first = _with_estimates(table, slots, seed, progress)
    promise = first.promise
    near = promise.objective - promise.lower_bound <= _POOR_GAP * abs(promise.lower_bound)
    if (promise.limits_kept and near) or slots < _FEWEST_SLOTS:
        return first
    # The choice is made on other losses than the figures, or they would flatter it.
    best = _best_headroom(table, slots // _TRIALS_AN_ESTIMATE, seed + 1, end)
    return first if best is table else _with_estimates(best, slots, seed, progress)


def _usual_slots(scenario: Scenario) -> int:
    """Enough for 500 turns of each source, too, where sources far outnumber channels."""
    sources = len(scenario.sources)
    turns = min(500 * sources // scenario.channels, 50 * _ESTIMATE_WORK // sources)
    return min(max(_ESTIMATE_WORK // sources, turns, _FEWEST_SLOTS), _MOST_SLOTS)


def _best_headroom(table: FleetTable, slots: int, seed: int, end: float) -> FleetTable:
    counted = _as_planned(table.scenario)

    def rank(candidate: FleetTable) -> tuple[int, float]:
        run = simulate(counted, candidate, slots, seed, warmup=slots // 5)
        return len(missed_limits(counted, run)), run.capped_objective

    others = (with_headroom(table, markup, end) for markup in _MARKUPS if time.monotonic() < end)
    return min(chain([table], others), key=rank)


def _as_planned(scenario: Scenario) -> Scenario:
    """The promise is for the links that were planned for, not for bursts or traces."""
    return with_independent_losses(without_mute_sources(scenario))


def _with_estimates(table: FleetTable, slots: int, seed: int, progress: Progress) -> FleetTable:
    counted = _as_planned(table.scenario)
    run = simulate(counted, table, slots, seed, warmup=slots // 20, progress=progress)
    mute = set(mute_sources(table.scenario))
    figures = tuple(
        SourceFigures(
            each.name, None if each.name in mute else each.age, each.violation_rate, each.energy
        )
        for each in run.sources
    )
    missed = missed_limits(counted, run)
    notes = []
    if missed:
        notes.append(
            f"not shown to be feasible: in simulation this table misses {some(missed)}, though "
            "the limits could be kept if the channel limit held only on average; "
            "loosen them or add a channel"
        )
    if mute:
        notes.append(f"{some(sorted(mute))} can never deliver; an unbounded cost is left out")
    promise = replace(
        table.promise,
        objective=run.capped_objective,
        sources=figures,
        limits=_used(table.promise.limits, run),
        estimated_slots=slots,
        limits_kept=not missed,
        notes=tuple(notes),
    )
    return replace(table, promise=promise)


def _used(limits: tuple[LimitFigures, ...], run: Simulation) -> tuple[LimitFigures, ...]:
    used = {("channels", ""): run.channels_used}
    used |= {("constraint", name): mean for name, mean in run.constraints.items()}
    for source in run.sources:
        used["energy_budget", source.name] = source.energy
        used["tolerance", source.name] = source.violation_rate or 0.0
    return tuple(replace(limit, used=used[limit.kind, limit.name]) for limit in limits)
