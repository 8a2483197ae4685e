import re

import numpy as np
import pytest
from hypothesis import given, settings

from benchmarks.block_lp import block_bound
from benchmarks.scenarios import random_fleet, worst_use
from freshslot.errors import InfeasibleError
from freshslot.offline.fleet.solve import plan_fleet
from freshslot.offline.solve import solve_scenario
from freshslot.runtime.simulator.run import simulate
from freshslot.runtime.simulator.statistics import missed_limits
from freshslot.scenario.model import AgeCost, Constraint, Scenario, Source
from freshslot.table import fixed_point as fixed
from freshslot.table.file import encode_table
from tests.offline.exact.checks import scenario_of
from tests.random_scenarios import small_scenarios
from tests.runtime.driving import with_source
from tests.support import CASES, EXPECTED, case, freshslot_json


def alike(count, channels, **link):
    return Scenario(
        channels=channels, sources=tuple(Source(name=f"s{i}", **link) for i in range(count))
    )


@pytest.mark.parametrize(
    ("name", "slots", "within"),
    [("fleet-20", 400_000, 0.02), ("fleet-80", 150_000, 0.01), ("fleet-1000", 30_000, 0.01)],
)
def test_reference_bounds_and_tables_near_them(name, slots, within):
    table = solve_scenario(case(name))
    bound = table.promise.lower_bound
    assert bound == pytest.approx(EXPECTED["cases"][name]["lower_bound"], rel=1e-5)
    assert (table.promise.status, table.promise.limits_kept) == ("approximate", True)
    run = simulate(case(name), table, slots, seed=5)
    assert 0.999 * bound < run.objective < bound * (1 + within)
    assert run.objective == pytest.approx(table.promise.objective, rel=0.002)
    assert missed_limits(case(name), run) == []
    assert worst_use(case(name), run)[1] < 1.01


@settings(max_examples=40)
@given(small_scenarios(most_sources=5))
def test_the_bound_is_that_of_one_block_lp(scenario):
    expected = block_bound(scenario, cap=150, most=3)
    if expected is None:
        with pytest.raises(InfeasibleError):
            plan_fleet(scenario)
    else:
        assert plan_fleet(scenario).promise.lower_bound == pytest.approx(expected, 1e-5, 1e-6)


def test_a_constraint_across_sources_is_priced_and_kept():
    few = ("s1", "s2", "s3")
    limit = Constraint(name="few", cost=AgeCost(power=2), limit=16, sources=few)
    scenario = alike(20, 5, success=0.7).model_copy(update={"constraints": (limit,)})
    promise = solve_scenario(scenario, estimate_slots=200_000).promise
    assert promise.lower_bound == pytest.approx(block_bound(scenario, 40, 5), rel=1e-5)
    assert promise.limits[0].price > 0
    assert promise.limits[0].used == pytest.approx(16, rel=0.01)
    assert promise.objective < 1.03 * promise.lower_bound


def test_a_price_is_what_more_of_the_limit_buys():
    scenario = with_source(random_fleet(30, 6), 0, energy_budget=0.11, tolerance=None)
    promise = plan_fleet(scenario).promise
    richer = plan_fleet(with_source(scenario, 0, energy_budget=0.1101)).promise
    gain = promise.lower_bound - richer.lower_bound
    assert promise.limits[0].price == pytest.approx(gain / 0.0001, rel=0.02)


def test_limits_that_hold_only_on_average_are_not_called_feasible():
    scenario = alike(2, 1, success=0.85, deadline=3, tolerance=0.05)
    scenario = with_source(scenario, 1, tolerance=0.016)
    with pytest.raises(InfeasibleError):
        solve_scenario(scenario, method="joint")
    promise = solve_scenario(scenario, method="fleet", estimate_slots=100_000).promise
    assert not promise.limits_kept
    assert "not shown to be feasible" in promise.notes[0]


