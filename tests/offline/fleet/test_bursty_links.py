"""Fleets on bursty links: the bound against a plain LP, and the table against the bound."""

from itertools import combinations_with_replacement
from math import comb

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import coo_array

from freshslot.offline.fleet.search import solve_fleet
from freshslot.offline.fleet.solve import plan_fleet
from freshslot.runtime.simulator.run import simulate
from freshslot.runtime.simulator.statistics import missed_limits
from freshslot.scenario.forms import with_independent_losses
from freshslot.scenario.link_states import LinkStates
from freshslot.scenario.model import Scenario, Source
from tests.support import case

pytestmark = pytest.mark.slow

CAP = 14


def random_fleet(seed, states, channels, count=3):
    rng, sources = np.random.default_rng(seed), []
    for index in range(count):
        stay = rng.uniform(0.6, 0.95)
        moves = stay * np.eye(states) + (1 - stay) * rng.dirichlet(np.full(states, 3), states)
        success = np.linspace(rng.uniform(0.9, 1), rng.uniform(0.1, 0.4), states)
        link = LinkStates(success=success.tolist(), transitions=moves.tolist())
        budget = rng.uniform(0.8, 1.5) * min(channels / count, 0.8)
        limits = {"energy_budget": budget, "deadline": 9, "tolerance": 0.1, "max_age": CAP}
        sources.append(Source(name=f"s{index}", link_states=link, weight=index + 1, **limits))
    return Scenario(channels=channels, sources=tuple(sources))


def freudenthal_corners(belief, steps):
    """The points of a regular grid around a belief, as tail sums, and weights whose mean it is."""
    tails = np.clip(steps * np.cumsum(belief[::-1])[-2::-1], 0, steps)
    corner = np.minimum(tails.astype(int), steps - 1)
    order = np.argsort(corner - tails, kind="stable")
    for place, weight in enumerate(-np.diff([1, *(tails - corner)[order], 0])):
        if weight > 1e-12:
            yield tuple(corner + np.isin(np.arange(len(corner)), order[:place])), weight


def plain_bound(scenario, steps):
    """One LP over (source, age, belief, channels), with beliefs on a grid of `steps` steps."""
    costs, balance, limits, rows, channels = [], [], [], {}, scenario.channels
    for index, source in enumerate(scenario.sources):
        success, moves = np.array(source.link_states.success), source.link_states.matrix()
        for point in combinations_with_replacement(range(steps, -1, -1), len(success) - 1):
            belief = -np.diff([steps, *point, 0]) / steps @ moves
            for sent in range(channels + 1):
                branches = []
                for arrived in range(sent + 1):
                    joint = belief * success**arrived * (1 - success) ** (sent - arrived)
                    for after, weight in freudenthal_corners(joint / joint.sum(), steps):
                        branches.append(
                            (arrived, after, comb(sent, arrived) * joint.sum() * weight)
                        )
                for age in range(1, CAP + 1):
                    flows = [((index, age, point), -1), (index, 1)]
                    flows += [
                        ((index, 1 if a else min(age + 1, CAP), to), p) for a, to, p in branches
                    ]
                    column = len(costs)
                    balance += [(rows.setdefault(key, len(rows)), column, p) for key, p in flows]
                    limits += [(0, column, sent), (2 * index + 1, column, sent)]
                    limits.append((2 * index + 2, column, age > source.deadline))
                    costs.append(source.weight * age)

    def matrix(entries):
        row, column, value = zip(*entries, strict=True)
        return coo_array((value, (row, column)))

    most = [
        channels,
        *(x for each in scenario.sources for x in (each.energy_budget, each.tolerance)),
    ]
    totals = [isinstance(key, int) for key in rows]
    return linprog(costs, matrix(limits), most, matrix(balance), totals).fun


@pytest.mark.parametrize(
    ("seed", "states", "channels", "steps"),
    [(1, 2, 1, 24), (2, 2, 2, 24), (3, 2, 7, 12), (4, 3, 1, 8), (5, 3, 2, 7)],
)
def test_the_bound_is_that_of_a_plain_lp_and_a_run_is_not_below_it(seed, states, channels, steps):
    scenario = random_fleet(seed, states, channels)
    table = plan_fleet(scenario)
    bound = table.promise.lower_bound
    assert bound == pytest.approx(plain_bound(scenario, steps), rel=0.003)
    assert simulate(scenario, table, 300_000, seed).capped_objective > bound


def test_unlike_channels_do_not_raise_the_bound_past_a_run():
    fades = {"burst_length": 8, "good_success": 0.95, "bad_success": 0.1, "energy_budget": 0.5}
    sources = (
        Source(name="a", success=(0.8, 0.5), **fades),
        Source(name="b", success=(0.4, 0.7), **fades),
        Source(name="c", success=0.6, **fades),
    )
    promise = solve_fleet(Scenario(channels=2, channel_energy=(1, 1.5), sources=sources)).promise
    assert promise.limits_kept
    assert promise.lower_bound < promise.objective < 1.15 * promise.lower_bound


def test_forty_bursty_sources_keep_their_limits_near_the_bound():
    scenario = case("burst-fleet-40")
    table = solve_fleet(scenario)
    promise, run = table.promise, simulate(scenario, table, 400_000, seed=5)
    assert promise.lower_bound == pytest.approx(151.6034, rel=1e-3)
    assert promise.limits_kept
    assert missed_limits(scenario, run) == []
    assert promise.lower_bound < run.objective < 1.025 * 151.6034
    assert run.objective == pytest.approx(promise.objective, rel=0.005)


def test_slow_sources_wait_out_a_fade_and_keep_a_tight_bound():
    fades = {"burst_length": 20, "good_success": 0.95, "bad_success": 0.1, "energy_budget": 0.002}
    sources = tuple(Source(name=f"s{each}", success=0.6 + each / 30, **fades) for each in range(6))
    scenario = Scenario(channels=2, sources=sources)
    table = solve_fleet(scenario)
    assert table.promise.limits_kept
    assert 1 < table.promise.objective / table.promise.lower_bound < 1.08
    unaware = simulate(scenario, plan_fleet(with_independent_losses(scenario)), 1_000_000)
    assert unaware.objective > 1.5 * table.promise.objective


def test_a_source_too_slow_to_step_through_is_bounded_by_its_best_state():
    fades = {"success": 0.7, "burst_length": 50, "good_success": 0.95, "bad_success": 0.1}
    source = Source(name="rare", energy_budget=1e-6, **fades)
    bound = plan_fleet(Scenario(channels=1, sources=(source,))).promise.lower_bound
    assert bound == pytest.approx(1e6 / 0.95 / 2, rel=1e-4)
