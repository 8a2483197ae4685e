"""Slow, overloaded and capped cells, and random ones of every kind."""

import json

import numpy as np
import pytest

from benchmarks.best_scheduler import judge
from benchmarks.random_cells import random_cell
from benchmarks.scenarios import CASES, worst_use
from freshslot.links.emulation import Links
from freshslot.offline.solve import solve_scenario
from freshslot.outcomes import NOT_SENT
from freshslot.runtime.cell import Cell
from freshslot.runtime.schedulers.adaptive.scheduler import tolerance_factor, unreachable_rates
from freshslot.runtime.simulator.run import simulate
from freshslot.scenario.model import AgeCost, Constraint, Scenario, Source
from tests.runtime.driving import drive, with_source
from tests.support import EXPECTED, case

pytestmark = pytest.mark.slow

BOUNDS = json.loads((CASES / "bounds.json").read_text())["cases"]


def alike(count, channels=1, **source):
    sources = tuple(Source(name=f"s{index}", **source) for index in range(count))
    return Scenario(channels=channels, sources=sources)


@pytest.mark.parametrize(
    ("name", "slots", "seeds", "most_energy"),
    [
        ("slow-200", 86_400, 1, 1.05),
        # One run has only 600 transmissions, and strays by 3%.
        ("slow-three", 2_000_000, 8, 1.03),
        ("slow-violation-30", 1_000_000, 1, 1.005),
    ],
)
def test_a_slow_cell_is_near_its_bound_from_the_start(name, slots, seeds, most_energy):
    runs = [simulate(case(name), "adaptive", slots, seed) for seed in range(seeds)]
    violations, energy = np.max([worst_use(case(name), run) for run in runs], axis=0)
    assert np.mean([run.objective for run in runs]) <= 1.04 * BOUNDS[name]["lower_bound"]
    assert violations <= 1
    assert energy <= most_energy
    assert not any(run.unmet for run in runs)


def test_it_nears_the_least_violation_rate():
    run = simulate(case("single-violation"), "adaptive", 2_000_000)
    least = EXPECTED["cases"]["single-violation"]["objective"]
    assert run.objective <= least + 3 * run.sources[0].violation_error
    assert run.sources[0].energy <= 1.001 * 2


def test_a_tolerance_that_is_out_of_reach_alone_yields_first():
    least = BOUNDS["overload-pair"]["least_violation_rate_of_s1_with_s2_kept"]
    run = simulate(case("overload-pair"), "adaptive", 100_000)
    first, second = run.sources
    assert second.violation_rate <= 1.02 * 0.05
    assert first.violation_rate <= 1.1 * least
    assert first.age < 5
    assert run.unmet == ("s1",)
    assert worst_use(case("overload-pair"), run)[1] <= 1.005


def test_tolerances_that_conflict_are_stretched_alike():
    run = simulate(case("overload-eight"), "adaptive", 300_000)
    assert [each.violation_rate for each in run.sources] == pytest.approx([0.0106] * 8, rel=0.1)
    assert len(run.unmet) == 8


@pytest.mark.parametrize(("count", "channels", "deadline"), [(30, 3, 10), (12, 1, 11)])
def test_deep_overload_costs_no_more_age_than_under_max_age(count, channels, deadline):
    links = (0.6 + 0.3 * index / count for index in range(count))
    sources = (
        Source(name=f"s{index}", success=success, deadline=deadline, tolerance=0.02)
        for index, success in enumerate(links)
    )
    scenario = Scenario(channels=channels, sources=tuple(sources))
    ours, rival = (simulate(scenario, policy, 100_000) for policy in ("adaptive", "max-age"))
    assert ours.objective <= 1.02 * rival.objective
    assert 10 < worst_use(scenario, ours)[0] <= 1.05 * worst_use(scenario, rival)[0]


def one_among(first, count, **others):
    return with_source(alike(1 + count, success=0.9, **others), 0, **first)


@pytest.mark.parametrize(("count", "weight"), [(20, 1), (100, 1), (1, 1000)])
def test_a_tolerance_that_takes_most_of_the_cell_is_kept_among_sources_with_none(count, weight):
    due = {"success": 0.8, "deadline": 2, "tolerance": 0.06, "weight": 1.0}
    run = simulate(one_among(due, count, weight=weight), "adaptive", 300_000)
    assert (run.unmet, run.sources[0].violation_rate <= 0.061) == ((), True)


def test_a_tolerance_out_of_reach_gets_all_that_the_others_can_spare():
    """With the whole cell it would be late in a quarter of the slots."""
    hopeless = {"success": 0.5, "deadline": 2, "tolerance": 0.01}
    scenario = one_among(hopeless, 6, deadline=40, tolerance=0.02)
    first, *others = simulate(scenario, "adaptive", 300_000).sources
    assert first.violation_rate <= 0.315
    assert max(each.violation_rate for each in others) <= 0.021


