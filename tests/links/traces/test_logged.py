"""What freshslot records itself: the daemon's slot log and the probe's CSV file."""

import gzip
import json
from datetime import UTC, datetime

import numpy as np
import pytest

from freshslot.agents.radios.probe import Measurement, trace_csv
from freshslot.errors import InputError
from freshslot.files.records import pack_record
from freshslot.offline.fit.scenario_text import scenario_text
from freshslot.offline.fit.trace import fit_trace
from freshslot.outcomes import DELIVERED, LOST, NOT_SENT, UNKNOWN
from freshslot.protocol import slot_log
from freshslot.scenario.file import load_scenario
from freshslot.scenario.parser import parse_scenario
from freshslot.table.entries import NOBODY
from tests.support import freshslot_json

CELL = {
    "channels": 2,
    "slot": "20ms",
    "channel_energy": [1, 1.5],
    "objective": "cost",
    "cost": {"power": 2},
    "constraints": [{"name": "late", "cost": [0, 0, 1], "limit": 0.5, "sources": ["a"]}],
    "radio": {"kind": "xbee"},
    "sources": [
        {"name": "a", "success": 0.9, "deadline": 4, "tolerance": "2%", "address": 7},
        {"name": "b", "success": [0.7, 0.6], "energy_budget": 0.5},
        {"name": "c", "success": 0.8, "weight": 2},
    ],
}


def write_log(path, slots):
    """Each slot is an owner and an outcome for each channel."""
    start = {"cause": "start", "policy": "adaptive", "penalty_weight": 1.0, "table": None}
    start |= {"scenario": parse_scenario(CELL).model_dump(mode="json"), "state": {}}
    records = [start]
    for number, grants in enumerate(slots):
        owners, outcomes = zip(*grants, strict=True)
        packed = np.array(owners, slot_log.OWNER_TYPE).tobytes()
        records.append([(slot_log.SLOT, number, packed, bytes(outcomes), bytes([1, 1]))])
    path.write_bytes(slot_log.FORMAT.header + b"".join(map(pack_record, records)))
    return path


def only_a(fates):
    return [[(0, int(fate)), (NOBODY, LOST)] for fate in fates]


def counts(fit):
    return {link.name: (round(link.success * link.samples), link.samples) for link in fit.sources}


def test_only_reported_outcomes_count_and_the_scenario_keeps_all_else(tmp_path):
    slots = [
        [(0, DELIVERED), (0, LOST)],
        [(1, DELIVERED), (2, UNKNOWN)],
        [(0, NOT_SENT), (NOBODY, UNKNOWN)],
    ]
    fit = fit_trace(write_log(tmp_path / "slots.log", slots))
    assert counts(fit) == {"a": (1, 2), "b": (1, 1)}
    assert fit.warnings == (
        "grants with no report are left out, not lost: 1",
        "no outcome was reported for c",
    )
    (path := tmp_path / "new.toml").write_text(scenario_text(fit))
    successes = [0.5, [1.0, 0.6], 0.8]
    sources = [old | {"success": new} for old, new in zip(CELL["sources"], successes, strict=True)]
    assert load_scenario(path) == parse_scenario(CELL | {"sources": sources}, path)


@pytest.mark.parametrize(
    ("last", "expected"), [(None, (6, 9)), (2, (0, 2)), (3, (1, 3)), (4, (1, 4)), (99, (6, 9))]
)
def test_rotated_files_and_the_newest_slots(tmp_path, last, expected):
    for name, fates in {"slots.log.2": "111", "slots.log.1": "110", "slots.log": "100"}.items():
        path = write_log(tmp_path / name, only_a(fates))
    assert counts(fit_trace(path, last=last)) == {"a": expected}


def test_a_torn_end_is_said_once(tmp_path):
    path = write_log(tmp_path / "slots.log", only_a("1011"))
    path.write_bytes(path.read_bytes()[:-3])
    fit = fit_trace(path, last=10)
    assert counts(fit) == {"a": (2, 3)}
    assert sum("ends within a record" in warning for warning in fit.warnings) == 1


def test_refusals(tmp_path, trace):
    with pytest.raises(InputError, match="no measurements"):
        fit_trace(write_log(tmp_path / "slots.log", []))
    with pytest.raises(InputError, match=r"a slot log; .* not packed"):
        fit_trace(trace(gzip.compress((tmp_path / "slots.log").read_bytes())))
    with pytest.raises(InputError, match="--last is for a slot log"):
        fit_trace(trace("seq\n1\n"), last=5)


def test_the_log_of_a_real_daemon(tmp_path):
    scenario, log = tmp_path / "cell.toml", tmp_path / "slots.log"
    truth = {"a": 0.9, "b": 0.4}
    sources = (f"{{name = {json.dumps(name)}, success = {p}}}" for name, p in truth.items())
    scenario.write_text(f"channels = 1\nsources = [{', '.join(sources)}]\n")
    options = ("--policy", "round-robin", "--slots", 1000, "--lockstep", "--agents", 1)
    run = freshslot_json("testbed", scenario, *options, "--log", log)
    fit = fit_trace(log)
    assert [link.samples for link in fit.sources] == [
        round(1000 * source["energy"]) for source in run["sources"]
    ]
    assert {link.name: link.success for link in fit.sources} == pytest.approx(truth, abs=0.07)


def test_the_csv_of_the_probe(trace):
    moment, fates = datetime(2024, 1, 1, tzinfo=UTC), [1, 0, None, 1, 1, 1]
    rows = [Measurement(moment, n // 3, n, fate, fate and 0.004) for n, fate in enumerate(fates)]
    fit = fit_trace(trace(trace_csv("pump, east", rows)))
    assert counts(fit) == {"pump, east": (4, 5)}
    assert fit.sources[0].channels == {"0": 0.5, "1": 1.0}
    assert fit.warnings == ("rows with no outcome in success are left out, not lost: 1",)
