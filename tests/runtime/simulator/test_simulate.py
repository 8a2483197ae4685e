import numpy as np
import pytest

from freshslot.errors import InputError
from freshslot.offline.remedies import with_tolerances_times
from freshslot.radios.battery import BatteryModel
from freshslot.runtime.simulator import histogram
from freshslot.runtime.simulator.run import simulate
from freshslot.runtime.simulator.sampling_error import interval
from freshslot.runtime.simulator.statistics import missed_limits, short_run_warning, unmet_warning
from freshslot.scenario.model import Scenario, Source
from tests.support import CASES, case, freshslot, freshslot_json


def always_sending(**link):
    return Scenario(channels=1, sources=(Source(name="a", deadline=3, **link),))


def test_figures_and_percentiles_of_a_geometric_age():
    [source] = simulate(always_sending(success=0.4), "round-robin", 400_000).sources
    assert source.age == pytest.approx(2.5, rel=0.01)
    assert source.violation_rate == pytest.approx(0.6**3, rel=0.02)
    assert source.energy == 1
    assert source.age_percentiles == {50: 2, 90: 5, 99: 10}


def test_intervals_cover_the_truth_though_slots_are_correlated():
    share_bad, burst = 0.3, 12
    scenario = always_sending(success=1 - share_bad, burst_length=burst)
    age, violations = 1 + share_bad * burst, share_bad * (1 - 1 / burst) ** 2
    covered = [0, 0]
    for seed in range(200):
        [source] = simulate(scenario, "round-robin", 40_000, seed).sources
        low, high = interval(source.age, source.age_error)
        covered[0] += low <= age <= high
        low, high = interval(source.violation_rate, source.violation_error)
        covered[1] += low <= violations <= high
    assert 180 <= min(covered) <= max(covered) <= 198


def test_no_violation_seen_is_not_reported_as_certain():
    [source] = simulate(always_sending(success=0.999), "round-robin", 1000).sources
    high = 3 / source.deliveries
    assert interval(source.violation_rate, source.violation_error) == pytest.approx((0, high))


def taking_turns(sources, success, **keys):
    """Under round-robin a cycle is `sources` slots times a geometric number of tries."""
    each = (Source(name=f"s{n}", success=success, deadline=2 * sources) for n in range(sources))
    return Scenario(channels=1, sources=tuple(each), **keys)


@pytest.mark.slow
@pytest.mark.parametrize("turns", [12, 50, 200])
def test_intervals_hold_when_a_run_has_few_cycles(turns):
    sources, success = 400, 0.7
    age, violations = (sources * (2 - success) / success + 1) / 2, (1 - success) ** 2
    run = simulate(taking_turns(sources, success), "round-robin", turns * sources)
    ages = [interval(each.age, each.age_error) for each in run.sources]
    rates = [interval(each.violation_rate, each.violation_error) for each in run.sources]
    # A skewed sum of a few terms falls short of 95%, as with any interval from the data alone.
    assert np.mean([low <= age <= high for low, high in ages]) > 0.8
    assert np.mean([low <= violations <= high for low, high in rates]) > 0.8
    spread = np.std([each.age for each in run.sources])
    assert 0.7 < np.mean([each.age_error for each in run.sources]) / spread < 1.5


def test_a_sawtooth_without_chance_has_a_small_error():
    [source, *_] = simulate(taking_turns(300, 1.0), "round-robin", 30_000).sources
    assert abs(source.age - 150.5) <= source.age_error < 4


@pytest.mark.parametrize("objective", ["age", "violation"])
def test_ages_past_the_histogram_s_rows_are_still_counted_exactly(monkeypatch, objective):
    scenario = taking_turns(30, 0.2, objective=objective)
    in_rows = simulate(scenario, "round-robin", 5000, warmup=333)
    monkeypatch.setattr(histogram, "_MOST_ROWS", 16)
    monkeypatch.setattr(histogram, "_AGES_AT_ONCE", 50)
    in_runs = simulate(scenario, "round-robin", 5000, warmup=333)
    assert in_runs.sources == in_rows.sources
    assert in_runs.objective == pytest.approx(in_rows.objective)


def test_a_run_of_few_cycles_says_how_long_it_should_be():
    scenario = taking_turns(100, 1.0)
    assert "--slots 40000 --warmup 4000" in short_run_warning(simulate(scenario, "max-age", 1000))
    assert short_run_warning(simulate(scenario, "max-age", 4000)) is None


def test_policies_meet_the_same_losses():
    scenario = always_sending(success=0.5, burst_length=4)
    ages = [simulate(scenario, p, 5000, 9).sources[0].age for p in ("max-age", "cyclic")]
    assert ages[0] == ages[1] != simulate(scenario, "max-age", 5000, 10).sources[0].age


def test_a_dead_link_has_its_true_age():
    run = simulate(always_sending(success=0.0), "round-robin", 200_000)
    assert run.sources[0].age == 100_001.5
    assert run.objective == pytest.approx(100_001.5)
    assert run.sources[0].age_percentiles == {50: 100_001, 90: 180_001, 99: 198_001}


def test_progress_rises_to_one():
    shares = []
    simulate(always_sending(success=0.5), "max-age", 1000, warmup=500, progress=shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_emulation_needs_success():
    with pytest.raises(InputError, match="'a': success is missing"):
        simulate(always_sending(), "adaptive", 10)


def test_the_command_compares_policies():
    policies = ["--policy", "max-age", "--policy", "cyclic"]
    result = freshslot_json("simulate", CASES / "pair.toml", *policies, "--slots", 2000)
    assert result["slots"] == 2000
    assert result["wall_seconds"] > 0
    assert [run["policy"] for run in result["policies"]] == ["max-age", "cyclic"]
    assert {"name", "age", "violation_rate", "energy"} <= set(result["sources"][0])


def test_a_missed_tolerance_changes_the_status_only_with_check():
    command = ["simulate", CASES / "single-lookahead.toml", "--policy", "round-robin"]
    done = freshslot(*command)
    assert done.returncode == 0
    assert "Missed: the tolerance of" in done.stdout
    assert "the table from `freshslot solve` keeps the limits" in done.stdout
    assert freshslot(*command, "--check").returncode == 1


@pytest.mark.slow
def test_a_node_that_is_let_sleep_lasts_longer(monkeypatch):
    garden = case("garden")
    listening = simulate(garden, "round-robin", 5000)
    monkeypatch.setattr("freshslot.runtime.simulator.run.sleep_slots", lambda *_: 20)
    sleeping = simulate(garden, "round-robin", 5000)
    planned = BatteryModel(garden).planned_days([each.energy for each in sleeping.sources])
    assert [each.battery_days for each in sleeping.sources] == planned
    assert listening.sources[0].battery_days < planned[0] / 2
    assert "data sheet" in sleeping.battery_note


@pytest.mark.slow
def test_conflicting_limits_get_a_factor_that_works():
    result = freshslot_json("simulate", CASES / "overload-eight.toml", "--policy", "max-age")
    stretched = with_tolerances_times(case("overload-eight"), result["advice"]["tolerance_factor"])
    assert result["missed_limits"]
    assert missed_limits(stretched, simulate(stretched, "max-age")) == []
    online = simulate(case("overload-eight"), "adaptive", 300_000)
    least = 0.0106 / case("overload-eight").sources[0].tolerance
    assert online.tolerance_factor == pytest.approx(least, rel=0.1)
    assert least < result["advice"]["tolerance_factor"] < 1.25 * least
    assert "times as large" in unmet_warning(online)
