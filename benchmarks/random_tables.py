"""The table that `solve --nearest` gives against the best scheduler in each random cell.

Give seeds to run only those cells.
"""

import sys

from benchmarks.best_scheduler import MARGIN, Score, rival_scores, score, shortfall
from benchmarks.random_cells import SEEDS, random_cell
from freshslot.offline.solve import solve_scenario
from freshslot.scenario.model import Scenario


def against_the_best(scenario: Scenario) -> tuple[Score, float, str]:
    """The table's score, and the share by which it is worse than the scheduler named."""
    ours, rivals = score(scenario, solve_scenario(scenario, nearest=True)), rival_scores(scenario)
    if (adaptive := score(scenario, "adaptive")).keeps_budgets:
        rivals["adaptive"] = adaptive
    worse, name = max((shortfall(scenario, ours, each), name) for name, each in rivals.items())
    return ours, worse, name


def main() -> None:
    print("| Seed | Objective | Sources | Channels | Best scheduler | Worse by | Budgets kept |")
    seeds, beaten, overspent = list(map(int, sys.argv[1:])) or SEEDS, 0, 0
    for seed in seeds:
        scenario = random_cell(seed)
        ours, worse, name = against_the_best(scenario)
        beaten, overspent = beaten + (worse > MARGIN), overspent + (not ours.keeps_budgets)
        cell = f"{seed} | {scenario.objective} | {len(scenario.sources)} | {scenario.channels}"
        print(f"| {cell} | {name} | {worse:.1%} | {ours.keeps_budgets} |", flush=True)
    print(f"of {len(seeds)} cells: beaten by over {MARGIN:.0%} in {beaten} (target: 0)")
    print(f"of {len(seeds)} cells: over a budget in {overspent} (target: 0)")


if __name__ == "__main__":
    main()
