"""The allowance for chance: wide enough for sound runs, and too narrow for unsound ones."""

from dataclasses import replace

import numpy as np
import pytest

from freshslot import (
    Scenario,
    Source,
    Station,
    StationSettings,
    resolve_policy,
    simulate,
    solve_scenario,
)
from freshslot.cli._verdict import print_verdict
from freshslot.offline.exact.solve import solve
from freshslot.testbed.live.sampling_error import figure_array, measure_scatter
from freshslot.testbed.live.verdict import compare, judge
from tests.live import ANYWHERE
from tests.support import case

SLOTS = 10_000


def failures(planned, real, runs):
    """How many simulated runs on the `real` links fail the promise of the `planned` table."""
    table = solve_scenario(planned)
    scatter = measure_scatter(planned, resolve_policy(table), SLOTS)
    promised = figure_array(table.promise.sources)
    measured = (figure_array(simulate(real, table, SLOTS, seed).sources) for seed in range(runs))
    limited = np.zeros_like(promised, dtype=bool)
    verdicts = (compare(real, figures, promised, limited, scatter) for figures in measured)
    return sum(not all(check.passed for check in checks) for checks in verdicts)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["pair", "single-rare-violation", "single-low-energy", "burst-slow", "burst-soft"]
)
def test_sound_runs_pass(name):
    assert failures(case(name), case(name), 300) <= 1


@pytest.mark.parametrize("fault", [{"success": 0.5}, {"burst_length": 4.0}], ids=str)
def test_a_worse_or_burstier_link_fails(fault):
    planned = case("pair")
    sources = (planned.sources[0].model_copy(update=fault), planned.sources[1])
    assert failures(planned, planned.model_copy(update={"sources": sources}), 20) == 20


@pytest.mark.slow
def test_a_bursty_table_is_judged_on_its_own_link_model():
    planned = case("burst-slow")
    table = solve_scenario(planned)
    with Station(planned, table, StationSettings(**ANYWHERE)) as station:
        run = replace(station.run(1), slots=SLOTS)

    def judged(links, figures):
        return judge(links, resolve_policy(table), replace(run, sources=figures), "")

    sound = [simulate(planned, table, SLOTS, seed).sources for seed in range(50)]
    assert judged(planned, max(sound, key=lambda sources: sources[0].age)).passed
    deeper = planned.sources[0].model_copy(update={"bad_success": 0.05})
    faded = planned.model_copy(update={"sources": (deeper,)})
    assert not judged(faded, simulate(faded, table, SLOTS).sources).passed


def test_a_scheduler_that_is_still_far_above_its_tolerance_is_not_called_fine():
    weak = Source(name="weak", success=0.3, deadline=8, tolerance=0.01)
    others = (Source(name=f"s{number}", success=0.9) for number in range(16))
    scenario = Scenario(channels=4, sources=(weak, *others))
    measured = figure_array(simulate(scenario, "lyapunov", 2000).sources)
    targets = np.full_like(measured, np.nan)
    targets[1, 0] = weak.tolerance
    scatter = measure_scatter(scenario, resolve_policy("lyapunov"), 2000)
    [check] = compare(scenario, measured, targets, ~np.isnan(targets), scatter)
    assert check.measured > 3 * check.target
    assert (check.passed, check.inconclusive) == (True, True)


def test_a_miss_names_the_limit_that_the_row_does_not_show_in_the_row_s_units(capsys):
    table = solve(pair := case("pair"))
    first = pair.sources[0].model_copy(update={"energy_budget": 0.3, "tolerance": 0.01})
    strict = pair.model_copy(update={"sources": (first, pair.sources[1])})
    with Station(strict, table, StationSettings(**ANYWHERE)) as station:
        run = replace(station.run(1), slots=SLOTS, sources=simulate(pair, table, SLOTS).sources)
    print_verdict(strict, judge(strict, resolve_policy(table), run, ""), as_json=False)
    shown = capsys.readouterr().out
    assert "MISSED tolerance 1% budget 0.3" in shown
    assert "%, against a tolerance of 1% with" in shown
    assert "against a budget of 0.3 with" in shown
