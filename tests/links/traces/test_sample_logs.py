"""Synthetic logs in the layouts that users have. `logs/expected.json` holds their true values."""

import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from freshslot.cli import cli
from freshslot.errors import InputError
from freshslot.links.traces.replay import trace_schedules
from freshslot.scenario.file import load_scenario

LOGS = Path(__file__).with_name("logs")
CASES = json.loads((LOGS / "expected.json").read_text())


def run(case, *more):
    files = [str(LOGS / name) for name in case.get("files") or [case["file"]]]
    return CliRunner().invoke(cli, ["fit", *files, *case["options"], *more], catch_exceptions=False)


def each_with(key):
    cases = [case for case in CASES if key in case]
    return pytest.mark.parametrize("case", cases, ids=lambda case: case.get("file", "several"))


@each_with("sources")
def test_the_fit_is_true_and_its_scenario_replays_the_same_packets(case, tmp_path):
    result = json.loads(run(case, "--json", "-o", str(tmp_path / "cell.toml")).stdout)
    fitted = {link["name"]: link["success"] for link in result["sources"]}
    expected = {next(iter(fitted)) if k == "*" else k: v for k, v in case["sources"].items()}
    assert fitted == pytest.approx(expected, abs=5.1e-5)
    assert result["fields"].keys() & {"counter", "delivered", "time"}
    for word in case.get("warn_naming", ()):
        assert word in " ".join(result["warnings"])
    replayed = {
        name: float(np.diff([*each.starts, each.period]) @ each.success[:, 0] / each.period)
        for name, each in trace_schedules(load_scenario(tmp_path / "cell.toml")).items()
    }
    assert replayed == pytest.approx(fitted)


@each_with("refuse_naming")
def test_an_ambiguous_log_is_refused_with_its_first_record_and_the_option(case):
    with pytest.raises(InputError, match="The first record is") as refusal:
        run(case)
    assert all(word in str(refusal.value) for word in case["refuse_naming"])


def test_an_outcome_that_the_user_names_needs_no_warning():
    case = {"file": "send-status.csv", "options": ["--field", "delivered=status"]}
    result = run(case)
    assert "source from src, receiver from dst, delivered from status" in result.stdout
    assert not result.stderr
