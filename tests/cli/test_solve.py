"""`solve` and `inspect`."""

import json
import os

import numpy as np
import pytest
from click.testing import CliRunner

from freshslot.cli import cli
from freshslot.errors import InputError
from tests.support import CASES, EXPECTED, freshslot

PAIR = CASES / "pair.toml"


def invoke(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "pair.fst"
    return path, json.loads(invoke("solve", PAIR, "-o", path, "--json").stdout)


def test_json_has_the_promise(solved):
    _, result = solved
    assert (result["status"], result["method"], result["estimated"]) == ("optimal", "joint", False)
    assert result["objective"] == pytest.approx(EXPECTED["cases"]["pair"]["objective"], rel=1e-5)
    assert result["lower_bound"] <= result["objective"]
    assert result["solve_seconds"] > 0
    first = {"age": 2.364, "violation_rate": 0.06, "energy": 0.5}
    assert {key: result["sources"][0][key] for key in first} == pytest.approx(first, rel=1e-3)
    assert [source["name"] for source in result["sources"]] == ["s1", "s2"]


def test_text_prices_only_the_limits_that_bind():
    text = invoke("solve", PAIR).stdout
    assert text.startswith("optimal (joint method): objective 4.75284")
    assert "s1 tolerance" in text
    assert "s2 tolerance" not in text
    assert "no table written" in text


def test_another_process_writes_the_same_bytes(solved, tmp_path):
    environment = {**os.environ, "PYTHONHASHSEED": "7", "OPENBLAS_NUM_THREADS": "2"}
    (tmp_path / "moved.toml").write_text(PAIR.read_text())
    done = freshslot("solve", "moved.toml", "-o", "again.fst", cwd=tmp_path, env=environment)
    assert (done.returncode, done.stderr) == (0, "")
    assert (tmp_path / "again.fst").read_bytes() == solved[0].read_bytes()


def test_infeasible_exits_3_and_leaves_the_old_table(tmp_path):
    table = tmp_path / "old.fst"
    table.write_text("old")
    done = freshslot("solve", CASES / "single-infeasible.toml", "-o", table, "--json")
    assert done.returncode == 3
    (line,) = done.stderr.splitlines()
    assert "energy_budget = 3 for 's1' and tolerance = 0.0002 for 's1' conflict" in line
    assert "tolerance = 0.0004946" in line
    result = json.loads(done.stdout)
    assert (result["status"], result["objective"]) == ("infeasible", None)
    assert [change["nearest"] for change in result["conflict"]] == [3.629, 0.0004946]
    assert result["advice"]["channels"] == 13
    assert "every tolerance 2.48 times as large" in line
    assert table.read_text() == "old"


def test_nearest_writes_a_table_for_limits_that_conflict(tmp_path):
    table = tmp_path / "nearest.fst"
    done = invoke("solve", CASES / "single-infeasible.toml", "--nearest", "-o", table)
    assert "raises the tolerance of s1 to 0.049" in done.stdout
    assert "raises the tolerance" in invoke("inspect", table).stdout


@pytest.mark.slow
def test_battery_days_stand_beside_the_energy():
    sources = json.loads(invoke("solve", CASES / "garden.toml", "--json").stdout)["sources"]
    text = invoke("solve", CASES / "garden.toml").stdout
    assert f" {sources[0]['battery_days']:.0f}\n" in text
    assert "battery days" in text
    assert "data sheet" in text


@pytest.mark.slow
def test_a_scenario_with_a_trace_is_back_tested(tmp_path):
    arrived = np.random.default_rng(0).random(4_000) < np.repeat([0.8, 0.8, 0.6, 0.8], 1_000)
    (tmp_path / "t.csv").write_text("source,delivered\n" + "".join(f"a,{x:d}\n" for x in arrived))
    scenario = tmp_path / "cell.toml"
    source = '[[sources]]\nname = "a"\nsuccess = 0.75\nenergy_budget = 0.3\n'
    scenario.write_text(f'channels = 1\ntrace = {{file = "t.csv"}}\n{source}')
    plain, safe, untested = (
        json.loads(invoke("solve", scenario, "--json", *flags).stdout)
        for flags in ([], ["--margin"], ["--no-backtest"])
    )
    assert [plain["backtest"]["limits_kept"], safe["backtest"]["limits_kept"]] == [False, True]
    assert safe["sources"][0]["energy"] < 0.95 * plain["sources"][0]["energy"]
    assert untested["backtest"] is None
    assert "Back-test: each of 4 parts" in invoke("solve", scenario).stdout


def test_a_margin_needs_a_trace():
    with pytest.raises(InputError, match=r"--margin needs a back-test; add a \[trace\]"):
        invoke("solve", PAIR, "--margin")


def test_an_output_that_would_fail_or_harm_is_refused(tmp_path):
    scenario = tmp_path / "cell.toml"
    scenario.write_text(PAIR.read_text())
    for output in (scenario, tmp_path, tmp_path / "missing" / "cell.fst"):
        with pytest.raises(InputError, match=output.name):
            invoke("solve", scenario, "-o", output)
    assert scenario.read_text() == PAIR.read_text()


def test_a_fleet_that_misses_its_limits_gets_a_warning(tmp_path):
    # One channel is enough on average, but after a loss both sources need it at once.
    source = '[[sources]]\nname = "{}"\nsuccess = 0.85\ndeadline = 3\ntolerance = {}\n'
    scenario = tmp_path / "crowded.toml"
    scenario.write_text("channels = 1\n" + source.format("a", 0.05) + source.format("b", 0.016))
    done = invoke("solve", scenario, "--method", "fleet", "--estimate-slots", 50_000, "--seed", 3)
    assert "estimates, from 50,000 simulated slots" in done.stdout
    assert "misses some of its limits" in done.stderr


def test_inspect_repeats_the_promise_and_shows_the_grants(solved):
    path, promised = solved
    result = json.loads(invoke("inspect", path, "--json").stdout)
    of_the_run = {"solve_seconds", "advice", "backtest"}
    assert all(result[key] == promised[key] for key in promised.keys() - of_the_run)
    assert (result["kind"], result["states"]) == ("joint", 900)
    assert result["digest"] == path.read_bytes()[-32:].hex()
    assert [grants[0] for grants in result["mean_grant_by_age"]] == [0, 0]
    assert "Mean channels granted" in invoke("inspect", path).stdout


def test_inspect_draws_the_policy(solved, tmp_path):
    invoke("inspect", solved[0], "--plot", tmp_path / "pair.png")
    assert (tmp_path / "pair.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match=r"\.png, \.svg or \.pdf"):
        invoke("inspect", solved[0], "--plot", tmp_path / "pair.doc")
