"""Costs and constraints of a user's own, unlike channels, and prices."""

import math

import pytest

from freshslot.errors import InputError
from freshslot.offline.exact.solve import ConflictError, JointConstraint, solve
from freshslot.scenario.model import AgeCost, Constraint
from tests.offline.exact.checks import assert_keeps_its_promise, scenario_of, with_limit
from tests.offline.exact.oracle import LongRun, all_ages, lp_optimum
from tests.support import case

PAIR = [{"success": 0.6, "energy_budget": 0.6}, {"success": 0.8, "energy_budget": 0.35}]
CAPPED = [{**source, "max_age": 8} for source in PAIR]


@pytest.mark.parametrize(
    "cost",
    [AgeCost(power=2), AgeCost(power=0.5), AgeCost(exponential=0.2), AgeCost(values=(0, 1, 5))],
)
def test_each_form_of_cost(cost):
    scenario = scenario_of(2, *PAIR, objective="cost", cost=cost)
    table = solve(scenario)
    assert table.promise.objective == pytest.approx(lp_optimum(scenario, (22, 22)), rel=1e-5)
    assert_keeps_its_promise(table)


def test_an_exponential_cost_counts_every_age_past_the_table():
    scenario = scenario_of(1, {"success": 0.5}, objective="cost", cost=AgeCost(exponential=0.6))
    growth = 0.5 * math.exp(0.6)
    assert solve(scenario).promise.objective == pytest.approx(growth / (1 - growth))


def test_a_cost_with_no_finite_mean_is_refused():
    scenario = scenario_of(1, {"success": 0.5}, objective="cost", cost=AgeCost(exponential=0.7))
    with pytest.raises(InputError, match=r"infinite mean.*below 0\.6931"):
        solve(scenario)


def test_several_constraints_bind_at_once():
    constraints = (
        Constraint(name="spread", cost=AgeCost(power=2), limit=8, sources=("s1",)),
        Constraint(name="stale", cost=AgeCost(values=(0, 0, 0, 0, 1)), limit=0.09, sources=("s2",)),
    )
    sources = {"success": 0.6, "weight": 0.1}, {"success": 0.8, "weight": 0.1}, {"success": 0.9}
    table = solve(scenario_of(1, *sources, constraints=constraints))
    assert_keeps_its_promise(table)
    assert all(limit.price > 0 for limit in table.promise.limits)


@pytest.mark.parametrize("cost", [AgeCost(power=0.5), AgeCost(exponential=0.02)])
def test_a_slack_constraint_on_all_ages_needs_no_large_table(cost):
    constraints = (Constraint(name="loose", cost=cost, limit=15),)
    table = solve(scenario_of(2, *PAIR, objective="feasibility", constraints=constraints))
    assert_keeps_its_promise(table)
    assert max(table.max_age) < 20


def test_a_function_gives_what_the_same_cost_in_the_scenario_does():
    scenario = scenario_of(2, *CAPPED)
    by_function = solve(scenario, objective=lambda ages, action: sum(ages))
    assert by_function.promise.objective == pytest.approx(lp_optimum(scenario, (8, 8)), rel=1e-5)


def test_functions_of_the_joint_ages_and_the_action():
    scenario = scenario_of(2, *CAPPED)
    busy = JointConstraint("busy", lambda ages, action: sum(action.counts) > 0, 0.45)
    table = solve(scenario, objective=lambda ages, action: max(ages), constraints=[busy])
    run = LongRun(table)
    assert table.promise.objective == pytest.approx(run.shares @ all_ages((8, 8)).max(axis=1))
    assert run.shares @ run.odds @ (table.owners >= 0).any(axis=1) == pytest.approx(0.45)
    by_lp = solve(scenario, method="lp", objective=lambda ages, _: max(ages), constraints=[busy])
    assert table.promise.objective == pytest.approx(by_lp.promise.objective, rel=1e-5)


def test_a_function_that_cannot_be_kept_is_named():
    fresh = JointConstraint("fresh", lambda ages, action: ages[0], 1.0)
    with pytest.raises(ConflictError, match="constraint 'fresh'"):
        solve(scenario_of(2, *CAPPED), constraints=[fresh])


def test_a_function_needs_max_age_and_finite_values():
    with pytest.raises(InputError, match="'s1': max_age is missing"):
        solve(scenario_of(2, *PAIR), objective=lambda ages, action: 0.0)
    with pytest.raises(InputError, match=r"not finite at ages \(1, 3\)"):
        solve(scenario_of(2, *CAPPED), objective=lambda ages, _: math.nan if ages[1] == 3 else 0)


def test_each_source_is_granted_its_own_good_channel():
    table = solve(scenario_of(2, {"success": (0.9, 0.0)}, {"success": (0.0, 0.5)}))
    assert table.owners.tolist() == [[0, 1]]
    assert table.promise.objective == pytest.approx(1 / 0.9 + 1 / 0.5)


def test_a_dear_channel_is_left_alone_on_a_low_budget():
    source = {"success": (0.9, 0.6), "energy_budget": 0.3}
    scenario = scenario_of(2, source, channel_energy=(5.0, 1.0))
    table = solve(scenario)
    assert table.promise.objective == pytest.approx(lp_optimum(scenario, (40,)), rel=1e-5)
    assert (table.owners[table.choice[:8], 0] == -1).all()


def test_a_price_is_what_more_of_its_limit_buys():
    scenario = case("pair")
    promise = solve(scenario).promise
    assert [limit.price > 0 for limit in promise.limits] == [True, True, True, False]
    for limit in promise.limits:
        step = 1e-3 * limit.limit
        less, more = (
            solve(with_limit(scenario, limit.kind, limit.name, value), gap=1e-9).promise.objective
            for value in (limit.limit - step, limit.limit + step)
        )
        assert limit.price == pytest.approx((less - more) / (2 * step), rel=0.02, abs=1e-3)
