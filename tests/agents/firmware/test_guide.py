"""The commands of docs/nodes.md as processes, with a node's image that keeps to the wall clock."""

import itertools
import time
from contextlib import closing
from functools import partial

import pytest

from freshslot.agents.subscriber import subscribe
from freshslot.scenario.radio_settings import RadioSettings
from freshslot.testbed.devices.medium import Device, Emission
from freshslot.testbed.devices.nrf24 import Nrf24Model
from tests.agents.firmware.simulated_nodes import NodeBoard, build_image
from tests.agents.radios.air import devices, port
from tests.agents.radios.firmware_board import AIR_HEADER
from tests.live import PATIENCE, Lab

CELL = """
channels = 1
slot = "800ms"
[radio]
kind = "nrf24"
latency_ms = 40
network = 515
frequencies = [9]
[[sources]]
name = "soil"
"""
STEP_SECONDS = 0.005


class NodeDevice(Device):
    """Puts a board on the device models' medium."""

    def __init__(self, medium, path, board):
        super().__init__(medium, path, RadioSettings())
        self._board, self._start = board, time.monotonic()
        self._keep_up()

    def on_serial(self, data):
        raise AssertionError("a node has no serial line")

    def hear(self, emission):
        if self._catch_up() < STEP_SECONDS:
            channel, address = emission.tuning
            self._board.hear(bytes([channel]) + address + emission.payload)
        return False

    def _catch_up(self):
        """Returns how far ahead the board has run, which it does only while it is deaf."""
        now = time.monotonic() - self._start
        while self._board.time < now:
            self._board.run(now)
        while self._board.emissions:
            moment, packet = self._board.emissions.pop(0)
            emission = Emission((packet[0], packet[1:AIR_HEADER]), 0, 0, packet[AIR_HEADER:])
            self.medium.loop.at(self._start + moment, partial(self.medium.emit, self, emission))
        return self._board.time - now

    def _keep_up(self):
        self._catch_up()
        self.medium.loop.at(time.monotonic() + STEP_SECONDS, self._keep_up)


@pytest.mark.slow
def test_readings_go_from_an_image_through_the_bridge_to_the_feed(tmp_path):
    with Lab(tmp_path) as lab:
        lab.scenario.write_text(CELL)
        image = build_image(lab.scenario, "soil", tmp_path / "soil", "crystal", None)
        board = lab.enter_context(closing(NodeBoard(image, "crystal")))
        (bridge,) = lab.enter_context(
            devices(tmp_path, Nrf24Model, RadioSettings(), 1, instant=False)
        )
        daemon = lab.daemon()
        lab.agent(daemon, "--gateway", f"--port={port(bridge)}")
        daemon.await_metric("slots_total")
        bridge.medium.loop.call(lambda: NodeDevice(bridge.medium, tmp_path / "node", board))
        with closing(subscribe(daemon.endpoints["feed"], timeout=PATIENCE)) as feed:
            millivolts = [int(sample.data) for sample in itertools.islice(feed, 3)]
    assert millivolts == pytest.approx([3000] * 3, abs=10)
    assert board.faults == set()
