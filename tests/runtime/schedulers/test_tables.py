"""A table, run by the daemon's own code, does what it promises."""

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from freshslot.errors import InfeasibleError
from freshslot.offline.solve import solve_scenario
from freshslot.runtime.cell import Cell
from freshslot.runtime.simulator.run import simulate
from freshslot.runtime.simulator.sampling_error import BATCHES, batch_error, errors_allowed
from freshslot.scenario.model import LinkChange, Scenario, Source
from tests.random_scenarios import small_scenarios
from tests.runtime.driving import drive, with_source
from tests.support import case


def solved(scenario):
    try:
        return solve_scenario(scenario)
    except InfeasibleError:
        reject()


def assert_near(measured, promised, errors=5):
    assert measured.age == pytest.approx(promised.age, abs=errors * measured.age_error + 1e-3)
    assert measured.energy == pytest.approx(
        promised.energy, abs=errors * measured.energy_error + 1e-4
    )
    assert measured.violation_rate == pytest.approx(
        promised.violation_rate, abs=errors * measured.violation_error + 1e-4
    )


@settings(max_examples=25)
@given(small_scenarios())
def test_simulation_agrees_with_the_promise(scenario):
    table = solved(scenario)
    run = simulate(scenario, table, 300_000, warmup=1000)
    for measured, promised in zip(run.sources, table.promise.sources, strict=True):
        # A source that the optimum all but starves is served too rarely to be measured.
        if promised.age is not None and promised.age < 100:
            assert_near(measured, promised)
    assert run.unmet == ()


@settings(max_examples=12)
@given(small_scenarios(), st.lists(st.integers(1, 10**9), min_size=3, max_size=3))
def test_any_starting_ages_recover_within_the_channels(scenario, ages):
    scenario = scenario.model_copy(update={"objective": "age"})
    table, count = solved(scenario), len(scenario.sources)
    cell = Cell(scenario, table)
    cell.ledger.ages[:] = ages[:count]
    drive(cell, 200)
    totals, batches = [cell.ledger.age_total.copy()], []
    for _ in range(BATCHES):
        batches.append(drive(cell, 100))
        totals.append(cell.ledger.age_total.copy())
    owners, totals = np.concatenate(batches), np.diff(totals, axis=0)
    granted = np.array([(owners == source).sum(axis=1) for source in range(count)])
    assert granted.sum(axis=0).max() <= scenario.channels
    assert {tuple(each) for each in granted.T} <= {tuple(each) for each in table.counts()}
    promised = [source.age for source in table.promise.sources]
    # Each of 12 examples checks up to 3 sources, on either side.
    allowed = errors_allowed(checks=72) * batch_error(totals, np.array(100.0))
    assert (np.abs(totals.mean(axis=0) / 100 - promised) <= allowed + 1e-3).all()


def test_channels_that_are_alike_are_used_evenly():
    scenario = Scenario(channels=4, sources=(Source(name="a", success=0.9, energy_budget=0.5),))
    owners = drive(Cell(scenario, solve_scenario(scenario)), 8000)
    assert (owners == 0).mean(axis=0) == pytest.approx([0.125] * 4, abs=0.015)


def test_each_source_gets_its_own_good_channel():
    sources = (Source(name="a", success=(0.1, 0.9)), Source(name="b", success=(0.9, 0.1)))
    scenario = Scenario(channels=2, sources=sources)
    for method in ("joint", "fleet"):
        owners = drive(Cell(scenario, solve_scenario(scenario, method=method)), 500)
        assert (owners == [1, 0]).all(axis=1).mean() > 0.95


@pytest.mark.parametrize("name", ["three-small", "fleet-20"])
@pytest.mark.parametrize("success", [0.0, 0.05])
def test_a_failed_link_takes_nothing_from_the_others(name, success):
    table = solve_scenario(case(name), estimate_slots=200_000)
    run = simulate(with_source(case(name), 0, success=success), table, 200_000, warmup=2000)
    assert run.unmet == (run.sources[0].name,)
    for measured, promised in zip(run.sources[1:], table.promise.sources[1:], strict=True):
        assert_near(measured, promised, errors=7)


def test_a_link_that_returns_is_trusted_again():
    table = solve_scenario(case("pair"))
    outage = (
        LinkChange(slot=1000, success=0.0),
        LinkChange(slot=9000, success=case("pair").sources[0].success),
    )
    run = simulate(with_source(case("pair"), 0, changes=outage), table, 100_000, warmup=10_000)
    assert run.unmet == ()
    assert_near(run.sources[0], table.promise.sources[0])


def test_a_fleet_that_cannot_meet_its_tolerances_starves_nobody():
    link = {"deadline": 8, "tolerance": 0.05}
    sources = [Source(name=f"s{index}", success=0.95, **link) for index in range(20)]
    scenario = Scenario(channels=7, sources=(Source(name="weak", success=0.065, **link), *sources))
    table = solve_scenario(scenario, estimate_slots=1)
    run = simulate(with_source(scenario, 0, success=0.052), table, 300_000)
    assert run.unmet
    assert max(source.age for source in run.sources) < 20
