"""`adaptive` against the best simpler scheduler in each random cell, from a cold start."""

import math
from dataclasses import dataclass

from benchmarks.random_cells import SEEDS, random_cell, run_slots
from benchmarks.scenarios import worst_use
from freshslot.errors import InputError
from freshslot.runtime.policies import NAMES, PolicyLike
from freshslot.runtime.simulator.run import simulate
from freshslot.scenario.model import Scenario

MARGIN = 0.02
RIVALS = tuple(name for name in NAMES if name != "adaptive")

# A short run of a small cell is noisy, so a cell that fails is judged on one this much longer.
_SECOND_LOOK = 10
# A budget is kept if it is passed by no more than this share, plus one run of retries.
_BUDGET_SHARE, _BUDGET_TRANSMISSIONS = 0.005, 5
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


def score(scenario: Scenario, policy: PolicyLike, length: int = 1) -> Score:
    slots = length * run_slots(scenario)
    run = simulate(scenario, policy, slots, seed=1)
    keeps_budgets = all(
        got.energy <= (1 + _BUDGET_SHARE) * source.energy_budget + _BUDGET_TRANSMISSIONS / slots
        for source, got in zip(scenario.sources, run.sources, strict=True)
        if source.energy_budget is not None
    )
    return Score(run.objective, worst_use(scenario, run)[0], keeps_budgets)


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
    keeps_budgets: bool

    @property
    def passes(self) -> bool:
        return self.keeps_budgets and self.shortfall <= MARGIN


def judge(scenario: Scenario, length: int = 1) -> Verdict:
    """Against the rival that does best."""
    ours, rivals = score(scenario, "adaptive", length), rival_scores(scenario, length)
    worse, name = max((shortfall(scenario, ours, each), name) for name, each in rivals.items())
    return Verdict(name, worse, ours.keeps_budgets)


def main() -> None:
    print("| Seed | Objective | Sources | Channels | Best rival | Worse by | Budgets kept | Run |")
    at_once = in_all = 0
    for seed in SEEDS:
        scenario = random_cell(seed)
        for length in (1, _SECOND_LOOK):
            verdict = judge(scenario, length)
            cell = f"{seed} | {scenario.objective} | {len(scenario.sources)} | {scenario.channels}"
            result = f"{verdict.rival} | {verdict.shortfall:.1%} | {verdict.keeps_budgets}"
            print(f"| {cell} | {result} | {length * run_slots(scenario):,} |", flush=True)
            if verdict.passes:
                at_once, in_all = at_once + (length == 1), in_all + 1
                break
    print(f"within {MARGIN:.0%} and every budget kept: {in_all} of {len(SEEDS)} (target: all)")
    print(f"on the first, short run: {at_once}")


if __name__ == "__main__":
    main()
