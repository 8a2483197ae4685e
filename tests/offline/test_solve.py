"""The default method, hard caps and sleep, as `solve_scenario` gives them."""

import math
import time
from dataclasses import replace

import pytest

from benchmarks.random_cells import random_cell
from freshslot.links.emulation import Links
from freshslot.offline import solve as solving
from freshslot.offline.export.c_sources import export_c
from freshslot.offline.solve import solve_scenario
from freshslot.runtime.cell import Cell
from freshslot.runtime.policies import resolve_policy
from freshslot.runtime.simulator.run import simulate
from freshslot.table.file import encode_table
from tests.offline.exact.checks import assert_keeps_its_promise, scenario_of, with_limit
from tests.support import case


def test_a_small_cell_is_proven_optimal_without_the_fleet_method(monkeypatch):
    monkeypatch.delattr(solving, "solve_fleet")
    promise = solve_scenario(case("three-small")).promise
    assert (promise.status, promise.notes) == ("optimal", ())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["garden", "slow-violation-three"])
def test_an_awkward_cell_gets_no_worse_than_the_fleet_table(name):
    promise = solve_scenario(case(name)).promise
    assert promise.objective <= solve_scenario(case(name), method="fleet").promise.objective
    assert promise.gap < 0.01
    assert "--method joint" in promise.notes[-1]


@pytest.mark.slow
def test_the_work_and_not_the_clock_decides_the_table(monkeypatch):
    scenario = with_limit(case("three-small"), "max_age", "s1", None)
    tables = {}
    for work in (1e6, 1e9):
        monkeypatch.setattr(solving, "DEFAULT_WORK", work)
        tables[work] = solve_scenario(scenario, estimate_slots=50_000)
    assert [table.promise.method for table in tables.values()] == ["fleet", "joint"]
    hours = iter(range(0, 10**12, 3600))
    monkeypatch.setattr(time, "monotonic", lambda: next(hours))
    assert encode_table(solve_scenario(scenario)) == encode_table(tables[1e9])


@pytest.mark.slow
def test_work_that_runs_out_inside_a_model_leaves_the_fleet_table(monkeypatch):
    monkeypatch.setattr(solving, "DEFAULT_WORK", 2e7)
    assert solving.exact.choose_method(case("three-small"), 2e7) == "joint"
    promise = solve_scenario(case("three-small"), estimate_slots=50_000).promise
    assert (promise.method, promise.limits_kept) == ("fleet", True)


@pytest.mark.slow
def test_a_time_limit_gives_no_worse_than_the_fleet_table():
    scenario, options = case("five-one-channel"), {"estimate_slots": 100_000}
    fleet = solve_scenario(scenario, method="fleet", **options).promise
    promise = solve_scenario(scenario, time_limit=0, **options).promise
    assert promise.objective <= fleet.objective
    assert promise.limits_kept


@pytest.mark.slow
def test_a_lone_sources_table_does_not_grow_with_the_time_scale(tmp_path):
    sizes = []
    for budget in (1e-2, 1e-4):
        limits = {"energy_budget": budget, "deadline": round(4 / budget), "tolerance": 0.01}
        table = solve_scenario(scenario_of(1, {"success": 0.7, **limits}))
        assert table.promise.gap < 0.01
        sizes.append((len(encode_table(table)), export_c(table, tmp_path).table_bytes))
    (fast_file, fast_c), (slow_file, slow_c) = sizes
    assert slow_file < fast_file + 200
    assert slow_c < fast_c + 200


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "joint", "lp", "fleet"])
def test_every_method_plans_for_bursts(method):
    promise = solve_scenario(case("burst-soft"), method=method).promise
    assert promise.lower_bound == pytest.approx(1.9945, rel=2e-3)
    # A plan for independent losses would promise 0.003%.
    assert 0.007 < promise.sources[0].violation_rate <= 0.0105


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "joint", "lp"])
def test_the_promise_accounts_for_a_cap(method):
    capped = {"success": 0.7, "energy_cap": 3, "energy_window": 12, "deadline": 12}
    scenario = scenario_of(1, capped, {"success": 0.8, "energy_budget": 0.4})
    table = solve_scenario(scenario, method=method, estimate_slots=400_000)
    run = simulate(scenario, table, 1_000_000, seed=5)
    assert table.promise.estimated_slots
    assert table.promise.limits_kept
    # Against the cap's mean alone, the window costs much more than the error of either run.
    assert run.objective > 1.05 * table.promise.lower_bound
    for told, got in zip(table.promise.sources, run.sources, strict=True):
        assert abs(told.age - got.age) < 4 * got.age_error * math.sqrt(1 + 2.5)


def test_a_cap_that_can_withhold_nothing_leaves_the_promise_exact():
    source = {"success": 0.5, "energy_budget": 1, "energy_cap": 2, "energy_window": 1}
    table = solve_scenario(scenario_of(5, source))
    assert (table.promise.status, table.promise.estimated_slots) == ("optimal", 0)
    assert max(table.counts()) == [2]
    assert_keeps_its_promise(table)


