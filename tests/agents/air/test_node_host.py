"""A host's side of a node: its radio and its readings."""

import time

import pytest

from freshslot.agents.air.node_host import run_node, sensor_of
from freshslot.agents.air.serial_radios import open_radios
from freshslot.agents.samples import Reading
from freshslot.errors import InputError
from freshslot.testbed.devices.models import MODELS
from tests.agents.air.cell import KINDS, scenario
from tests.agents.radios.air import devices, make_plan, port
from tests.live import eventually


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_radio_that_is_unplugged_in_its_sleep_comes_back(kind, tmp_path):
    plan = make_plan(kind)
    with (
        devices(tmp_path, MODELS[kind], plan.settings) as (near, far),
        open_radios(plan, [port(near)], instant=True) as node,
        open_radios(plan, [port(far)], instant=True) as gateway,
    ):
        node.power(False)
        assert gateway.send(b"unheard", 0)
        assert node.receive(0.0) == []
        near.medium.loop.call(near.terminal.unplug)
        eventually(lambda: not node.send(b"lost", 0))
        near.medium.loop.call(near.terminal.plug)
        eventually(lambda: node.send(b"back", 0) and b"back" in gateway.receive(0.0))
        assert gateway.send(b"poll", 0)
        assert node.receive(0.0) == [b"poll"]


def test_a_reading_goes_with_its_age_and_whole_or_not_at_all(caplog):
    sample, age_ms = sensor_of(lambda name: Reading(b"1234", time.time() - 600), "a", 4)()
    assert sample == b"1234"
    assert 600_000 <= age_ms < 660_000
    assert sensor_of(lambda name: None, "a", 4)() is None
    too_long = sensor_of(lambda name: "12345", "a", 4)
    assert (too_long(), too_long()) == (None, None)
    assert caplog.text.count("longer than radio.sample_bytes = 4") == 1


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        ("a", {}, "polls go over a radio"),
        ("z", {"radio": "xbee"}, "no source is called 'z'"),
        ("a", {"radio": "xbee"}, "port is missing"),
        ("a", {"radio": "xbee", "port": "loop://", "air_key": "absent.air_key"}, "absent.air_key"),
    ],
)
def test_a_node_that_cannot_start_says_why(source, options, cause):
    with pytest.raises(InputError, match=cause):
        run_node(scenario(), source, **options)
