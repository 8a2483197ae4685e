"""Whole runs: the daemon, the agents and the drivers as processes, on models and on firmware."""

import subprocess
import sys
from contextlib import closing
from xml.etree import ElementTree

import pytest

from freshslot.agents.subscriber import subscribe
from freshslot.errors import InputError
from freshslot.offline.exact.solve import solve
from freshslot.runtime.simulator.run import simulate
from freshslot.scenario.radio_settings import RadioSettings
from freshslot.table.file import save_table
from freshslot.testbed.devices.bench import radio_bench
from freshslot.testbed.devices.models import MODELS, link_losses
from freshslot.testbed.live.harness import run_testbed
from tests.agents.radios.air import devices, make_plan, port
from tests.agents.radios.firmware_board import FirmwareBoard
from tests.live import Lab
from tests.support import CASES, ROOT, case, freshslot, freshslot_json

PAIR = case("pair")
SEED = 4
FIGURES = ("age", "violation_rate", "energy")
SETTINGS = {
    "xbee": RadioSettings(frequencies=(11, 17, 26)),
    "rylr": None,
    "nrf24": RadioSettings(frequencies=(10, 76)),
}


@pytest.fixture(scope="module")
def table():
    return solve(PAIR)


@pytest.fixture
def lab(tmp_path):
    with Lab(tmp_path) as lab:
        yield lab


def assert_equals_simulation(sources, table, slots):
    for measured, simulated in zip(
        sources, simulate(PAIR, table, slots, SEED).sources, strict=True
    ):
        for figure in FIGURES:
            assert measured[figure] == pytest.approx(getattr(simulated, figure))


def write_bench(path, kind, sender, receiver):
    """The pair, with its first source on the given ports."""
    text = (CASES / "pair.toml").read_text().replace('"s1"', f'"s1"\nport = "{port(sender)}"')
    radio = f'kind = "{kind}"\nreceivers = ["{port(receiver)}"]\ntimeout_ms = 25000'
    path.write_text(f"{text}\n[radio]\n{radio}\n")
    return path


@pytest.mark.parametrize("kind", MODELS)
def test_each_radio_keeps_the_promise_and_equals_the_simulation(table, kind):
    scenario = PAIR.model_copy(update={"radio": SETTINGS[kind]})
    verdict = run_testbed(scenario, table, 2000, seed=SEED, agents=1, radio=kind, lockstep=True)
    assert {check.figure for check in verdict.checks} == set(FIGURES)
    assert [c for c in verdict.checks if abs(c.measured - c.target) > c.allowance] == []
    assert verdict.run.unknown_outcomes == 0
    assert_equals_simulation(map(vars, verdict.run.sources), table, 2000)


def test_models_run_on_the_clock_from_a_scenario_that_names_no_radio_and_no_slot():
    options = ["--policy=max-age", "--slots=100", "--radio=xbee"]
    result = freshslot_json("testbed", CASES / "pair.toml", *options)
    assert "real radios need a slot of 90 ms" in result["bench"]
    # How many packets make it depends on the machine. With none, the mean age would be over 50.
    assert all(source["age"] < 50 for source in result["sources"])


@pytest.mark.parametrize(("kind", "model"), [("nrf24", FirmwareBoard), ("xbee", MODELS["xbee"])])
def test_named_ports_carry_a_run_beside_an_emulated_source(tmp_path, table, kind, model):
    plan = make_plan(kind, PAIR.channels, PAIR.sources)
    save_table(table, tmp_path / "table")
    options = ["--policy=table", "--slots=120", f"--seed={SEED}", "--lockstep", "--junit=run.xml"]
    with devices(tmp_path, model, plan.settings, arrives=link_losses(plan, SEED)) as pair:
        scenario = write_bench(tmp_path / "bench.toml", kind, *pair)
        result = freshslot_json("testbed", scenario, *options, cwd=tmp_path)
    assert result["unknown_outcomes"] == 0
    assert_equals_simulation(result["sources"], table, 120)
    assert pair[0].emissions == pytest.approx(120 * result["sources"][0]["energy"])
    bench = ElementTree.parse(tmp_path / "run.xml").find(".//property[@name='bench']")
    assert "the scenario's ports for 1 of 2 sources" in bench.get("value")


