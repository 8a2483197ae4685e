"""The traps of the plain LP, infeasible limits, and limits on time and size."""

import pickle
import time
import tracemalloc
from itertools import count, pairwise

import pytest

from freshslot.errors import InputError
from freshslot.offline.exact.model import Model
from freshslot.offline.exact.problem import formulate
from freshslot.offline.exact.solve import ConflictError, ModelTooLargeError, choose_method, solve
from tests.offline.exact.checks import assert_keeps_its_promise, scenario_of, with_limit
from tests.offline.exact.oracle import LongRun, lp_optimum
from tests.support import EXPECTED, case


def test_a_cap_that_flatters_the_objective_is_pointed_out():
    scenario = with_limit(case("single-low-energy"), "max_age", "s1", 20)
    table = solve(scenario)
    assert table.promise.objective == pytest.approx(18.1, abs=0.05)
    assert table.promise.sources[0].age > 50.51
    assert "leave max_age out" in table.promise.notes[0]
    assert_keeps_its_promise(table)


def test_a_cap_below_the_deadline_hides_no_violation():
    source = {"success": 0.5, "energy_budget": 0.6, "deadline": 6, "tolerance": 0.03, "max_age": 3}
    assert_keeps_its_promise(solve(scenario_of(2, source)))


@pytest.mark.parametrize("method", ["joint", "lp"])
def test_rare_ages_get_no_fewer_channels_than_younger_ones(method):
    table = solve(
        scenario_of(10, {"success": 0.6, "energy_budget": 1, "max_age": 40}), method=method
    )
    granted = [table.counts()[action][0] for action in table.choice]
    assert all(younger <= older for younger, older in pairwise(granted))
    assert granted[-1] >= 4


@pytest.mark.parametrize(
    "sources",
    [
        [{"success": 0.9, "energy_budget": 0.5, "deadline": 6, "tolerance": 1e-9}],
        [{"success": 0.5, "energy_budget": 0.01, "deadline": 400, "tolerance": 1e-6}],
        [{"success": 0.9, "energy_budget": 0.04}, {"success": 0.7, "energy_budget": 0.05}],
        [{"success": 1.0, "energy_budget": 0.3}, {"success": 1.0, "energy_budget": 0.22}],
        [{"success": 0.02}, {"success": 0.9999, "energy_budget": 0.4, "weight": 1000}],
    ],
    ids=["tiny tolerance", "long deadline", "low budgets", "periodic", "far apart"],
)
def test_extremes(sources):
    table = solve(scenario_of(3, *sources))
    assert table.promise.status == "optimal"
    assert_keeps_its_promise(table)


@pytest.mark.parametrize("dead", [{"success": 0.0}, {"success": 0.5, "energy_budget": 0}])
def test_a_source_that_cannot_deliver_has_no_age_and_costs_the_others_nothing(dead):
    promise = solve(scenario_of(1, dead, {"success": 0.8})).promise
    assert [source.age for source in promise.sources] == [None, pytest.approx(1.25)]
    assert "s1 can never deliver" in promise.notes[0]


@pytest.mark.parametrize("objective", ["age", "throughput", "feasibility"])
def test_deadlines_that_are_never_near_need_no_states(objective):
    source = {"success": 0.7, "energy_budget": 0.4, "deadline": 600, "tolerance": 0.01}
    scenario = scenario_of(2, source, source, source, objective=objective)
    assert choose_method(scenario) == "joint"
    table = solve(scenario)
    assert table.promise.status == "optimal"
    assert max(table.max_age) < 30
    assert_keeps_its_promise(table)


def test_ages_that_cannot_occur_together_are_left_out_of_the_model_but_not_the_table():
    sources = [{"success": chance, "max_age": 5} for chance in (0.9, 0.8, 0.7, 0.6)]
    scenario = scenario_of(1, *sources)
    assert Model(formulate(scenario), (5,) * 4).states == 209
    table = solve(scenario)
    assert len(table.choice) == 5**4
    assert table.promise.objective == pytest.approx(lp_optimum(scenario, [5] * 4), rel=1e-6)
    assert_keeps_its_promise(table)


def test_four_sources_that_take_turns_on_one_channel():
    rows = (0.9, 6, 0.01), (0.8, 5, 0.05), (0.9, 7, 0.01), (0.9, 7, 0.01)
    sources = [dict(zip(("success", "deadline", "tolerance"), row, strict=True)) for row in rows]
    promise = solve(scenario_of(1, *sources), gap=1e-5).promise
    assert (promise.status, promise.limits_kept) == ("optimal", True)
    assert sum(source.energy for source in promise.sources) == pytest.approx(1)


@pytest.mark.parametrize(("budget", "tolerance"), [(0.02, 0.944), (0.2358, 0.34)])
def test_sending_always_and_never_are_not_mixed_beyond_what_a_table_can_hold(budget, tolerance):
    first = {"energy_budget": budget, "deadline": 4, "tolerance": tolerance, "weight": 0.001}
    sources = {"success": 0.7, **first}, {"success": 0.88, "energy_budget": 0.02}
    table = solve(scenario_of(4, *sources, objective="throughput"))
    assert table.promise.objective == pytest.approx(-0.0007 * budget - 0.88 * 0.02, rel=1e-4)
    assert_keeps_its_promise(table)


def test_a_far_deadline_binds_on_a_source_that_matters_little():
    slight = {"success": 0.9, "deadline": 50, "tolerance": 0.01, "weight": 1e-5}
    table = solve(scenario_of(1, {"success": 0.9}, slight))
    assert table.promise.status == "optimal"
    assert table.promise.limits[0].price > 0
    assert_keeps_its_promise(table)


