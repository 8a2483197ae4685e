"""`adaptive` at its defaults: distance from the optimum, limits, and recovery from a change."""

import json

import numpy as np

from benchmarks.scenarios import CASES as CASES_FOLDER
from benchmarks.scenarios import random_fleet, random_small, reference_case, worst_use
from freshslot.offline.solve import solve_scenario
from freshslot.runtime.simulator.run import simulate
from freshslot.scenario.model import LinkChange, Scenario, Source

SLOTS = 2_000_000
CASES = {
    **dict.fromkeys(("single-age", "single-tolerance", "pair", "three-small", "four-small"), SLOTS),
    **dict.fromkeys(("single-lookahead", "pair-lookahead"), SLOTS),
    "fleet-80": 1_000_000,
    "fleet-1000": 200_000,
}
# Slots, and runs. A slow case has few transmissions, so one run of it is noisy.
BOUNDED_CASES = {
    "slow-200": (86_400, 50),
    "slow-three": (2_000_000, 50),
    "slow-violation-30": (1_000_000, 10),
    **{
        f"burst-{name}": (1_000_000, 1)
        for name in ("on-off", "on-off-wide", "soft", "slow", "pair")
    },
    "burst-fleet-40": (200_000, 1),
}
# The defaults were chosen on seeds below 100.
UNSEEN_SEEDS = range(1000, 1040)
CHANGE_AT, WINDOW, REPEATS = 50_000, 5_000, 40


def measure(scenario: Scenario, slots: int) -> tuple[float, float, float]:
    """The share above the optimum (for a fleet, the bound), and the worst use of the limits."""
    best = solve_scenario(scenario, estimate_slots=1).promise.lower_bound
    run = simulate(scenario, "adaptive", slots, seed=1)
    return run.objective / best - 1 if best else 0.0, *worst_use(scenario, run)


def print_row(name: str, slots: int, figures: tuple[float, ...]) -> None:
    print(f"| {name} | {slots:,} | {figures[0]:.2%} | {figures[1]:.3f} | {figures[2]:.4f} |")


def optimality() -> None:
    print("| Case | Slots | Above the optimum | Worst violations | Worst energy |")
    for name, slots in CASES.items():
        print_row(f"`{name}`", slots, measure(reference_case(name), slots))
    small = np.array([measure(random_small(seed), SLOTS) for seed in UNSEEN_SEEDS])
    print_row(f"{len(small)} random, median", SLOTS, tuple(np.median(small, axis=0)))
    print_row(f"{len(small)} random, worst", SLOTS, tuple(small.max(axis=0)))
    fleets = np.array([measure(random_fleet(100, 20, seed), 200_000) for seed in UNSEEN_SEEDS[:5]])
    print_row(f"{len(fleets)} random fleets of 100, worst", 200_000, tuple(fleets.max(axis=0)))
    print(f"within 1%: {(small[:, 0] <= 0.01).sum()} of {len(small)} random scenarios")


def hard_cases() -> None:
    """Against the bounds of a separate implementation. Limits are the worst of all the runs."""
    bounds = json.loads((CASES_FOLDER / "bounds.json").read_text())["cases"]
    print("| Case | Slots | Runs | Above the bound | Worst violations | Worst energy |")
    for name, (slots, repeats) in BOUNDED_CASES.items():
        scenario = reference_case(name)
        runs = [simulate(scenario, "adaptive", slots, seed) for seed in range(repeats)]
        above = np.array([run.objective for run in runs]) / bounds[name]["lower_bound"] - 1
        violations, energy = np.max([worst_use(scenario, run) for run in runs], axis=0)
        gap = f"{above.mean():.1%}" + (f", at most {above.max():.1%}" if repeats > 1 else "")
        print(f"| `{name}` | {slots:,} | {repeats} | {gap} | {violations:.3f} | {energy:.4f} |")
    for name in ("overload-pair", "overload-eight"):
        run = simulate(reference_case(name), "adaptive", 100_000)
        print(name, *(f"{each.violation_rate:.2%} at age {each.age:.2f};" for each in run.sources))


def luck_in_slow_cells() -> None:
    """How often one short run is near the bound, beside a table that is told the successes."""
    bounds = json.loads((CASES_FOLDER / "bounds.json").read_text())["cases"]
    print("| Case | Policy | Runs | Within 4% of the bound | Tolerances kept | Budgets within 5% |")
    for name in ("slow-200", "slow-three"):
        scenario, (slots, repeats) = reference_case(name), BOUNDED_CASES[name]
        for label, policy in (("`adaptive`", "adaptive"), ("The table", solve_scenario(scenario))):
            runs = [simulate(scenario, policy, slots, seed) for seed in range(repeats)]
            uses = [
                (run.objective / bounds[name]["lower_bound"], *worst_use(scenario, run))
                for run in runs
            ]
            counts = (np.array(uses) <= (1.04, 1.0, 1.05)).sum(axis=0)
            print(f"| `{name}` | {label} | {repeats} | {' | '.join(map(str, counts))} |")


def recovery() -> None:
    """The first link halves. Each cell is the mean over REPEATS runs, over the tolerance."""
    halving = (LinkChange(slot=CHANGE_AT, success=0.4),)
    first = Source(name="a", success=0.8, deadline=6, tolerance=0.01, changes=halving)
    others = [Source(name=name, success=0.8, deadline=6, tolerance=0.02) for name in "bc"]
    thrifty = first.model_copy(update={"energy_budget": 0.75})
    scenarios = {
        "one source, on a budget": Scenario(channels=4, sources=(thrifty,)),
        "three sources, two channels": Scenario(channels=2, sources=(first, *others)),
    }
    print("| Scenario | First 5,000 slots | Next 5,000 | Next 5,000 |")
    for name, scenario in scenarios.items():
        cells = []
        for start in range(CHANGE_AT, CHANGE_AT + 3 * WINDOW, WINDOW):
            runs = [simulate(scenario, "adaptive", WINDOW, s, warmup=start) for s in range(REPEATS)]
            uses = [(run.sources[0].violation_rate or 0) / 0.01 for run in runs]
            cells.append(f"{np.mean(uses):.2f} ± {2 * np.std(uses) / REPEATS**0.5:.2f}")
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    optimality()
    hard_cases()
    luck_in_slow_cells()
    recovery()
