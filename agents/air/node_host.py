"""Runs a node on a host with a serial radio, by the host's clock."""

import logging
import math
import secrets
import threading
import time
from functools import cache
from pathlib import Path
from typing import NamedTuple

from freshslot.agents.air.keys import NodeKeys, find_node_keys
from freshslot.agents.air.node import Sensor
from freshslot.agents.air.node_runner import NodeRunner
from freshslot.agents.air.node_settings import node_settings
from freshslot.agents.air.serial_radios import open_radios
from freshslot.agents.air.transceiver import Transceiver
from freshslot.agents.hosting import air_radio_kind
from freshslot.agents.radios.plan import RadioPlan
from freshslot.agents.samples import Sampler, take_reading
from freshslot.radios.air_plan import AirPlan
from freshslot.radios.duty import DutyCycle
from freshslot.scenario.file import ScenarioLike, as_scenario
from freshslot.supervisor import Supervisor

_WATCHDOG_SECONDS = 1.0

_log = logging.getLogger(__name__)


class NodeSummary(NamedTuple):
    """What a node has counted since it started."""

    acknowledged: int
    """Answers that the gateway has confirmed."""
    rejected: int
    """Packets that were forged, damaged, replayed or late."""


def run_node(
    scenario: ScenarioLike,
    source: str,
    *,
    sample: Sampler | None = None,
    radio: str | None = None,
    port: str | None = None,
    air_key: str | Path | None = None,
    stop: threading.Event | None = None,
) -> NodeSummary:
    """Be the node of `source`, with no link but its radio, until `stop` is set. Raises InputError.

    At each grant, `sample` is called with the source's name, and must return at once. The other
    options are those of `freshslot node`.
    """
    scenario = as_scenario(scenario)
    kind = air_radio_kind(scenario, radio)
    plan, radios = AirPlan(scenario, kind), RadioPlan(scenario, kind)
    index = radios.index_of(source)
    port = port or radios.port_of(index)
    keys = find_node_keys(scenario, source, air_key)
    sensor = sensor_of(sample, source, radios.settings.sample_bytes)
    with open_radios(radios, [port]) as transceiver:
        duty_cycle = radios.new_duty_cycle(port)
        return serve_gateway(plan, keys, sensor, transceiver, duty_cycle, stop or threading.Event())


def serve_gateway(
    plan: AirPlan,
    keys: NodeKeys,
    sensor: Sensor,
    radio: Transceiver,
    duty_cycle: DutyCycle | None,
    stop: threading.Event,
) -> NodeSummary:
    settings, boot = node_settings(plan, keys, "host"), secrets.randbits(32)
    runner = NodeRunner(plan, settings, boot, sensor, radio, time.monotonic, duty_cycle)
    supervisor, joined = Supervisor(), False
    supervisor.tell("READY=1")
    while not stop.is_set():
        supervisor.feed_watchdog()
        left = max(0.0, runner.step() - time.monotonic())
        if joined != (joined := runner.joined):
            _log.info("joined the gateway" if joined else "lost the gateway; asking to join again")
        if runner.is_on:
            runner.receive(left)
        else:
            stop.wait(min(left, _WATCHDOG_SECONDS))
    supervisor.tell("STOPPING=1")
    return NodeSummary(runner.node.acknowledged, runner.node.rejected)


def sensor_of(sampler: Sampler | None, name: str, most_bytes: int) -> Sensor:
    """With no sampler, the node's answers are empty and still count as deliveries."""

    @cache
    def warn_once() -> None:
        _log.warning(
            "source %r: not sent: a sample is longer than radio.sample_bytes = %d", name, most_bytes
        )

    def sensor() -> tuple[bytes, int] | None:
        if sampler is None:
            return b"", 0
        if (reading := take_reading(sampler, name)) is None:
            return None
        if len(reading.data) > most_bytes:
            warn_once()
            return None
        return reading.data, math.ceil(1000 * (time.time() - reading.taken_at))

    return sensor
