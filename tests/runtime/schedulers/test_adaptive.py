import numpy as np
import pytest

from benchmarks.scenarios import random_small, worst_use
from freshslot.offline.solve import solve_scenario
from freshslot.runtime.cell import Cell
from freshslot.runtime.simulator.run import simulate
from freshslot.runtime.simulator.statistics import missed_limits
from freshslot.scenario.model import AgeCost, Constraint, LinkChange, Scenario, Source
from tests.runtime.driving import drive, with_source
from tests.support import EXPECTED, case


def assert_near_optimal(scenario, optimum, slots=1_000_000, within=0.01):
    run = simulate(scenario, "adaptive", slots)
    violations, energy = worst_use(scenario, run)
    assert run.objective <= optimum + within * abs(optimum)
    assert violations <= 1.05
    assert energy <= 1.005
    assert run.unmet == ()
    return run


@pytest.mark.parametrize(
    "name",
    [
        *("single-age", "single-tolerance", "single-throughput", "pair", "three-small"),
        *("single-lookahead", "pair-lookahead"),
    ],
)
def test_it_reaches_the_optimum_within_the_limits(name):
    assert_near_optimal(case(name), EXPECTED["cases"][name]["objective"])


def test_it_nears_the_bound_of_a_fleet():
    assert_near_optimal(case("fleet-80"), EXPECTED["cases"]["fleet-80"]["lower_bound"], 200_000)


@pytest.mark.parametrize("seed", range(2000, 2005))
def test_random_scenarios(seed):
    scenario = random_small(seed)
    assert_near_optimal(scenario, solve_scenario(scenario).promise.objective, within=0.02)


def test_own_costs_and_constraints():
    square = AgeCost(power=2)
    scenario = Scenario(
        channels=1,
        objective="cost",
        cost=AgeCost(power=1.5),
        sources=(Source(name="a", success=0.6), Source(name="b", success=0.8, weight=5)),
        constraints=(Constraint(name="spread", cost=square, limit=9, sources=("a",)),),
    )
    table = solve_scenario(scenario)
    assert table.promise.limits[0].price > 0
    run = assert_near_optimal(scenario, table.promise.objective, within=0.02)
    assert run.constraints["spread"] <= 9 * 1.005


def test_it_learns_which_channels_suit_each_source():
    sources = (
        Source(name="a", success=(0.9, 0.2, 0.4), energy_budget=0.6),
        Source(name="b", success=(0.3, 0.5, 0.8), energy_budget=0.8),
    )
    scenario = Scenario(channels=3, sources=sources, channel_energy=(1.0, 0.5, 1.5))
    assert_near_optimal(scenario, solve_scenario(scenario).promise.objective, within=0.02)


@pytest.mark.parametrize("policy", ["adaptive", "lyapunov", "whittle", "max-age", "round-robin"])
def test_success_is_never_read(policy):
    told = case("pair")
    blind = with_source(with_source(told, 0, success=None), 1, success=None)
    cells = Cell(told, policy), Cell(blind, policy)
    cells[1].scenario = told  # For the emulated links alone.
    assert (drive(cells[0], 1000) == drive(cells[1], 1000)).all()


def test_it_is_back_within_its_tolerance_5000_slots_after_a_link_halves():
    sources = tuple(Source(name=name, success=0.8, deadline=6, tolerance=0.01) for name in "abc")
    halving = (LinkChange(slot=20_000, success=0.4),)
    scenario = with_source(Scenario(channels=2, sources=sources), 0, changes=halving)
    runs = [simulate(scenario, "adaptive", 5000, seed, warmup=25_000) for seed in range(30)]
    rates = np.array([[source.violation_rate for source in run.sources] for run in runs])
    assert rates.mean(axis=0).max() <= 0.0105


def test_an_impossible_tolerance_is_reported_and_its_state_stays_bounded():
    scenario = with_source(case("single-infeasible"), 0, deadline=2, tolerance=0.001)
    cell, largest = Cell(scenario, "adaptive"), []
    for _ in range(4):
        drive(cell, 15_000)
        state = cell.snapshot()
        largest.append(max(state[f"adaptive.{each}.price"][0] for each in ("energy", "tolerance")))
    assert cell.unmet().all()
    assert np.isfinite(largest).all()
    assert largest[-1] <= 2 * largest[1]
    assert cell.figures()[0].energy <= 1.02 * scenario.sources[0].energy_budget


def test_a_long_spell_of_impossible_limits_is_not_paid_for_for_ever():
    due = Source(name="a", success=0.95, deadline=3, tolerance=0.02)
    others = (Source(name=name, success=0.9) for name in "bc")
    sound, spell = Scenario(channels=1, sources=(due, *others)), 300_000
    mended = with_source(sound, 0, success=0.3, changes=(LinkChange(slot=spell, success=0.95),))
    usual, after = (
        simulate(each, "adaptive", 50_000, warmup=spell + 10_000) for each in (sound, mended)
    )
    assert after.objective <= 1.02 * usual.objective
    assert due.tolerance / 2 < after.sources[0].violation_rate <= due.tolerance


@pytest.mark.parametrize(
    "trouble",
    [
        {"success": 0.0},
        {"success": 0.02},
        {"deadline": 1, "tolerance": 0.0, "energy_budget": None},
        {"changes": (LinkChange(slot=5000, success=0.0),)},
    ],
    ids=["dead", "weak", "impossible", "dies"],
)
@pytest.mark.parametrize("name", ["three-small", "fleet-20"])
def test_one_hopeless_source_starves_no_other(name, trouble):
    scenario = with_source(case(name), 0, **trouble)
    run = simulate(scenario, "adaptive", 200_000)
    first = scenario.names[0]
    assert run.unmet == (first,)
    assert missed_limits(scenario, run) == [f"the tolerance of {first}"]


def test_a_dead_link_is_probed_seldom_and_served_when_it_returns():
    outage = (LinkChange(slot=2000, success=0.0), LinkChange(slot=8000, success=0.8))
    cell = Cell(with_source(case("pair"), 0, changes=outage), "adaptive")
    owners = drive(cell, 8000)
    assert 0 < (owners[-3000:] == 0).sum() < 150
    drive(cell, 300)
    assert cell.ledger.ages[0] < 20


def test_a_few_sources_steer_round_each_others_turns():
    """Planning alone, these two end 1.3% above the optimum."""
    sources = (
        Source(name="a", success=0.3, energy_budget=0.26),
        Source(name="b", success=0.94, energy_budget=0.19, weight=1.1),
    )
    scenario = Scenario(channels=1, sources=sources)
    assert_near_optimal(scenario, solve_scenario(scenario).promise.objective, within=0.007)
