"""Runs a policy in process on emulated links, with the daemon's own scheduler code."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from freshslot.arguments import as_count
from freshslot.arrays import Ints
from freshslot.jit import tight_kernel
from freshslot.links.emulation import LinkArrays, Links, compiled_transmit, transmit
from freshslot.radios.battery import BatteryModel
from freshslot.random_words import make_key
from freshslot.runtime.ledger import Ledger, new_ledger
from freshslot.runtime.policies import PolicyLike, build_scheduler, resolve_policy
from freshslot.runtime.schedulers.adaptive.scheduler import tolerance_factor
from freshslot.runtime.schedulers.adaptive.state import Adaptive
from freshslot.runtime.schedulers.base import Scheduler
from freshslot.runtime.schedulers.builtin import (
    State,
    close_slot,
    open_slot,
    sleep_slots,
    unmet_sources,
)
from freshslot.runtime.schedulers.handle import bind
from freshslot.runtime.simulator.sampling_error import BATCHES
from freshslot.runtime.simulator.statistics import Simulation
from freshslot.runtime.simulator.tally import Tally
from freshslot.scenario.file import ScenarioLike, as_scenario
from freshslot.scenario.model import Scenario

# Source-slots between returns to Python, which shows progress and hears Ctrl-C.
_WORK_PER_CALL = 2_000_000


def simulate(
    scenario: ScenarioLike,
    policy: PolicyLike,
    slots: int = 100_000,
    seed: int = 0,
    *,
    warmup: int = 0,
    progress: Callable[[float], None] | None = None,
) -> Simulation:
    """Run `warmup` slots, then measure `slots` more. Every age starts at 1.

    For one seed, every policy meets the same losses on the same channels.
    """
    scenario, seed = as_scenario(scenario), as_count("seed", seed, 0)
    slots, warmup = as_count("slots", slots), as_count("warmup", warmup, 0)
    return simulate_on(Links(scenario, seed), scenario, policy, slots, seed, warmup, progress)


def simulate_on(
    emulated: Links,
    scenario: Scenario,
    policy: PolicyLike,
    slots: int,
    seed: int,
    warmup: int = 0,
    progress: Callable[[float], None] | None = None,
) -> Simulation:
    """As `simulate`, on links that need not be the scenario's."""
    resolved = resolve_policy(policy)
    scheduler = build_scheduler(resolved, scenario)
    ledger = new_ledger(scenario)
    tally = Tally(scenario, ledger)
    links, key = emulated.arrays, make_key(seed, "scheduler")
    stride = max(1, _WORK_PER_CALL // (len(scenario.sources) + scenario.channels))
    stride = min(stride, tally.histogram.longest_stride)

    def run(first: int, last: int) -> None:
        counts, ages_before = tally.histogram.counts, ledger.ages.copy()
        if isinstance(scheduler, tuple):
            _run_compiled(scheduler, ledger, links, counts, key, first, last)
        else:
            _run_plug_in(scheduler, ledger, links, counts, key, first, last)
        tally.histogram.spread_old_ages(ages_before)

    def advance(first: int, last: int) -> None:
        for start in range(first, last, stride):
            run(start, min(start + stride, last))
            if progress:
                progress(min(start + stride, last) / (warmup + slots))

    run(0, 0)  # Compiles, outside the timing.
    started = time.perf_counter()
    advance(0, warmup)
    if warmup:
        tally.restart()
    batches = min(BATCHES, slots)
    never_slept = {place for place, source in enumerate(scenario.sources) if source.battery_mah}
    for batch in range(batches):
        first, last = slots * batch // batches, slots * (batch + 1) // batches
        advance(warmup + first, warmup + last)
        tally.close_batch(last)
        if isinstance(scheduler, tuple):
            never_slept -= {each for each in never_slept if sleep_slots(scheduler, ledger, each)}
    seconds = time.perf_counter() - started
    unmet = np.flatnonzero(unmet_sources(scheduler)) if isinstance(scheduler, tuple) else ()
    names = tuple(scenario.sources[source].name for source in unmet)
    result = tally.result(resolved.name, seconds, names)
    if isinstance(scheduler, Adaptive):
        result = replace(result, tolerance_factor=tolerance_factor(scheduler))
    return _with_battery_life(scenario, result, never_slept)


def _with_battery_life(scenario: Scenario, run: Simulation, never_slept: set[int]) -> Simulation:
    """A node listens in every slot unless the policy was seen to let it sleep."""
    model = BatteryModel(scenario)
    if model.note is None:
        return run
    awake_shares = [float(place in never_slept) for place in range(len(run.sources))]
    days = model.planned_days([source.energy for source in run.sources], awake_shares)
    sources = (replace(each, battery_days=d) for each, d in zip(run.sources, days, strict=True))
    return replace(run, sources=tuple(sources), battery_note=model.note)


@tight_kernel
def _run_compiled(
    state: State,
    ledger: Ledger,
    links: LinkArrays,
    histogram: Ints,
    key: int,
    first: int,
    last: int,
) -> None:
    for slot in range(first, last):
        open_slot(state, ledger, key, slot)
        transmit(links, slot, ledger.owners, ledger.outcomes)
        close_slot(state, ledger, key, slot)
        _count_ages(histogram, ledger.ages)


def _run_plug_in(
    scheduler: Scheduler,
    ledger: Ledger,
    links: LinkArrays,
    histogram: Ints,
    key: int,
    first: int,
    last: int,
) -> None:
    opening, closing = bind(scheduler, ledger)
    for slot in range(first, last):
        opening(key, slot)
        compiled_transmit(links, slot, ledger.owners, ledger.outcomes)
        closing(key, slot)
        _count_ages(histogram, ledger.ages)


@tight_kernel
def _count_ages(histogram: Ints, ages: Ints) -> None:
    for source in range(len(ages)):
        histogram[min(ages[source], len(histogram)) - 1, source] += 1
