"""The exact boundaries beside their reference, and `adaptive` on tolerances 10% above them."""

import json
from dataclasses import dataclass

import numpy as np

from benchmarks.scenarios import CASES
from freshslot.runtime.simulator.run import simulate
from freshslot.runtime.simulator.statistics import missed_limits
from freshslot.scenario.model import Scenario, Source
from freshslot.testbed.studies.paper import REGION_DEADLINES, region_scenario
from freshslot.testbed.studies.region import find_region
from freshslot.testbed.studies.region_exact import Pair
from freshslot.testbed.studies.study import OPTIMAL

SLOTS = 2_000_000
MARGIN = 1.1
RANDOM_SEEDS = range(10)
REFERENCE = "least tolerance of s2 for a tolerance of s1 (one channel, success 0.85)"


@dataclass(frozen=True)
class Trial:
    use: float
    """The larger of the two violation rates over its tolerance."""
    met: bool

    def __str__(self) -> str:
        return f"{self.use:.3f}" + ("" if self.met else " missed")


def trial(pair: Pair, first: float, second: float) -> Trial:
    asked = min(first, 1.0), min(second, 1.0)
    scenario = pair.asking(*asked)
    run = simulate(scenario, "adaptive", SLOTS, seed=1)
    uses = [
        (source.violation_rate or 0.0) / tolerance
        for source, tolerance in zip(run.sources, asked, strict=True)
        if tolerance < 1
    ]
    return Trial(max(uses), not missed_limits(scenario, run))


def reference_boundaries() -> None:
    references = json.loads((CASES / "expected.json").read_text())[REFERENCE]
    errors, both, second_only = [], [], []
    print("| Deadlines | First | Least second | Use, both raised 10% | Use, second raised 10% |")
    for deadlines in REGION_DEADLINES.values():
        listed = references["deadlines {},{}".format(*deadlines)]
        expected = {float(first): second for first, second in listed.items()}
        scenario = region_scenario(deadlines)
        region = find_region(scenario, tolerances=list(expected), policies=())
        pair = Pair.of(scenario, ())
        for first, least in zip(region.tolerances, region.least[OPTIMAL], strict=True):
            assert least is not None
            errors.append(abs(least / expected[first] - 1))
            both.append(trial(pair, MARGIN * first, MARGIN * least))
            second_only.append(trial(pair, first, MARGIN * least))
            cells = f"{first:.0%} | {100 * least:.4g}% | {both[-1]} | {second_only[-1]}"
            print(f"| {deadlines[0]}, {deadlines[1]} | {cells} |")
    print(f"exact boundaries: within {max(errors):.1e} of the reference (target: 1e-5)")
    summarise("both raised", both, "target: all, sampling error aside")
    summarise("only the second raised", second_only, "no target")


def random_pair(seed: int) -> Scenario:
    rng = np.random.default_rng(seed)
    sources = tuple(
        Source(name=name, success=round(rng.uniform(0.5, 0.9), 2), deadline=int(rng.integers(2, 6)))
        for name in ("s1", "s2")
    )
    return Scenario(channels=int(rng.integers(1, 3)), objective="feasibility", sources=sources)


def random_boundaries() -> None:
    """Points whose tolerances allow 200 violations or more in a run."""
    trials = []
    for seed in RANDOM_SEEDS:
        scenario = random_pair(seed)
        region = find_region(scenario, points=8, policies=())
        trials += [
            trial(Pair.of(scenario, ()), MARGIN * first, MARGIN * least)
            for first, least in zip(region.tolerances, region.least[OPTIMAL], strict=True)
            if least is not None and least * SLOTS >= 200
        ]
    summarise(f"both raised, on {len(RANDOM_SEEDS)} random boundaries", trials, "no target")


def summarise(name: str, trials: list[Trial], target: str) -> None:
    print(
        f"adaptive, {name}: meets {sum(each.met for each in trials)} of {len(trials)} "
        f"({target}); worst use {max(each.use for each in trials):.3f}"
    )


if __name__ == "__main__":
    reference_boundaries()
    random_boundaries()
