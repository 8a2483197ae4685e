"""`simulate` against plain Python loops, and the cost of a decision as the fleet grows."""

import random
import time
from collections import Counter
from collections.abc import Callable
from functools import partial

from benchmarks.scenarios import random_fleet, reference_case
from freshslot import Scenario, simulate, solve_scenario
from freshslot.runtime.policies import PolicyLike
from freshslot.table.entries import CERTAIN
from freshslot.table.joint import JointTable

REPEATS = 7


def plain_loop(table: JointTable, slots: int, lean: bool) -> list[float]:
    """The table in lists and `random`, gathering what `simulate` does. Returns the mean ages.

    A `lean` loop is tuned by hand: it draws once for a source, and for an action only if it must.
    """
    sources = table.scenario.sources
    policy, counts = table.policy(), table.counts()
    actions = [[action for action, _ in pairs] for pairs in policy]
    weights = [[share / CERTAIN for _, share in pairs] for pairs in policy]
    success = [table.scenario.success_by_channel(source)[0] for source in sources]
    deadlines = [source.deadline or slots for source in sources]
    ages, violations, energy = [1] * len(sources), [0] * len(sources), [0] * len(sources)
    histograms: list[Counter[int]] = [Counter() for _ in sources]
    rng = random.Random(0)
    for _ in range(slots):
        state = 0
        for index, cap in enumerate(table.max_age):
            state = state * cap + min(ages[index], cap) - 1
        if lean and len(actions[state]) == 1:
            action = actions[state][0]
        else:
            action = rng.choices(actions[state], weights[state])[0]
        for index, granted in enumerate(counts[action]):
            if lean:
                arrived = rng.random() >= (1 - success[index]) ** granted
            else:
                arrived = any(rng.random() < success[index] for _ in range(granted))
            ages[index] = 1 if arrived else ages[index] + 1
            violations[index] += ages[index] > deadlines[index]
            energy[index] += granted
            histograms[index][ages[index]] += 1
    return [sum(age * count for age, count in each.items()) / slots for each in histograms]


def plain_seconds(table: JointTable, lean: bool, slots: int = 100_000) -> float:
    started = time.perf_counter()
    ages = plain_loop(table, slots, lean)
    seconds = time.perf_counter() - started
    assert abs(sum(ages) / table.promise.objective - 1) < 0.01
    return seconds / slots


def simulated_seconds(scenario: Scenario, policy: PolicyLike, slots: int) -> float:
    return simulate(scenario, policy, slots).wall_seconds / slots


def fastest(*timings: Callable[[], float]) -> list[float]:
    """In turns, so that a slow spell of the machine falls on all alike."""
    rounds = [[timing() for timing in timings] for _ in range(REPEATS)]
    return [min(column) for column in zip(*rounds, strict=True)]


def against_plain_python() -> None:
    scenario = reference_case("pair")
    table = solve_scenario(scenario)
    assert isinstance(table, JointTable)
    ours, plain, lean = fastest(
        partial(simulated_seconds, scenario, table, 4_000_000),
        partial(plain_seconds, table, lean=False),
        partial(plain_seconds, table, lean=True),
    )
    print(f"simulate: {ours * 1e9:.0f} ns a slot")
    print(f"plain loop: {plain * 1e9:.0f} ns, {plain / ours:.0f}x (target 50x)")
    print(f"lean loop: {lean * 1e9:.0f} ns, {lean / ours:.0f}x")


def against_size() -> None:
    small, large = random_fleet(100, 20), random_fleet(1000, 200)
    print("| Policy | 100 sources | 1,000 sources | Ratio (target 15) |")
    for name in ("adaptive", "lyapunov", "whittle", "fleet table"):
        timings = [
            partial(simulated_seconds, each, solve_scenario(each) if " " in name else name, slots)
            for each, slots in ((small, 40_000), (large, 4_000))
        ]
        few, many = (1e6 * seconds for seconds in fastest(*timings))
        print(f"| {name} | {few:.1f} µs | {many:.0f} µs | {many / few:.1f} |")


if __name__ == "__main__":
    against_plain_python()
    against_size()
