"""What `solve` offers when the limits conflict."""

import pickle

import pytest

from freshslot.errors import InfeasibleError, InputError
from freshslot.offline.advice import advise
from freshslot.offline.exact.solve import least_tolerance
from freshslot.offline.remedies import (
    OverloadError,
    with_budgets_times,
    with_channels,
    with_tolerances_times,
)
from freshslot.offline.solve import solve_scenario
from freshslot.runtime.simulator.run import simulate
from freshslot.scenario.model import AgeCost, Constraint
from tests.offline.exact.checks import assert_keeps_its_promise, scenario_of, with_limit
from tests.offline.exact.oracle import lp_optimum
from tests.support import case

RIVAL = {"success": 0.85, "deadline": 2, "tolerance": 0.1}


@pytest.mark.slow
def test_advice_for_a_cell_that_gets_a_fleet_table_works_for_that_table():
    easy = {"success": 0.9, "deadline": 40, "tolerance": 0.02}
    scenario = scenario_of(1, {"success": 0.5, "deadline": 2, "tolerance": 0.01}, *6 * [easy])
    advice = advise(scenario)
    assert advice.enough
    for changed in (
        with_tolerances_times(scenario, advice.tolerance_factor),
        with_channels(scenario, advice.channels),
    ):
        promise = solve_scenario(changed).promise
        assert (promise.method, promise.limits_kept) == ("fleet", True)


def test_limits_that_can_be_kept_get_no_advice():
    assert advise(case("pair")) is None


@pytest.mark.slow
def test_each_change_is_the_least_that_works():
    source = {"success": 0.6, "energy_budget": 0.7, "deadline": 3, "tolerance": 0.04}
    lone, caps = scenario_of(3, source), [4]
    lone = with_limit(lone, "tolerance", "s1", 0.003)
    advice = advise(lone)
    assert advice.enough
    for key, factor in (
        ("tolerance", advice.tolerance_factor),
        ("energy_budget", advice.budget_factor),
    ):
        value = factor * getattr(lone.sources[0], key)
        assert lp_optimum(with_limit(lone, key, "s1", value), caps) is not None
        assert lp_optimum(with_limit(lone, key, "s1", value / 1.02), caps) is None
    rivals = scenario_of(1, RIVAL, RIVAL)
    advice = advise(rivals)
    assert (advice.channels, advice.budget_factor) == (2, None)
    assert advice.tolerance_factor == pytest.approx(1.5, abs=0.011)
    assert str(advice).startswith("the cell works with channels = 2 or every tolerance 1.5")


@pytest.mark.slow
def test_a_large_cell_is_told_what_it_takes_at_least():
    crowd = scenario_of(3, *[{"success": 0.7, "deadline": 4, "tolerance": 0.01}] * 30)
    with pytest.raises(OverloadError, match="it takes at least channels = ") as caught:
        solve_scenario(crowd)
    assert caught.value.advice == advise(crowd)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.slow
def test_a_conflict_that_only_simulation_shows_gets_changes_that_work():
    scenario = case("overload-eight")
    advice = advise(scenario)
    # Serving the oldest source is best here, and leaves each 1.06% stale, for a tolerance of 0.3%.
    assert 3.4 < advice.tolerance_factor < 5.3
    assert solve_scenario(with_channels(scenario, advice.channels)).promise.limits_kept


@pytest.mark.slow
def test_a_tolerance_out_of_reach_alone_gives_way_first():
    table = solve_scenario(case("overload-pair"), nearest=True)
    first = table.promise.sources[0]
    assert 0.15933 <= first.violation_rate <= 1.03 * 0.15933
    assert first.age < 5
    assert table.scenario.sources[1] == case("overload-pair").sources[1]
    assert "raises the tolerance of s1 to 16" in table.promise.notes[0]
    assert_keeps_its_promise(table)


@pytest.mark.slow
def test_the_other_tolerances_share_one_factor():
    hopeless = {"success": 0.5, "energy_budget": 0.02, "deadline": 2, "tolerance": 0.0}
    scenario = scenario_of(1, RIVAL, {**RIVAL, "tolerance": 0.05}, {**hopeless, "max_age": 4})
    table = solve_scenario(scenario, nearest=True)
    first, second, third = (source.tolerance for source in table.scenario.sources)
    assert first == pytest.approx(2 * second)
    assert lp_optimum(with_tolerances_times(table.scenario, 0.97, ["s1", "s2"]), [3] * 3) is None
    assert 0.97 < third <= 1
    assert all(source.age for source in table.promise.sources)
    assert_keeps_its_promise(table)


