"""`adaptive` and the default table against the best scheduler in each random cell.

Every run starts cold. Give a first and a last seed to draw other cells.
"""

import math
import sys
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

from benchmarks.random_cells import SEEDS, random_cell, run_slots
from benchmarks.scenarios import worst_use
from freshslot.errors import InputError
from freshslot.offline.solve import solve_scenario
from freshslot.runtime.policies import NAMES, PolicyLike
from freshslot.runtime.simulator.run import simulate
from freshslot.scenario.model import Scenario
from freshslot.table.joint import JointTable

MARGIN = 0.02
RIVALS = tuple(name for name in NAMES if name != "adaptive")

# A short run of a small cell is noisy, so a cell that fails is judged on one this much longer.
_SECOND_LOOK = 10
# A budget is kept if it is passed by no more than this share, plus one run of retries.
_BUDGET_SHARE, _BUDGET_TRANSMISSIONS = 0.005, 5
# A joint table has no feedback, so its luck with retries adds up as a random walk does.
_STANDARD_ERRORS = 3
# The worst of many sources strays this far past its tolerance by chance in a short run.
_TOLERANCE_NOISE = 1.1
# Violation rates that differ by less than this in each source count as equal.
_NEGLIGIBLE_RATE = 1e-4


@dataclass(frozen=True)
class Score:
    objective: float
    lateness: float
    """The worst source's violation rate over its tolerance."""
    keeps_budgets: bool
    within_error: bool
    """Whether it would keep them if sampling error were allowed too."""


def score(scenario: Scenario, policy: PolicyLike, length: int = 1) -> Score:
    slots = length * run_slots(scenario)
    run = simulate(scenario, policy, slots, seed=1)
    excesses = [
        (
            got.energy - (1 + _BUDGET_SHARE) * budget - _BUDGET_TRANSMISSIONS / slots,
            got.energy_error,
        )
        for source, got in zip(scenario.sources, run.sources, strict=True)
        if (budget := source.energy_budget) is not None
    ]
    return Score(
        run.objective,
        worst_use(scenario, run)[0],
        all(excess <= 0 for excess, _ in excesses),
        all(excess <= _STANDARD_ERRORS * error for excess, error in excesses),
    )


@lru_cache(maxsize=1024)
def rival_scores(scenario: Scenario, length: int = 1) -> dict[str, Score]:
    """Of the simpler schedulers that keep every budget."""
    scores = {}
    for name in RIVALS:
        try:
            scores[name] = score(scenario, name, length)
        except InputError:
            continue  # `cyclic` refuses a cycle that would be too long.
    return {name: each for name, each in scores.items() if each.keeps_budgets}


def shortfall(scenario: Scenario, ours: Score, rival: Score) -> float:
    """The share by which `ours` is worse. Tolerances come first, and then the objective.

    It is infinite if the rival keeps the tolerances and `ours` does not, and minus infinity if the
    rival is clearly further from keeping them.
    """
    if rival.lateness > _TOLERANCE_NOISE * max(ours.lateness, 1.0):
        return -math.inf
    if rival.lateness <= 1 < ours.lateness / _TOLERANCE_NOISE:
        return math.inf
    negligible = _NEGLIGIBLE_RATE * sum(source.weight for source in scenario.sources)
    floor = negligible / MARGIN if scenario.objective == "violation" else 1e-300
    return (ours.objective - rival.objective) / max(abs(rival.objective), floor)


@dataclass(frozen=True)
class Verdict:
    rival: str
    shortfall: float
    ours: Score

    @property
    def passes(self) -> bool:
        return self.ours.keeps_budgets and self.shortfall <= MARGIN


def judge(scenario: Scenario, policy: PolicyLike, length: int = 1) -> Verdict:
    """Against the rival that does best. A table must match `adaptive` too."""
    ours, rivals = score(scenario, policy, length), rival_scores(scenario, length)
    if policy != "adaptive" and (adaptive := score(scenario, "adaptive", length)).keeps_budgets:
        rivals = {**rivals, "adaptive": adaptive}
    worse, name = max((shortfall(scenario, ours, each), name) for name, each in rivals.items())
    return Verdict(name, worse, ours)


def outcome(scenario: Scenario, policy: PolicyLike) -> tuple[str, Verdict]:
    if (verdict := judge(scenario, policy)).passes:
        return "passes", verdict
    if (verdict := judge(scenario, policy, _SECOND_LOOK)).passes:
        return "passes the longer run", verdict
    if isinstance(policy, JointTable) and verdict.ours.within_error and verdict.shortfall <= MARGIN:
        return "passes within sampling error", verdict
    return "fails", verdict


def main(seeds: range) -> None:
    print(
        "| Seed | Objective | Sources | Channels | Policy | Rival | Worse by | Budgets | Result |"
    )
    counts: Counter[tuple[str, str]] = Counter()
    for seed in seeds:
        scenario = random_cell(seed)
        cell = f"{seed} | {scenario.objective} | {len(scenario.sources)} | {scenario.channels}"
        policies = {"adaptive": "adaptive", "table": solve_scenario(scenario, nearest=True)}
        for name, policy in policies.items():
            result, verdict = outcome(scenario, policy)
            counts[name, result] += 1
            budgets = "kept" if verdict.ours.keeps_budgets else "missed"
            figures = f"{verdict.rival} | {verdict.shortfall:.1%} | {budgets} | {result}"
            print(f"| {cell} | {name} | {figures} |", flush=True)
    for (name, result), count in sorted(counts.items()):
        print(f"{name} {result} in {count} of {len(seeds)} cells")


if __name__ == "__main__":
    main(range(int(sys.argv[1]), int(sys.argv[2]) + 1) if sys.argv[1:] else SEEDS)