def test_a_limit_too_fine_to_resolve_is_not_called_kept():
    source = {"success": 0.9, "energy_budget": 3, "deadline": 3, "tolerance": 1e-25}
    table = solve(scenario_of(10, source))
    violations = LongRun(table).older_than(0, 3)[-1]
    assert 1e-24 < violations < 1e-17
    assert table.promise.sources[0].violation_rate == pytest.approx(violations, rel=1e-6, abs=0)
    assert not table.promise.limits_kept
    assert "exceeds tolerance of s1" in table.promise.notes[0]


def test_a_source_of_weight_zero_still_gets_what_is_spare():
    sources = {"success": 0.8, "energy_budget": 0.5}, {"success": 0.8, "weight": 0}
    assert solve(scenario_of(1, *sources)).promise.sources[1].age < 3


def test_only_the_limits_in_conflict_are_named():
    tight = {"success": 0.85, "deadline": 2, "tolerance": 0.1}
    scenario = scenario_of(1, tight, {**tight, "energy_budget": 5})
    with pytest.raises(ConflictError) as caught:
        solve(scenario)
    named = [(change.kind, change.name, change.nearest) for change in caught.value.conflict]
    assert named == [("tolerance", "s1", 0.2), ("tolerance", "s2", 0.2)]
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_separate_conflicts_get_changes_that_work_together():
    hopeless = {"success": 0.5, "energy_budget": 0.3, "deadline": 2, "tolerance": 0.01}
    scenario = scenario_of(2, hopeless, hopeless)
    with pytest.raises(ConflictError) as caught:
        solve(scenario)
    assert [change.name for change in caught.value.together] == ["s1", "s2"]
    for change in caught.value.together:
        scenario = with_limit(scenario, change.kind, change.name, change.nearest)
    assert_keeps_its_promise(solve(scenario))


def test_a_limit_at_the_very_edge_is_solved_and_proven():
    edge = {"success": 0.89, "energy_budget": 0.18, "deadline": 6, "tolerance": 0.0388}
    other = {"success": 0.92, "deadline": 1, "tolerance": 0.61, "weight": 0.3}
    table = solve(scenario_of(1, other, edge, objective="throughput"))
    assert table.promise.status == "optimal"
    assert table.promise.objective == pytest.approx(-0.89 * 0.18 - 0.3 * 0.92 * 0.82)
    assert_keeps_its_promise(table)


def test_a_suggestion_leaves_the_other_sources_a_turn():
    scenario = scenario_of(1, {"success": 0.8, "deadline": 1, "tolerance": 0.1}, {"success": 0.9})
    with pytest.raises(ConflictError) as caught:
        solve(scenario)
    (change,) = caught.value.conflict
    assert change.least == pytest.approx(0.2)
    assert 0.2 < change.nearest < 0.21
    promise = solve(with_limit(scenario, "tolerance", "s1", change.nearest)).promise
    assert promise.sources[1].age < 100


@pytest.mark.parametrize("readings", [0, 10, 25, 35])
def test_a_table_cut_short_keeps_its_limits_and_brackets_the_optimum(readings, monkeypatch):
    monkeypatch.setattr(time, "monotonic", count().__next__)
    table = solve(case("three-small"), time_limit=readings)
    optimum = EXPECTED["cases"]["three-small"]["objective"]
    assert table.promise.lower_bound <= optimum + 1e-6 <= table.promise.objective + 2e-6
    assert readings or table.promise.status == "approximate"
    assert_keeps_its_promise(table)


def test_with_no_time_a_large_model_is_not_even_built():
    rare = {"success": 0.02, "energy_budget": 0.05}
    table = solve(scenario_of(1, rare, rare), time_limit=0)
    assert (table.promise.status, table.promise.limits_kept) == ("approximate", True)
    assert len(table.choice) < 5_000


def test_a_table_cut_short_leaves_no_source_waiting_for_ever():
    sources = [{"success": 0.8, "weight": weight} for weight in (1000, 1, 0.01)]
    table = solve(scenario_of(1, *sources), time_limit=0)
    assert len(table.choice) < 5_000
    assert all(source.age for source in table.promise.sources)
    assert_keeps_its_promise(table)


def test_progress_rises_towards_one():
    shares = []
    solve(case("three-small"), progress=shares.append)
    assert shares == sorted(shares)
    assert 0 <= shares[0] < 0.5 < shares[-1] <= 1


@pytest.mark.parametrize(
    ("channels", "sources", "max_age", "method"),
    [(2, 8, 30, "joint"), (2, 3, 10**6, "joint"), (500, 4, 5, "joint"), (3, 5, 12, "lp")],
)
def test_a_model_too_large_is_refused_before_memory_is_spent(channels, sources, max_age, method):
    scenario = scenario_of(channels, *[{"success": 0.5, "max_age": max_age}] * sources)
    tracemalloc.start()
    try:
        with pytest.raises(ModelTooLargeError, match="use --method fleet"):
            solve(scenario, method=method)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_the_method_follows_the_size():
    assert [choose_method(case(name)) for name in ("pair", "five", "fleet-20")] == [
        "joint",
        "joint",
        "fleet",
    ]
    assert choose_method(scenario_of(1, *[{"success": 0.9, "energy_budget": 0.01}] * 3)) == "fleet"


@pytest.mark.parametrize("options", [{"gap": 0}, {"gap": float("nan")}, {"time_limit": -1}])
def test_options_out_of_range_are_refused(options):
    with pytest.raises(InputError, match="give"):
        solve(case("single-age"), **options)
