"""The daemon, `agent --gateway` and `node` as processes, on device models in real time."""

import json
import signal

import pytest

from freshslot.agents.hosting import run_agent
from freshslot.agents.subscriber import subscribe
from freshslot.errors import InputError
from freshslot.radios.slots import SlotPlan
from freshslot.scenario.file import load_scenario
from freshslot.testbed.devices.models import running_devices
from tests.agents.air.cell import scenario
from tests.live import Lab, eventually

# The latency is that of a machine under load, on which a slot is often lost all the same.
CELL = """
channels = 2
slot = "800ms"
[radio]
kind = "xbee"
latency_ms = 30
timeout_ms = 20000
[[sources]]
name = "a"
success = 0.9
"""


@pytest.fixture
def lab(tmp_path):
    with Lab(tmp_path) as lab:
        lab.scenario.write_text(CELL)
        plan = SlotPlan(load_scenario(lab.scenario), "xbee")
        lab.ports = [each.path for each in lab.enter_context(running_devices(plan, 3, False))]
        yield lab


def start_node(lab, name, port, reading):
    flags = [f"--source={name}", f"--port={port}", "--stdin", "--json"]
    node = lab.freshslot("node", lab.scenario, *flags)
    node.feed(f"{reading}\n")
    return node


def await_sample(daemon, name, data):
    samples = subscribe(daemon.endpoints["feed"], sources=[name])
    return next(sample for sample in samples if sample.data == data)


@pytest.mark.slow
def test_readings_flow_through_reboots_of_both_ends_and_a_live_change(lab):
    daemon = lab.daemon()
    flags = ["--gateway", f"--port={lab.ports[0]}", "--joins=joins"]
    gateway = lab.agent(daemon, *flags)
    gateway.await_log("made the cell's secret")
    node = start_node(lab, "a", lab.ports[1], "first")
    first = await_sample(daemon, "a", b"first")
    node.popen.kill()
    node = start_node(lab, "a", lab.ports[1], "second")
    assert await_sample(daemon, "a", b"second").taken_at > first.taken_at

    gateway.popen.kill()
    gateway.wait()
    lab.agent(daemon, *flags).await_log("joined the daemon")
    node.feed("third\n")
    lab.scenario.write_text(CELL + '[[sources]]\nname = "b"\nsuccess = 0.9\n')
    daemon.signal(signal.SIGHUP)
    daemon.await_log("added b")
    start_node(lab, "b", lab.ports[2], "newcomer")
    await_sample(daemon, "b", b"newcomer")
    await_sample(daemon, "a", b"third")
    eventually(lambda: node.log.count("joined the gateway") >= 2)
    node.signal(signal.SIGTERM)
    assert node.wait() == 0
    # Whether it heard the new run's polls before it gave up the old depends on the machine's speed.
    assert json.loads(node.popen.stdout.read()).keys() == {"acknowledged", "rejected"}


@pytest.mark.slow
def test_a_gateway_refuses_a_daemon_in_lockstep(lab):
    gateway = lab.agent(lab.daemon("--lockstep"), "--gateway", f"--port={lab.ports[0]}")
    assert gateway.wait() == 2
    assert "testbed --over-air --lockstep" in gateway.log


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"gateway": True}, "polls go over a radio"),
        ({"gateway": True, "radio": "xbee", "sources": ["a"]}, "leave out --source"),
        ({"gateway": True, "radio": "xbee"}, "give air_key"),
        ({"air_key": "cell.air_secret"}, "add --gateway"),
    ],
)
def test_options_that_do_not_fit_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        run_agent(scenario(), **options)
