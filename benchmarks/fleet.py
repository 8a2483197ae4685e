"""Fleet tables: speed against one block LP, growth with size, distance from the bound, bursts.

Name any of speed, growth, quality and bursts to run only those.
"""

import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import TypeVar

import numpy as np

from benchmarks.block_lp import block_bound
from benchmarks.scenarios import random_fleet, reference_case, worst_use
from freshslot.offline.fleet.solve import plan_fleet
from freshslot.offline.solve import solve_scenario, warm_up
from freshslot.runtime.simulator.run import simulate
from freshslot.scenario.forms import with_independent_losses
from freshslot.scenario.model import Scenario
from freshslot.table.file import encode_table

Result = TypeVar("Result")

# About the smallest block LP that still gives the bound of fleet-1000 to six digits.
CAP, MOST_CHANNELS = 20, 4
RUNS = {
    "fleet-20": 2_000_000,
    "fleet-80": 1_000_000,
    "fleet-1000": 200_000,
    "slow-200": 1_000_000,
    "slow-three": 100_000_000,
    "slow-violation-30": 5_000_000,
    "burst-fleet-40": 2_000_000,
}


def timed(job: Callable[[], Result]) -> tuple[Result, float]:
    started = time.process_time()
    return job(), time.process_time() - started


def peak_megabytes(scenario: Scenario) -> float:
    tracemalloc.start()
    solve_scenario(scenario, estimate_slots=100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def speed() -> None:
    scenario = reference_case("fleet-1000")
    table, planning = timed(partial(plan_fleet, scenario))
    _, whole = timed(partial(solve_scenario, scenario))
    print(f"bound {table.promise.lower_bound:.4f} and tables: {planning:.2f} s")
    print(f"with the simulated estimate too: {whole:.2f} s")
    for method in ("highs-ipm", "highs-ds"):
        bound, seconds = timed(partial(block_bound, scenario, CAP, MOST_CHANNELS, method))
        print(f"block LP by {method}: {bound:.4f} in {seconds:.1f} s, {seconds / planning:.0f}x")


def growth() -> None:
    figures = []
    for sources in (1_000, 10_000):
        scenario = random_fleet(sources, sources // 5)
        _, planning = timed(partial(plan_fleet, scenario))
        _, whole = timed(partial(solve_scenario, scenario))
        figures.append((planning, whole, peak_megabytes(scenario)))
        print(f"{sources} sources: {planning:.2f} s, {whole:.2f} s in all, {figures[-1][2]:.0f} MB")
    print(
        "ratios:", ", ".join(f"{large / small:.1f}x" for small, large in zip(*figures, strict=True))
    )


def quality() -> None:
    print("| Case | Slots | Promised | Run | Worst violations | Worst energy | Bytes a source |")
    for name, slots in RUNS.items():
        scenario = reference_case(name)
        table = solve_scenario(scenario, method="fleet")
        run, bound = simulate(scenario, table, slots, seed=1), table.promise.lower_bound
        violations, energy = worst_use(scenario, run)
        print(
            f"| `{name}` | {slots:,} | {table.promise.objective / bound - 1:.2%} "
            f"| {run.objective / bound - 1:.2%} | {violations:.2f} | {energy:.3f} "
            f"| {len(encode_table(table)) / len(scenario.sources):.0f} |"
        )


def bursty_fleet(count: int) -> Scenario:
    """Like burst-fleet-40, with a different link for every source."""
    rng, pattern = np.random.default_rng(0), reference_case("burst-fleet-40").sources
    sources = tuple(
        source.model_copy(update={"name": f"s{index}", "burst_length": rng.uniform(20, 60)})
        for index, source in zip(range(count), cycle(pattern))
    )
    return Scenario(channels=count // 4, sources=sources)


def bursts() -> None:
    _, baseline = timed(partial(solve_scenario, reference_case("fleet-1000")))
    for count in (40, 1000):
        bursty = bursty_fleet(count)
        table, seconds = timed(partial(solve_scenario, bursty))
        steady = with_independent_losses(bursty)
        jobs = [(bursty, table), (steady, table), (steady, plan_fleet(steady))]
        slots = [
            min(timed(partial(simulate, *job, 10**7 // count))[1] for _ in range(3)) for job in jobs
        ]
        gap = table.promise.objective / table.promise.lower_bound - 1
        print(f"{count} bursty sources: {gap:.2%} above the bound")
        print(f"  solved in {seconds / baseline:.1f} times fleet-1000 (target: 30)")
        print(f"  a slot costs {slots[1] / slots[2]:.2f} times an independent one (target: 1.5)")
        print(f"  and {slots[0] / slots[2]:.2f} times with the emulation of the fades")


if __name__ == "__main__":
    warm_up(reference_case("fleet-1000"))
    parts = {part.__name__: part for part in (speed, growth, quality, bursts)}
    for name in sys.argv[1:] or parts:
        parts[name]()
