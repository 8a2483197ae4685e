"""A fleet's relaxation as one LP in HiGHS: the baseline and the cross-check for the bound."""

from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from freshslot.scenario.costs import capped_objective_cost, constraint_cost
from freshslot.scenario.model import Scenario, Source


def block_bound(scenario: Scenario, cap: int, most: int, method: str = "highs") -> float | None:
    """With ages up to `cap` and grants of up to `most` channels. None if infeasible."""
    sets = _channel_sets(scenario, most)
    blocks = [_block(scenario, source, sets, cap) for source in scenario.sources]
    costs, balance, own, own_limits, shared = zip(*blocks, strict=True)
    capacity = [scenario.channels] if scenario.channels_alike else [1] * scenario.channels
    result = linprog(
        np.concatenate(costs),
        A_ub=sparse.vstack([sparse.block_diag(own), sparse.hstack(shared)]),
        b_ub=np.concatenate([*own_limits, capacity, [c.limit for c in scenario.constraints]]),
        A_eq=sparse.block_diag(balance),
        b_eq=np.tile(np.eye(cap)[0], len(blocks)),
        method=method,
    )
    if result.status not in (0, 2):
        raise RuntimeError(result.message)
    return None if result.status == 2 else float(result.fun)


def _channel_sets(scenario: Scenario, most: int) -> list[list[int]]:
    sizes = range(min(most, scenario.channels) + 1)
    if scenario.channels_alike:
        return [list(range(size)) for size in sizes]
    return [list(each) for size in sizes for each in combinations(range(scenario.channels), size)]


def _block(
    scenario: Scenario, source: Source, sets: list[list[int]], cap: int
) -> tuple[object, ...]:
    """One source's variables are the shares of slots at each age with each set."""
    loss = 1 - np.array(scenario.success_by_channel(source))
    energy = np.array(scenario.energy_by_channel())
    ages = np.repeat(np.arange(1, cap + 1), len(sets))
    miss = np.tile([loss[each].prod() for each in sets], cap)
    balance = np.zeros((cap, len(ages)))
    balance[ages - 1, np.arange(len(ages))] = 1
    balance[np.minimum(ages, cap - 1), np.arange(len(ages))] -= miss
    balance[0] = 1  # One balance row is redundant; the shares add up to 1 instead.
    own = [np.tile([energy[each].sum() for each in sets], cap), ages > (source.deadline or cap)]
    limits = [
        energy.sum() if source.energy_budget is None else source.energy_budget,
        1 if source.tolerance is None else source.tolerance,
    ]
    if scenario.channels_alike:
        use = np.array([[len(each) for each in sets]])
    else:
        use = np.array([[channel in each for each in sets] for channel in range(len(loss))])
    extra = [constraint_cost(constraint, source, ages) for constraint in scenario.constraints]
    return (
        capped_objective_cost(scenario, source, ages),
        sparse.csr_array(balance),
        sparse.csr_array(np.array(own, dtype=float)),
        limits,
        sparse.csr_array(np.vstack([np.tile(use, cap), *extra]).astype(float)),
    )
