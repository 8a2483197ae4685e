"""What an age costs, in the objective and in the extra constraints."""

from collections.abc import Callable

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.errors import InputError
from freshslot.scenario.model import AgeCost, Constraint, Scenario, Source

# Exponential costs stop growing at exp(600), so that sums of them stay finite.
_LARGEST_EXPONENT = 600.0
_LONGEST_USUAL_HORIZON = 2_000
_MOST_AGES = 50_000_000
_TRACE_OF_AGE = 1e-6


def age_cost(cost: AgeCost, ages: Ints) -> Floats:
    """The cost of each of `ages`."""
    costs: Floats
    if cost.values is not None:
        costs = np.array(cost.values)[np.minimum(ages, len(cost.values)) - 1]
    elif cost.power is not None:
        costs = np.minimum(ages, np.exp(min(_LARGEST_EXPONENT / cost.power, 50))) ** cost.power
    else:
        assert cost.exponential is not None
        costs = np.exp(np.minimum(cost.exponential * ages, _LARGEST_EXPONENT))
    return costs


def objective_cost(scenario: Scenario, source: Source, ages: Ints) -> Floats:
    """The source's weighted share of the objective at each of `ages`."""
    cost = source.cost or scenario.cost
    if scenario.objective == "age":
        return source.weight * ages.astype(np.float64)
    if scenario.objective == "throughput":
        return np.where(ages == 1, -source.weight, 0.0)
    if scenario.objective == "violation" and source.deadline is not None:
        return np.where(ages > source.deadline, source.weight, 0.0)
    if scenario.objective == "cost" and cost is not None:
        return source.weight * age_cost(cost, ages)
    return np.zeros(len(ages))


def capped_objective_cost(scenario: Scenario, source: Source, ages: Ints) -> Floats:
    """As in the model whose ages stop at `max_age`. That cap hides no violation or delivery."""
    if source.max_age is not None and scenario.objective in ("age", "cost"):
        ages = np.minimum(ages, source.max_age)
    return objective_cost(scenario, source, ages)


def constraint_cost(constraint: Constraint, source: Source, ages: Ints) -> Floats:
    """The source's share of an extra constraint at each of `ages`. Weights play no part."""
    if constraint.sources is not None and source.name not in constraint.sources:
        return np.zeros(len(ages))
    return age_cost(constraint.cost, ages)


def horizons(scenario: Scenario) -> list[int]:
    """For each source, an age that is rarely passed and is beyond its deadline.

    It is worked out from the limits alone, as the online schedulers may not read `success`.
    """
    turn = len(scenario.sources) / scenario.channels
    energy = min(scenario.energy_by_channel())
    shared = [scenario.cost, *(constraint.cost for constraint in scenario.constraints)]
    spans = []
    for source in scenario.sources:
        wait = max(turn, energy / source.energy_budget if source.energy_budget else 0)
        listed = [len(cost.values) for cost in (source.cost, *shared) if cost and cost.values]
        usual = min(int(4 * wait) + 16, _LONGEST_USUAL_HORIZON)
        spans.append(max(usual, max([source.deadline or 0, *listed]) + 3))
    if sum(spans) * (1 + len(scenario.constraints)) > _MOST_AGES:
        raise InputError(
            f"{scenario.label}: deadline: the sources' ages add up to {sum(spans):,}, and "
            f"{_MOST_AGES:,} can be planned for; use longer slots or fewer sources a cell"
        )
    return spans


def trace_of_age(scenario: Scenario) -> float:
    """What a slot of age adds to the objective, so that no source is left out for no reason."""
    heaviest = max(source.weight for source in scenario.sources) or 1.0
    return 1.0 if scenario.objective == "feasibility" else _TRACE_OF_AGE * heaviest


def steering_cost(scenario: Scenario, trace: float) -> Callable[[Source, Ints], Floats]:
    """The objective plus a `trace` of age."""
    return lambda source, ages: objective_cost(scenario, source, ages) + trace * ages
