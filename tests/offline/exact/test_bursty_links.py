"""Joint tables for hidden Markov links, against the plain implementation in `bursty_oracle`."""

import json

import numpy as np
import pytest

from freshslot.offline.exact.behaviour import fades
from freshslot.offline.exact.solve import ConflictError, least_tolerance, solve
from freshslot.offline.export.c_sources import export_c
from freshslot.runtime.simulator.run import simulate
from freshslot.scenario.link_states import LinkStates
from freshslot.table.file import decode_table, encode_table
from tests.offline.exact.bursty_oracle import lovejoy_bound, true_figures
from tests.offline.exact.checks import scenario_of, with_limit
from tests.offline.export.targets import Avr
from tests.support import CASES, case, require_tools

BOUNDS = json.loads((CASES / "bounds.json").read_text())["cases"]
SINGLE = ["burst-on-off", "burst-on-off-wide", "burst-soft", "burst-slow"]


def random_source(seed, states):
    generator = np.random.default_rng([seed, states])
    leaving = np.exp(generator.uniform(np.log(0.02), np.log(0.5), states))[:, None]
    moves = generator.dirichlet(np.ones(states), states)
    success = np.linspace(generator.uniform(0.85, 1), generator.uniform(0, 0.4), states)
    transitions = (1 - leaving) * np.eye(states) + leaving * moves
    return {
        "link_states": LinkStates(success=success.tolist(), transitions=transitions.tolist()),
        "energy_budget": generator.uniform(0.3, 0.7),
        "deadline": int(generator.integers(4, 8)),
    }


def with_binding_tolerance(scenario):
    """Halfway between the least that a table can keep and what it gives unasked."""
    unasked = solve(scenario).promise.sources[0].violation_rate
    least = least_tolerance(scenario, "s1")
    return with_limit(scenario, "tolerance", "s1", max((unasked + least) / 2, 1.02 * least))


def assert_keeps_its_promise(table):
    table = decode_table(encode_table(table))
    truths = true_figures(table)
    for source, told, true in zip(
        table.scenario.sources, table.promise.sources, truths, strict=True
    ):
        assert (told.age, told.violation_rate, told.energy) == pytest.approx(true, rel=1e-7)
        assert true[1] <= (source.tolerance or 1)
        assert true[2] <= source.energy_budget
    assert table.promise.limits_kept
    assert table.promise.lower_bound <= table.promise.objective


@pytest.mark.parametrize("name", SINGLE)
def test_the_reference_links_come_near_their_bounds(name):
    table = solve(case(name))
    assert_keeps_its_promise(table)
    assert table.promise.lower_bound == pytest.approx(BOUNDS[name]["lower_bound"], rel=1e-3)
    assert table.promise.objective <= 1.002 * BOUNDS[name]["lower_bound"]


@pytest.mark.slow
@pytest.mark.parametrize("name", [*SINGLE, "burst-pair"])
def test_a_long_simulation_agrees_with_the_promise(name):
    table = solve(case(name))
    assert table.promise.objective <= 1.003 * BOUNDS[name]["lower_bound"]
    assert all(limit.used <= limit.limit for limit in table.promise.limits)
    run = simulate(case(name), table, 3_000_000, seed=1)
    for told, got in zip(table.promise.sources, run.sources, strict=True):
        assert abs(got.age - told.age) < 4 * got.age_error
        assert abs(got.violation_rate - told.violation_rate) < 4 * got.violation_error
        assert abs(got.energy - told.energy) < 4 * got.energy_error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "states", "channels"), [(0, 2, 4), (1, 3, 2), (2, 4, 1), (3, 5, 1)]
)
def test_the_promise_on_random_links(seed, states, channels):
    table = solve(with_binding_tolerance(scenario_of(channels, random_source(seed, states))))
    assert_keeps_its_promise(table)
    assert table.promise.objective <= 1.02 * table.promise.lower_bound


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "states", "channels", "resolution"), [(4, 2, 1, 80), (5, 2, 2, 80), (6, 3, 1, 14)]
)
def test_the_bound_on_random_links(seed, states, channels, resolution):
    source = {**random_source(seed, states), "max_age": 9}
    scenario = with_binding_tolerance(scenario_of(channels, source))
    promise, plain = solve(scenario).promise, lovejoy_bound(scenario, resolution)
    # The grids differ, so each bound is a little below the optimum and neither is above a table.
    assert promise.lower_bound == pytest.approx(plain, rel=2e-3)
    assert max(plain, promise.lower_bound) <= promise.objective


@pytest.mark.slow
def test_a_bursty_source_beside_a_steady_one():
    steady = {"success": 0.8, "energy_budget": 0.4, "deadline": 5, "tolerance": 0.02}
    assert_keeps_its_promise(solve(scenario_of(1, steady, random_source(7, 2))))


@pytest.mark.slow
def test_a_source_that_waits_through_whole_fades_is_timed_by_its_age():
    link = {"success": 0.7, "burst_length": 30, "bad_success": 0.1}
    limits = {"energy_budget": 0.01, "deadline": 400, "tolerance": 0.01}
    table = solve(scenario_of(1, {**link, **limits}))
    assert_keeps_its_promise(table)
    # An automaton that moves in idle slots ends 6% above this bound.
    assert table.promise.gap < 0.03
    assert table.automata.next_node[:, 0, 0].tolist() == list(range(table.nodes[0]))


@pytest.mark.slow
def test_a_table_for_five_hidden_states_fits_an_atmega328p(tmp_path):
    target = Avr()
    require_tools(*target.tools)
    table = solve(scenario_of(3, random_source(3, 5)))
    assert table.nodes == (48,)
    export_c(table, tmp_path, "cell")
    assert sum(target.sizes(target.library(tmp_path))) < 8_000


def test_the_plain_lp_plans_for_bursts_too():
    table = solve(case("burst-soft"), method="lp")
    assert_keeps_its_promise(table)
    assert table.promise.objective <= 1.002 * BOUNDS["burst-soft"]["lower_bound"]


def test_a_tolerance_that_only_independent_losses_allow_gets_advice_that_works():
    scenario = with_limit(case("burst-soft"), "tolerance", "s1", 0.001)
    with pytest.raises(ConflictError) as caught:
        solve(scenario)
    (change,) = (each for each in caught.value.conflict if each.kind == "tolerance")
    assert_keeps_its_promise(solve(with_limit(scenario, "tolerance", "s1", change.nearest)))


def test_the_table_answers_a_fade_with_more_channels():
    (fade,) = fades(solve(case("burst-soft")))
    assert fade.usual_channels == pytest.approx(0.6, rel=1e-3)
    assert fade.channels[0] < 0.6 < 0.85 < fade.channels[-1]
    assert fade.true_success < fade.expected_success[-1] < 0.5 < 0.8 < fade.expected_success[0]
