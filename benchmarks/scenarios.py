"""The reference cases, and seeded random scenarios whose limits bind but can be met."""

from pathlib import Path

import numpy as np

from freshslot.errors import InfeasibleError
from freshslot.offline.exact.solve import least_tolerance
from freshslot.runtime.simulator.statistics import Simulation
from freshslot.scenario.file import load_scenario
from freshslot.scenario.model import Scenario, Source

CASES = Path(__file__).parent.parent / "examples" / "cases"


def reference_case(name: str) -> Scenario:
    return load_scenario(CASES / f"{name}.toml")


def worst_use(scenario: Scenario, run: Simulation) -> tuple[float, float]:
    """The largest violation rate over its tolerance, and the largest energy over its budget."""
    pairs = list(zip(scenario.sources, run.sources, strict=True))
    violations = [(got.violation_rate or 0) / s.tolerance for s, got in pairs if s.tolerance]
    energy = [got.energy / s.energy_budget for s, got in pairs if s.energy_budget]
    return max(violations, default=0.0), max(energy, default=0.0)


def random_small(seed: int) -> Scenario:
    """One to three sources. Tolerances are set in turn, at 1.5 to 4 times the least possible."""
    rng = np.random.default_rng(seed)
    count, channels = int(rng.integers(1, 4)), int(rng.integers(1, 5))
    share = min(channels / count, 1.5)
    sources = [
        Source(
            name=f"s{index + 1}",
            success=round(rng.uniform(0.3, 0.95), 2),
            energy_budget=round(share * rng.uniform(0.3, 0.9), 2) if rng.random() < 0.8 else None,
            deadline=int(rng.integers(2, 8)),
            weight=round(rng.uniform(0.5, 3), 1),
        )
        for index in range(count)
    ]
    for index, source in enumerate(sources):
        least = least_tolerance(Scenario(channels=channels, sources=tuple(sources)), source.name)
        if least is None:
            raise InfeasibleError(f"seed {seed} gives no scenario")
        tolerance = min(max(least * rng.uniform(1.5, 4), 0.003), 1.0)
        sources[index] = source.model_copy(update={"tolerance": float(f"{tolerance:.2g}")})
    return Scenario(channels=channels, sources=tuple(sources))


def random_fleet(count: int, channels: int, seed: int = 0) -> Scenario:
    """Mixed links and weights, with budgets and deadlines near a source's fair share."""
    rng = np.random.default_rng(seed)
    turn = count / channels
    sources = tuple(
        Source(
            name=f"s{index + 1}",
            success=round(success, 2),
            energy_budget=float(f"{rng.uniform(0.8, 1.6) / turn / success**0.5:.2g}"),
            deadline=int(turn * rng.uniform(1.4, 2.4) / success**0.5) + 2,
            tolerance=float(rng.choice([0.01, 0.02, 0.05])),
            weight=float(rng.choice([1, 1, 2, 4])),
        )
        for index, success in enumerate(rng.uniform(0.5, 0.95, count).tolist())
    )
    return Scenario(channels=channels, sources=sources)
