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


def score(scenario: Scenario, policy: PolicyLike) -> Score:
    slots = run_slots(scenario)
    run = simulate(scenario, policy, slots, seed=1)
    keeps_budgets = all(
        got.energy <= (1 + _BUDGET_SHARE) * source.energy_budget + _BUDGET_TRANSMISSIONS / slots
        for source, got in zip(scenario.sources, run.sources, strict=True)
        if source.energy_budget is not None
    )
    return Score(run.objective, worst_use(scenario, run)[0], keeps_budgets)


def rival_scores(scenario: Scenario) -> dict[str, Score]:
    """Of the simpler schedulers that keep every budget."""
    scores = {}
    for name in RIVALS:
        try:
            scores[name] = score(scenario, name)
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


def main() -> None:
    print("| Seed | Objective | Sources | Channels | Best rival | Worse by | Budgets kept |")
    beaten = overspent = 0
    for seed in SEEDS:
        scenario = random_cell(seed)
        ours, rivals = score(scenario, "adaptive"), rival_scores(scenario)
        worse, name = max((shortfall(scenario, ours, each), name) for name, each in rivals.items())
        beaten, overspent = beaten + (worse > MARGIN), overspent + (not ours.keeps_budgets)
        cell = f"{seed} | {scenario.objective} | {len(scenario.sources)} | {scenario.channels}"
        print(f"| {cell} | {name} | {worse:.1%} | {ours.keeps_budgets} |", flush=True)
    print(f"of {len(SEEDS)} cells: beaten by over {MARGIN:.0%} in {beaten} (target: 0)")
    print(f"of {len(SEEDS)} cells: over a budget in {overspent} (target: 0)")


if __name__ == "__main__":
    main()
