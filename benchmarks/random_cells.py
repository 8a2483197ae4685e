"""Seeded random cells of every size, time scale and objective, and how long to run each."""

import math
from typing import get_args

import numpy as np

from freshslot.scenario.model import AgeCost, Objective, Scenario, Source

SEEDS = range(100)

_MOST_SOURCES = 200
_LEAST_BUDGET = 1e-4
# Simulating a cycle costs sources / budget, so the slowest cells get few sources.
_MOST_WORK_A_CYCLE = 30_000
_CYCLES = 400
_LEAST_WORK = 4_000_000


def random_cell(seed: int) -> Scenario:
    """1 to 200 sources with budgets from 0.0001 to 1, both on a log scale, and uneven weights.

    The objectives take turns. One cell in four has deadlines so short that it is overloaded.
    """
    rng = np.random.default_rng([seed, 11])
    objective = get_args(Objective)[seed % len(get_args(Objective))]
    typical_budget = _log_uniform(rng, _LEAST_BUDGET, 2.0)
    count = int(_log_uniform(rng, 1, min(_MOST_SOURCES, _MOST_WORK_A_CYCLE * typical_budget) + 1))
    channels = int(_log_uniform(rng, 1, min(count + 3, 17)))
    overloaded = seed % 4 == 3
    has_tolerances = overloaded or objective == "feasibility" or rng.random() < 0.5
    tight = overloaded or (objective == "violation" and not has_tolerances)
    sources = []
    for index in range(count):
        success = round(rng.uniform(0.4, 0.99), 2)
        budget = min(max(typical_budget * _log_uniform(rng, 0.5, 2), _LEAST_BUDGET), 1.0)
        cycle = max(1 / budget, count / channels) / success
        slack = rng.uniform(0.7, 1.3) if tight else rng.uniform(1.3, 3)
        tolerance = float(rng.choice([0.01, 0.02, 0.05, 0.1]))
        sources.append(
            Source(
                name=f"s{index + 1}",
                success=success,
                energy_budget=float(f"{budget:.2g}"),
                deadline=math.ceil(slack * cycle) + (0 if tight else 2),
                tolerance=tolerance if has_tolerances else None,
                weight=float(f"{_log_uniform(rng, 1, 10):.2g}"),
            )
        )
    cost = AgeCost(power=float(rng.choice([0.5, 1.5, 2]))) if objective == "cost" else None
    return Scenario(channels=channels, objective=objective, cost=cost, sources=tuple(sources))


def run_slots(scenario: Scenario) -> int:
    """Hundreds of cycles of the slowest source, and more where a slot is cheap to simulate."""
    turn = len(scenario.sources) / scenario.channels
    cycle = max(max(turn, 1 / (each.energy_budget or 1)) for each in scenario.sources)
    return int(max(_CYCLES * cycle, _LEAST_WORK / (len(scenario.sources) + scenario.channels + 10)))


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))