def awake_slots_a_grant(table, slots=6_000):
    """By source. It also checks that no grant comes during a stated sleep."""
    cell, links = Cell(table.scenario, resolve_policy(table)), Links(table.scenario, seed=2)
    sources = range(len(table.scenario.sources))
    wakes, awake, grants = ([0] * len(sources) for _ in range(3))
    for slot in range(slots):
        for source in sources:
            wakes[source] = max(wakes[source], slot + cell.sleep_slots(source))
            awake[source] += slot >= wakes[source]
        owners = cell.decide()
        for source in set(owners.tolist()) - {-1}:
            assert slot >= wakes[source]
            grants[source] += 1
        cell.settle(links.outcomes(slot, owners))
    return [listened / sent for listened, sent in zip(awake, grants, strict=True)]


@pytest.mark.slow
def test_polled_nodes_sleep_through_their_waits():
    links = ((0.81, 0.15), (0.72, 0.2), (0.63, 0.17))
    wired = scenario_of(1, *({"success": chance, "energy_budget": b} for chance, b in links))
    polled = wired
    for name in wired.names:
        polled = with_limit(polled, "battery_mah", name, 1000)
    free, sleeping = solve_scenario(wired), solve_scenario(polled)
    assert sleeping.promise.method == "joint"
    assert sleeping.promise.objective < 1.001 * free.promise.objective
    assert max(awake_slots_a_grant(sleeping)) < 2 < max(awake_slots_a_grant(free))
    assert_keeps_its_promise(sleeping)


@pytest.mark.slow
def test_a_bursty_source_sleeps_until_its_next_grant():
    table = solve_scenario(with_limit(case("burst-on-off"), "tolerance", "s1", None))
    assert awake_slots_a_grant(table)[0] < 1.7 < 2.4 < 1 / table.promise.sources[0].energy


@pytest.mark.slow
def test_a_joint_table_that_was_cut_short_says_that_a_fleet_table_may_be_better():
    promise = solve_scenario(case("five-one-channel"), method="joint", time_limit=0).promise
    assert "leave out --method" in promise.notes[-1]
    assert not solve_scenario(case("pair"), method="joint", gap=0.05).promise.notes


@pytest.mark.slow
def test_slow_sources_under_throughput_do_not_send_in_rare_long_runs():
    scenario = random_cell(17)
    assert solving._bunches(solve_scenario(scenario, method="joint"))
    run = simulate(scenario, solve_scenario(scenario), 300_000, seed=1)
    for source, got in zip(scenario.sources, run.sources, strict=True):
        assert got.energy < 1.02 * source.energy_budget
        assert got.age < 1.2 / (source.energy_budget * source.success)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [22, 278])
def test_a_joint_table_whose_ties_were_left_unbroken_gives_way_to_the_fleet_table(seed):
    """Those optima stray from their limits for millions of slots at a time, at twice the ages."""
    scenario = random_cell(seed)
    run = simulate(scenario, solve_scenario(scenario), 300_000, seed=1)
    for source, got in zip(scenario.sources, run.sources, strict=True):
        assert got.energy < 1.002 * source.energy_budget
        assert got.age < 0.8 / (source.energy_budget * source.success)
        assert got.violation_rate <= source.tolerance


@pytest.mark.slow
def test_slow_sources_under_throughput_are_spaced_evenly_and_not_at_random():
    scenario = random_cell(302)
    for source, got in zip(scenario.sources, solve_scenario(scenario).promise.sources, strict=True):
        assert got.age < 0.6 / (source.energy_budget * source.success)


def fading(success, stays, **limits):
    first, second = (1 / stay for stay in stays)
    transitions = [[1 - first, first], [second, 1 - second]]
    return {"link_states": {"success": success, "transitions": transitions}, **limits}


@pytest.mark.slow
def test_long_deep_fades_get_a_table_near_the_bound():
    source = fading([0.967, 0.0], (87, 32), energy_budget=0.0126, deadline=396, tolerance=0.15)
    promise = solve_scenario(scenario_of(1, source), method="joint").promise
    # Without a trust region, the steps diverge and leave a gap of 7%.
    assert promise.limits_kept
    assert promise.gap < 0.05


def test_a_very_slow_bursty_source_goes_straight_to_the_fleet_method():
    slow = scenario_of(1, fading([0.9, 0.0], (800, 300), energy_budget=0.003))
    assert solving.exact.choose_method(slow, solving.DEFAULT_WORK) == "fleet"
    assert solving.exact.choose_method(slow) == "joint"


def test_an_estimate_that_saw_no_violation_does_not_beat_exact_figures():
    joint = solve_scenario(case("single-rare-violation"))
    loose = replace(joint.promise, status="approximate", lower_bound=joint.promise.objective / 3)
    blind = replace(loose, method="fleet", objective=0.0, estimated_slots=1_000)
    best = solving._better(replace(joint, promise=loose), replace(joint, promise=blind))
    assert best.promise.method == "joint"


@pytest.mark.slow
def test_an_estimate_under_a_cap_covers_many_fades():
    source = fading([0.9, 0.3], (200, 100), energy_cap=4, energy_window=10)
    promise = solve_scenario(scenario_of(1, source), method="joint").promise
    assert promise.estimated_slots == pytest.approx(20_000 / (1 / 200 + 1 / 100), rel=1e-3)
