"""Nothing about a fleet table may depend on the length of a slot."""

import numpy as np
import pytest

from benchmarks.block_lp import block_bound
from benchmarks.scenarios import worst_use
from freshslot.offline.export.c_sources import AVR_STACK, export_c
from freshslot.offline.fleet.search import solve_fleet
from freshslot.offline.fleet.solve import plan_fleet
from freshslot.runtime.simulator.run import simulate
from freshslot.runtime.simulator.statistics import missed_limits
from freshslot.scenario.model import AgeCost, Scenario, Source
from freshslot.table.file import encode_table
from tests.support import case

pytestmark = pytest.mark.slow


def slow_cell(count, wait, objective="age", channels=2, slack=(1.3, 3), **keys):
    rng = np.random.default_rng(count)
    sources = []
    for index in range(count):
        success, budget = rng.uniform(0.5, 0.95), float(f"{rng.uniform(0.5, 2) / wait:.2g}")
        limits = {"energy_budget": budget, "deadline": int(rng.uniform(*slack) / success / budget)}
        own = {"success": round(success, 2), "weight": int(rng.integers(1, 10))}
        sources.append(Source(name=f"s{index}", **own, **limits | keys))
    cost = AgeCost(power=2) if objective == "cost" else None
    return Scenario(channels=channels, objective=objective, cost=cost, sources=tuple(sources))


def test_the_promise_for_200_slow_sources_is_kept_and_near_the_bound():
    scenario = case("slow-200")
    table = solve_fleet(scenario)
    promise, run = table.promise, simulate(scenario, table, 1_000_000, seed=5)
    assert promise.lower_bound == pytest.approx(133546.4, rel=1e-5)
    assert promise.limits_kept
    assert promise.lower_bound < promise.objective == pytest.approx(run.objective, rel=0.01)
    assert promise.objective == pytest.approx(sum(each.age for each in promise.sources))
    assert run.objective < 1.01 * promise.lower_bound
    assert max(worst_use(scenario, run)) < 1.015


@pytest.mark.parametrize(("name", "slots"), [("slow-three", 1e7), ("slow-violation-three", 5e6)])
def test_few_slow_sources_are_promised_the_bound(name, slots):
    table = solve_fleet(case(name))
    assert table.promise.objective == pytest.approx(table.promise.lower_bound, rel=0.015)
    run = simulate(case(name), table, slots, seed=5)
    assert missed_limits(case(name), run) == []
    assert worst_use(case(name), run)[1] < 1.01


@pytest.mark.parametrize(
    ("success", "budget", "deadline", "tolerance", "channels"),
    [(0.4, 0.002, 1300, 0.002, 1), (0.54, 0.01, 195, 0.0005, 2), (0.6, 0.01, 166, 0.02, 1)],
)
def test_a_budget_that_only_just_pays_for_the_deadline_keeps_both_limits(
    success, budget, deadline, tolerance, channels
):
    limits = {"energy_budget": budget, "deadline": deadline, "tolerance": tolerance}
    scenario = Scenario(channels=channels, sources=(Source(name="a", success=success, **limits),))
    table = solve_fleet(scenario)
    run = simulate(scenario, table, int(40_000 / budget), seed=2)
    lateness, energy = worst_use(scenario, run)
    assert (lateness <= 1, energy <= 1.01, run.unmet) == (True, True, ())
    assert table.promise.objective == pytest.approx(run.objective, rel=0.015)


@pytest.mark.parametrize("objective", ["age", "violation", "cost"])
@pytest.mark.parametrize("wait", [30, 10**3, 5 * 10**4])
def test_size_does_not_depend_on_the_time_scale(objective, wait, tmp_path):
    scenario = slow_cell(30, wait, objective, tolerance=0.05)
    table = solve_fleet(scenario, estimate_slots=1000)
    assert len(encode_table(table)) < 200 * 30 + 600
    written = export_c(table, tmp_path)
    assert written.state_bytes + AVR_STACK < 2048 - 256
    assert written.table_bytes < 10_000


def test_a_run_too_short_for_a_source_gives_its_planned_figures():
    promise = solve_fleet(slow_cell(3, 50_000), estimate_slots=100_000).promise
    assert promise.objective == pytest.approx(promise.lower_bound, rel=1e-5)
    assert "planned" in promise.notes[0]


@pytest.mark.parametrize("cost", [AgeCost(power=0.5), AgeCost(power=3), AgeCost(exponential=0.02)])
def test_chords_of_a_curved_cost_only_lower_the_bound(cost):
    scenario = slow_cell(2, 150, "cost", channels=1).model_copy(update={"cost": cost})
    exact = block_bound(scenario, cap=700, most=1)
    assert (1 - 1e-3) * exact < plan_fleet(scenario).promise.lower_bound < (1 + 1e-6) * exact


def test_a_price_does_not_run_away_when_the_budget_just_meets_the_deadline():
    scenario = slow_cell(6, 40, "violation", channels=6, slack=(1.1, 1.2))
    run = simulate(scenario, plan_fleet(scenario), 200_000)
    assert max(source.violation_rate for source in run.sources) < 0.005
    assert worst_use(scenario, run)[1] < 1.005


@pytest.mark.parametrize("cap", [1, 4, 100])
def test_a_cap_is_spent_evenly_and_the_promise_allows_for_it(cap):
    keys = {"success": 0.75, "energy_cap": cap, "energy_window": 50 * cap}
    scenario = Scenario(channels=1, sources=tuple(Source(name=name, **keys) for name in "abcd"))
    table = solve_fleet(scenario)
    promise, run = table.promise, simulate(scenario, table, 1_000_000, seed=5)
    assert promise.lower_bound == pytest.approx(4 * (50 / 0.75 + 1) / 2, rel=1e-3)
    assert run.objective == pytest.approx(promise.objective, rel=0.015)
    # Sending at even intervals keeps any cap. A larger one also leaves room for retries.
    evenly = 4 * (50 * (2 - 0.75) / 0.75 + 1) / 2
    assert run.objective < (0.9 if cap == 100 else 1.025) * evenly
