"""The dynamic program against a linear program over every state and action."""

import numpy as np
import pytest
from scipy.optimize import linprog

from freshslot.jit import tight_kernel
from freshslot.lagrangian.policy_iteration import (
    ARRIVED,
    LOST,
    new_moves,
    new_workspace,
    plan_source,
)

_plan = tight_kernel(plan_source)


def planned(ages, costs, prices, moves, passes=100):
    work = new_workspace(len(ages), moves.nodes, len(prices))
    solution = np.zeros(1 + 2 * moves.nodes)
    return _plan(ages, costs, prices, moves, solution, work, 1e-12, passes), work


def least_mean_cost(ages, costs, prices, moves):
    cap, nodes, actions = ages[-1], moves.nodes, len(prices)
    balance = np.zeros((cap, nodes, cap, nodes, actions))
    for age, node, action in np.ndindex(cap, nodes, actions):
        column, miss = balance[:, :, age, node, action], moves.miss[node, action]
        column[age, node] -= 1
        for outcome, after, chance in ((LOST, min(age + 1, cap - 1), miss), (ARRIVED, 0, 1 - miss)):
            at = outcome, node, action
            np.add.at(column[after], moves.successor[at], chance * moves.chance[at])
    rows = np.vstack([balance.reshape(cap * nodes, -1), np.ones(cap * nodes * actions)])
    cost = np.interp(np.arange(1, cap + 1), ages, costs)[:, None, None] + np.tile(
        prices, (nodes, 1)
    )
    return linprog(cost.ravel(), A_eq=rows, b_eq=np.eye(len(rows))[-1]).fun


def random_source(seed, nodes):
    """Costs that may fall as well as rise, and prices at which it may never pay to send."""
    rng = np.random.default_rng(seed)
    ages = np.cumsum([1, *rng.integers(1, 40 // nodes, 4)])
    costs = np.cumsum(rng.uniform(-1, 4, 5))
    moves = new_moves(nodes, 4, branches=2)
    moves.miss[:] = rng.uniform(0.05, 0.95, (nodes, 1)) ** np.arange(4)
    moves.successor[:] = rng.integers(nodes, size=moves.successor.shape)
    moves.chance[:] = rng.dirichlet([1, 1], moves.chance.shape[:3])
    return ages, costs, 10 ** rng.uniform(-1, 2.3) * np.arange(4), moves


@pytest.mark.parametrize("nodes", [1, 4])
def test_the_mean_cost_is_the_least_and_never_overstated(nodes):
    for seed in range(15):
        source = random_source(seed, nodes)
        least = least_mean_cost(*source)
        assert planned(*source)[0] == pytest.approx(least, abs=1e-5)
        assert planned(*source, passes=2)[0] <= least + 1e-5


@pytest.mark.parametrize("wait", [10, 10**3, 10**6])
def test_the_work_does_not_grow_with_the_time_scale(wait):
    moves, ages = new_moves(1, 2), np.array([1, 2**31])
    moves.miss[0, 1] = 0.0
    # Sending at age n costs (n + 1) / 2 + price / n a slot.
    mean, work = planned(ages, ages.astype(float), np.array([0, wait**2 / 2]), moves)
    assert (mean, work.threshold[0]) == (pytest.approx(wait + 0.5), wait)
    assert work.run_count[0] < 100