@pytest.mark.slow
def test_the_nearest_fleet_table_is_near_the_best():
    scenario = case("overload-eight")
    table = solve_scenario(scenario, nearest=True, estimate_slots=300_000)
    (tolerance,) = {source.tolerance for source in table.scenario.sources}
    run = simulate(scenario, table, 1_000_000, seed=3)
    assert 0.95 * 0.0106 < tolerance < 1.2 * 0.0106
    assert all(source.violation_rate < 1.15 * tolerance for source in run.sources)


def test_limits_that_can_be_kept_are_left_as_they_are():
    table = solve_scenario(case("single-tolerance"), nearest=True)
    assert (table.scenario, table.promise.notes) == (case("single-tolerance"), ())


def test_no_tolerance_can_give_way_for_a_constraint():
    fresh = Constraint(name="fresh", cost=AgeCost(power=1), limit=1.1)
    scenario = scenario_of(1, RIVAL, constraints=(fresh,))
    with pytest.raises(InfeasibleError, match="fresh"):
        solve_scenario(scenario, nearest=True)
    assert advise(scenario).constraint_limits == {"fresh": pytest.approx(1 / 0.85, abs=0.015)}


@pytest.mark.parametrize("name", ["overload-eight", "slow-three", "fleet-80"])
def test_least_tolerance_says_when_the_model_is_too_large(name):
    scenario = case(name)
    with pytest.raises(InputError, match=r"too large .* `solve` will say what works"):
        least_tolerance(scenario, scenario.names[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    "extra", [{"burst_length": 4}, {"energy_cap": 4, "energy_window": 10}], ids=["bursts", "cap"]
)
def test_advice_under_bursts_or_a_cap_works_when_followed(extra):
    source = {"success": 0.7, "energy_budget": 0.4, "deadline": 5, "tolerance": 0.002, **extra}
    scenario = scenario_of(2, source)
    advice = advise(scenario)
    assert advice.enough
    changed = [
        change(scenario, factor)
        for change, factor in (
            (with_tolerances_times, advice.tolerance_factor),
            (with_budgets_times, advice.budget_factor),
        )
        if factor
    ]
    assert changed
    assert all(solve_scenario(each).promise.limits_kept for each in changed)


def test_a_conflict_with_a_cap_names_the_cap_that_it_takes():
    capped = {"success": 1.0, "energy_cap": 2, "energy_window": 20, "deadline": 4, "tolerance": 0}
    with pytest.raises(InfeasibleError, match="needs energy_cap = 5 for 's1'"):
        solve_scenario(scenario_of(1, capped))


def test_an_explanation_whose_work_runs_out_still_names_the_conflict(monkeypatch):
    monkeypatch.setattr("freshslot.offline.exact.solve.WORK_OF_A_TRIAL", 0)
    with pytest.raises(InfeasibleError, match=r"tolerance = 0\.0002 for 's1' conflict$"):
        solve_scenario(case("single-infeasible"), method="joint", time_limit=1e6)


@pytest.mark.slow
def test_a_source_that_fails_alone_gets_a_number_when_the_cell_is_too_much_work(monkeypatch):
    monkeypatch.setattr("freshslot.offline.exact.solve.WORK_OF_A_TRIAL", 3e7)
    fading = {"success": 0.6, "burst_length": 8, "deadline": 6, "tolerance": 0.01}
    steady = {"success": 0.8, "energy_budget": 0.2}
    # It is stale in a fade that has lasted 6 slots: 0.4 * (7 / 8) ** 5 of the time.
    with pytest.raises(InfeasibleError, match=r"works is tolerance = 0\.20"):
        solve_scenario(scenario_of(2, fading, steady, steady))


@pytest.mark.slow
def test_a_slow_bursty_source_gets_advice_for_the_table_and_not_for_the_bound():
    source = {"success": 0.6, "burst_length": 400, "energy_budget": 0.004, "deadline": 600}
    scenario = scenario_of(1, {**source, "tolerance": 0.01})
    with pytest.raises(OverloadError, match="the limits of 's1' conflict") as caught:
        solve_scenario(scenario)
    factor = caught.value.advice.tolerance_factor
    with pytest.raises(OverloadError, match="no table was found"):
        solve_scenario(with_tolerances_times(scenario, factor / 1.02))
    assert solve_scenario(with_tolerances_times(scenario, 1.1 * factor)).promise.limits_kept