def test_an_infeasible_fleet_is_told_the_fewest_channels():
    link = {"success": 0.7, "deadline": 4, "tolerance": 0.01}
    with pytest.raises(InfeasibleError, match="channels = 3") as caught:
        plan_fleet(alike(30, 3, **link))
    least = int(re.search(r"at least channels = (\d+)", str(caught.value))[1])
    assert block_bound(alike(30, least, **link), 8, 6) is not None
    assert block_bound(alike(30, least - 1, **link), 8, 6) is None


def test_a_source_that_fails_alone_is_named():
    scenario = with_source(random_fleet(30, 6), 7, energy_budget=0.01)
    with pytest.raises(InfeasibleError, match="s8"):
        plan_fleet(scenario)


@pytest.mark.parametrize("mute", [{"success": 0.0}, {"energy_budget": 0.0}])
def test_a_source_that_can_never_deliver_has_no_age(mute):
    scenario = with_source(random_fleet(30, 6), 0, tolerance=None, **mute)
    promise = solve_scenario(scenario, estimate_slots=20_000).promise
    assert (promise.sources[0].age, promise.sources[0].energy) == (None, 0)
    assert promise.limits_kept
    assert promise.objective < 1.03 * promise.lower_bound


def test_the_same_input_gives_the_same_bytes():
    first, second = (solve_scenario(case("fleet-20"), estimate_slots=5000) for _ in range(2))
    assert encode_table(first) == encode_table(second)


def test_the_command_picks_the_method_and_marks_estimates(tmp_path):
    result = freshslot_json("solve", CASES / "fleet-80.toml", "-o", tmp_path / "fleet.fst")
    assert (result["status"], result["method"]) == ("approximate", "fleet")
    assert result["estimated_slots"] > 0
    assert result["lower_bound"] < result["objective"]


def test_a_budget_far_beyond_any_use_gives_a_sound_table():
    scenario = alike(3, 1, success=0.7, energy_budget=1e12)
    table = plan_fleet(scenario.model_copy(update={"channel_energy": (1e-3,)}))
    assert (np.delete(table.queues, fixed.LEAST_DEBT, axis=1) >= 0).all()


@pytest.mark.slow
def test_headroom_reaches_sources_of_very_uneven_weights():
    scenario = scenario_of(
        2,
        *6 * [{"success": 0.9, "deadline": 8, "weight": 100}],
        *10 * [{"success": 0.25, "deadline": 100}],
        *4 * [{"success": 0.6, "deadline": 25, "weight": 10}],
        objective="violation",
    )
    ours, rival = (
        simulate(scenario, each, 500_000) for each in (solve_scenario(scenario), "whittle")
    )
    assert ours.objective < rival.objective


@pytest.mark.slow
def test_a_tolerance_beside_a_weight_of_1000_is_not_given_up_by_chance():
    scenario = scenario_of(
        1,
        *2 * [{"success": 0.8, "deadline": 5, "weight": 1000}],
        *6 * [{"success": 0.5, "deadline": 60, "tolerance": 0.01}],
        objective="violation",
    )
    run = simulate(scenario, solve_scenario(scenario), 5_000_000, seed=1)
    assert max(each.violation_rate for each in run.sources[2:]) <= 0.0101


def test_throughput_comes_before_the_ages_of_poor_sources_but_all_are_served():
    good = {"success": 0.9, "energy_budget": 0.3, "weight": 10}
    scenario = scenario_of(
        1, *4 * [good], *60 * [{"success": 0.5, "weight": 8}], objective="throughput"
    )
    table = plan_fleet(scenario)
    run = simulate(scenario, table, 200_000)
    assert run.objective == pytest.approx(table.promise.lower_bound, rel=0.01)
    assert min(each.deliveries for each in run.sources) > 5


def test_sources_do_not_all_wait_for_their_last_slot():
    scenario = random_fleet(60, 20, seed=2).model_copy(update={"objective": "violation"})
    promise = solve_scenario(scenario, estimate_slots=40_000).promise
    assert promise.limits_kept
    assert promise.objective < simulate(scenario, plan_fleet(scenario), 40_000).objective / 10
