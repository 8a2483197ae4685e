"""Fleet tables: speed against one block LP, growth with size, and distance from the bound."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from benchmarks.block_lp import block_bound
from benchmarks.scenarios import random_fleet, reference_case, worst_use
from freshslot.offline.fleet.solve import plan_fleet
from freshslot.offline.solve import solve_scenario, warm_up
from freshslot.runtime.simulator.run import simulate
from freshslot.scenario.model import Scenario
from freshslot.table.file import encode_table

Result = TypeVar("Result")

# About the smallest block LP that still gives the bound of fleet-1000 to six digits.
CAP, MOST_CHANNELS = 20, 4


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
    print("| Case | Slots | Above the bound | Worst violations | Worst energy | File |")
    for name, slots in (("fleet-20", 2_000_000), ("fleet-80", 1_000_000), ("fleet-1000", 200_000)):
        scenario = reference_case(name)
        table = solve_scenario(scenario)
        run = simulate(scenario, table, slots, seed=1)
        violations, energy = worst_use(scenario, run)
        print(
            f"| `{name}` | {slots:,} | {run.objective / table.promise.lower_bound - 1:.2%} "
            f"| {violations:.2f} | {energy:.2f} | {len(encode_table(table)) / 1000:.0f} KB |"
        )


if __name__ == "__main__":
    warm_up(reference_case("fleet-1000"))
    speed()
    growth()
    quality()
