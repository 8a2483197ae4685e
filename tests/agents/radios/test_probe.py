import csv
import json
import os

import pytest
from click.testing import CliRunner

from freshslot.agents.radios.probe import Probe
from freshslot.cli import cli
from freshslot.links.emulation import Links
from freshslot.scenario.file import load_scenario
from freshslot.testbed.devices.nrf24 import Nrf24Model
from freshslot.testbed.devices.xbee import XBeeModel
from tests.agents.radios.air import devices, drivers, make_plan, port
from tests.support import freshslot, freshslot_json

SCENARIO = """
channels = 2
[[sources]]
name = "first"
success = 1.0
[[sources]]
name = "pump, east"
success = [0.9, 0.3]
"""


@pytest.mark.parametrize("kind", ["xbee", "rylr", "nrf24"])
def test_fit_reads_the_links_that_probe_measured(tmp_path, kind):
    scenario, trace = tmp_path / "cell.toml", tmp_path / "link.csv"
    scenario.write_text(SCENARIO)
    options = ["--radio", kind, "--models", "--source", "pump, east", "--seed", 3]
    result = freshslot_json("probe", scenario, *options, "--packets", 50, "-o", trace)

    links = Links(load_scenario(scenario), 3)
    truth = [links.arrives(1, sequence // 50, sequence) for sequence in range(100)]
    rows = list(csv.DictReader(trace.read_text().splitlines()))
    assert [row["success"] for row in rows] == [str(int(arrived)) for arrived in truth]
    assert [bool(row["rtt_ms"]) for row in rows] == truth
    assert [row["success"] for row in result["channels"]] == pytest.approx(
        [sum(truth[:50]) / 50, sum(truth[50:]) / 50]
    )
    (fitted,) = freshslot_json("fit", trace)["sources"]
    assert (fitted["name"], fitted["success"]) == ("pump, east", pytest.approx(sum(truth) / 100))


def test_ports_and_frequencies_need_no_scenario(tmp_path, monkeypatch):
    monkeypatch.setattr("freshslot.agents.radios.line.patience", lambda *_: 60.0)
    with devices(tmp_path, XBeeModel, make_plan("xbee").settings) as (sender, receiver):
        options = ["probe", "--radio=xbee", f"--port={port(sender)}", "--packets=2"]
        more = [f"--receiver={port(receiver)}", "--frequency=11", "--frequency=26", "--json"]
        both = json.loads(CliRunner().invoke(cli, options + more).stdout)
        alone = CliRunner().invoke(cli, options)
    assert [(row["frequency"], row["success"]) for row in both["channels"]] == [(11, 1), (26, 1)]
    assert "XBee, hardware 2E45" in alone.stdout
    assert "add --receiver" in alone.stderr


def test_a_fault_costs_one_packet_and_leaves_it_unknown(tmp_path):
    plan = make_plan("nrf24")
    with devices(tmp_path, Nrf24Model, plan.settings) as pair, drivers(plan, *pair) as radios:
        measurements = Probe(plan, 0, *radios).measure(3)
        first = next(measurements)
        pair[0].medium.loop.call(pair[0]._restart)
        assert [each.success for each in (first, *measurements)] == [1, None, 1]


def test_a_silent_port_fails_with_one_line():
    ours, theirs = os.openpty()
    done = freshslot("probe", "--radio", "rylr", "--port", os.ttyname(theirs))
    os.close(ours)
    os.close(theirs)
    assert done.returncode == 1
    assert done.stderr.endswith("no answer; check that it is a working rylr radio at 115200 baud\n")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--radio", "xbee"], "give --port"),
        (["--port", "nowhere"], "give --radio"),
        (["--radio", "xbee", "--port", "nowhere"], "nowhere: cannot open the port (No such file"),
        (["--radio", "xbee", "--port", "nowhere", "-o", "no/such.csv"], "cannot write it"),
        (["--radio", "xbee", "--port", "p", "--receiver", "p"], "p: named for 2 radios"),
        (["cell.toml", "-o", "./cell.toml"], "this is the scenario"),
        (["--radio", "rylr", "--frequency", "868100000"], "0.01 (a SCENARIO's [radio] table"),
        (["--radio", "xbee", "--models"], "takes a SCENARIO"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, options, message):
    done = freshslot("probe", *options, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr
