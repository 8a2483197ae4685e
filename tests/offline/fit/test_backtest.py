import numpy as np
import pytest

from freshslot import (
    InputError,
    backtest,
    parse_scenario,
    simulate,
    solve_scenario,
    solve_with_margin,
)

pytestmark = pytest.mark.slow


def measured(folder, success_by_part, packets=20_000, **limits):
    """A scenario whose trace has this success in each of its four parts."""
    success = np.repeat(success_by_part, packets)
    arrived = np.random.default_rng(0).random(len(success)) < success
    (folder / "t.csv").write_text("source,delivered\n" + "".join(f"a,{x:d}\n" for x in arrived))
    source = {"name": "a", "success": arrived.mean(), **limits}
    return parse_scenario({"channels": 1, "sources": [source], "trace": {"file": folder / "t.csv"}})


def test_the_range_runs_from_the_best_part_to_the_worst(tmp_path):
    # With no budget the source always sends, so a part's figures follow from its success alone.
    result = backtest(measured(tmp_path, [0.8, 0.5, 0.9, 0.7], deadline=2))
    (source,) = result.sources
    assert (result.parts, result.limits_kept) == (4, True)
    assert source.age == pytest.approx((1 / 0.9, 1 / 0.5), rel=0.03)
    assert source.violation_rate == pytest.approx((0.1**2, 0.5**2), abs=0.01)


def test_no_table_has_seen_the_part_that_tests_it(tmp_path):
    fitted = []

    def solve(scenario):
        fitted.append(scenario.sources[0].success)
        return solve_scenario(scenario)

    backtest(measured(tmp_path, [0.9, 0.9, 0.3, 0.9]), solve)
    assert fitted == pytest.approx([0.7, 0.7, 0.9, 0.7], abs=0.01)


def test_the_margin_keeps_a_budget_on_the_worst_part(tmp_path):
    scenario = measured(tmp_path, [0.8, 0.8, 0.7, 0.8], energy_budget=0.3)
    (source,) = backtest(scenario).sources
    assert source.energy[1] > 0.32
    assert source.safe_energy_budget == pytest.approx(0.3 * 0.3 / source.energy[1], rel=1e-3)
    table, covered = solve_with_margin(scenario)
    assert covered.limits_kept
    assert 0.29 < covered.sources[0].energy[1] <= 0.303
    worst = measured(tmp_path, [0.7], energy_budget=0.3)
    assert simulate(worst, table, 20_000).sources[0].energy <= 0.3


def test_a_tolerance_that_no_margin_saves_is_reported(tmp_path):
    scenario = measured(tmp_path, [0.9, 0.9, 0.4, 0.9], deadline=3, tolerance=0.05)
    _, result = solve_with_margin(scenario)
    assert not result.limits_kept
    assert result.sources[0].violation_rate[1] == pytest.approx(0.6**3, abs=0.015)


def test_too_short_a_trace_is_refused(tmp_path):
    with pytest.raises(InputError, match="has 40 slots of 'a', and a back-test needs 100"):
        backtest(measured(tmp_path, [0.5] * 4, packets=10))