def test_the_contract_suite_runs_on_the_ports_of_a_scenario(tmp_path):
    with devices(tmp_path, MODELS["rylr"], RadioSettings()) as pair:
        scenario = write_bench(tmp_path / "bench.toml", "rylr", *pair)
        suite = ["tests/agents/radios/test_contract.py", "-k", "real and unplug"]
        options = [f"--radio-bench={scenario}", f"--basetemp={tmp_path / 'inner'}"]
        command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", *suite, *options]
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert " 2 passed" in done.stdout, done.stdout
    assert pair[0].emissions > 0


@pytest.mark.parametrize("kind", MODELS)
def test_samples_reach_the_feed_on_the_clock_and_again_after_a_replug(tmp_path, lab, kind):
    radio = f'[radio]\nkind = "{kind}"\nlatency_ms = 40'
    lab.scenario.write_text(f'channels = 1\n{radio}\n[[sources]]\nname = "a"')
    with devices(tmp_path, MODELS[kind], RadioSettings(), instant=False) as pair:
        daemon = lab.daemon()
        source = lab.agent(daemon, f"--port={port(pair[0])}", "--stdin")
        lab.agent(daemon, f"--port={port(pair[1])}", "--receiver")
        with closing(subscribe(daemon.endpoints["feed"], timeout=120)) as feed:
            source.feed("21.5\n")
            assert b"21.5" in (each.data for each in feed)
            for device in pair:
                device.medium.loop.call(device.terminal.unplug)
                device.medium.loop.call(device.terminal.plug)
            source.feed("a,b\0\n")
            assert b"a,b\0" in (each.data for each in feed)


def test_an_agent_refuses_a_daemon_whose_slot_is_too_short(tmp_path, lab):
    lab.scenario.write_text((CASES / "pair.toml").read_text())
    with devices(tmp_path, MODELS["xbee"], RadioSettings(), count=1) as (device,):
        agent = lab.agent(lab.daemon(), "--radio=xbee", "--source=s1", f"--port={port(device)}")
        assert agent.wait() == 2
    assert "10 ms is too short for xbee" in agent.log
    assert device.emissions == 0


def test_a_slot_too_short_is_refused_before_anything_starts():
    options = ["--policy=max-age", "--slots=10", "--radio=rylr", "--slot=10ms"]
    done = freshslot("testbed", CASES / "pair.toml", *options)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert 'set slot = "162ms"' in done.stderr


@pytest.mark.parametrize(
    ("slot", "lockstep", "instant"), [(None, False, True), (0.001, True, True), (1.0, False, False)]
)
def test_models_take_air_time_only_on_the_clock_of_a_named_slot(slot, lockstep, instant):
    with radio_bench(PAIR.model_copy(update={"slot": slot}), "xbee", lockstep=lockstep) as bench:
        assert [("--instant-air" in agent) for agent in bench.agents] == [instant, instant]
        assert ("no air time" in bench.note) == instant


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"receivers": ("p",)}, "no source has one"),
        ({"sources": [{"name": "a", "port": "p"}]}, "0 ports for 1"),
        ({"sources": [{"name": "a", "port": "p"}], "receivers": ("p",)}, "named for 2 radios"),
        ({"sources": [{"name": str(n), "success": 1} for n in range(400)]}, "limit of 400"),
        ({}, "success is missing"),
    ],
)
def test_a_bench_that_cannot_be_built_is_refused(settings, message):
    scenario = make_plan("xbee", **settings).scenario
    with pytest.raises(InputError, match=message), radio_bench(scenario, "xbee"):
        pass