@pytest.mark.parametrize("seed", [1, 2, 5])
def test_a_tolerance_that_seems_in_reach_and_out_of_it_by_turns_leaves_the_budget_sound(seed):
    """Short bursts are only just detected, and put the first tolerance out of reach."""
    scenario = with_source(with_source(case("pair"), 0, burst_length=2.0), 1, burst_length=2.0)
    run = simulate(scenario, "adaptive", 500_000, seed)
    lateness, energy = worst_use(scenario, run)
    assert (run.objective < 5.5, lateness < 2.9, energy < 1.002) == (True, True, True)


def test_the_noise_of_an_estimate_gives_up_no_tolerance():
    """The least that the first can keep is 0.105%, and its estimate strays by a fifth of that."""
    sources = (
        Source(name="a", success=0.82, deadline=2, tolerance=0.00132),
        Source(name="b", success=0.71, deadline=5, tolerance=0.98),
    )
    scenario = Scenario(channels=2, objective="feasibility", sources=sources)
    assert worst_use(scenario, simulate(scenario, "adaptive", 1_000_000))[0] <= 1.05


@pytest.mark.parametrize(
    ("name", "factor", "rates"),
    [
        ("pair", 1, [np.nan] * 2),
        ("overload-pair", 1, [0.159, np.nan]),
        ("overload-eight", 0.0106 / 0.003, [np.nan] * 8),
    ],
)
def test_it_says_what_would_work(name, factor, rates):
    cell = Cell(case(name), "adaptive")
    drive(cell, 40_000)
    assert tolerance_factor(cell._scheduler) == pytest.approx(factor, rel=0.2)
    assert unreachable_rates(cell._scheduler) == pytest.approx(rates, rel=0.1, nan_ok=True)


def test_a_source_with_nothing_to_send_costs_the_others_nothing():
    scenario = alike(3, success=0.8, energy_budget=0.3, deadline=8, tolerance=0.02)
    cell, links = Cell(scenario, "adaptive"), Links(scenario)
    for slot in range(10_000):
        owners = cell.decide()
        cell.settle(np.where(owners == 0, NOT_SENT, links.outcomes(slot, owners)))
    # Alone on its budget, a source has a mean age of 2.65.
    assert max(each.age for each in cell.figures()[1:]) < 2.8
    assert tolerance_factor(cell._scheduler) == 1
    assert np.isnan(unreachable_rates(cell._scheduler)).all()
    assert cell.unmet().tolist() == [True, False, False]


def test_a_source_that_is_always_outbid_is_still_served():
    scenario = with_source(alike(2, 2, success=0.8), 0, weight=0)
    run = simulate(scenario.model_copy(update={"objective": "throughput"}), "adaptive", 20_000)
    assert run.sources[0].age < 1000
    assert run.objective < -0.95


@pytest.mark.parametrize("budget", [1e-300, 1e-9, 1e-6])
@pytest.mark.parametrize("objective", ["age", "violation", "throughput"])
def test_a_tiny_budget_holds_up_nobody(budget, objective):
    scenario = with_source(
        alike(2, success=0.8, deadline=4, tolerance=0.01), 0, energy_budget=budget
    )
    run = simulate(scenario.model_copy(update={"objective": objective}), "adaptive", 5000)
    assert run.sources[0].energy * 5000 <= 4
    assert run.sources[1].violation_rate <= 0.01


def test_it_spreads_a_capped_window_of_energy():
    """`max-age` spends it at once after each loss, and is 60% above the bound."""
    scenario = alike(6, success=0.7, energy_cap=36, energy_window=3600)
    run = simulate(scenario, "adaptive", 200_000)
    assert run.objective <= 1.3 * 6 / (2 * 0.7 * 0.01)


@pytest.mark.parametrize("policy", ["adaptive", "lyapunov", "round-robin", "max-age", "whittle"])
def test_a_channel_that_a_cap_forbids_goes_to_another_source(policy):
    scenario = with_source(alike(2, success=0.8), 0, energy_cap=2, energy_window=20, weight=50)
    assert (drive(Cell(scenario, policy), 500) >= 0).all()


@pytest.mark.parametrize(
    ("cost", "limit"),
    [
        (AgeCost(power=1), 3.0),
        (AgeCost(values=(0,) * 8 + (1,)), 0.005),
        (AgeCost(values=(-1, 0)), -0.35),
    ],
    ids=["mean age", "rare lateness", "throughput"],
)
def test_it_takes_the_same_constraints_as_solve(cost, limit):
    scenario = Scenario(
        channels=1,
        sources=(Source(name="a", success=0.6), Source(name="b", success=0.8, weight=5)),
        constraints=(Constraint(name="limit", cost=cost, limit=limit, sources=("a",)),),
    )
    run = simulate(scenario, "adaptive", 400_000)
    assert run.constraints["limit"] == pytest.approx(limit, rel=0.02)
    assert run.objective == pytest.approx(solve_scenario(scenario).promise.objective, rel=0.01)


@pytest.mark.parametrize("seed", range(10, 15))
def test_no_simpler_scheduler_beats_it(seed):
    """One cell for each objective."""
    assert judge(random_cell(seed), "adaptive").passes
