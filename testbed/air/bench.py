"""A gateway and its nodes for a testbed run, on device models or on the scenario's ports."""

import logging
import random
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from time import monotonic
from typing import Any

from freshslot.agents.air.gateway import AirGateway
from freshslot.agents.air.gateway_role import RadioGateway
from freshslot.agents.air.keys import new_secret, node_keys
from freshslot.agents.air.node_host import sensor_of, serve_gateway
from freshslot.agents.air.node_settings import CLOCKS, node_settings
from freshslot.agents.air.serial_radios import open_radios
from freshslot.agents.air.transceiver import Transceiver
from freshslot.agents.radios.keeper import check_distinct
from freshslot.agents.radios.plan import RadioPlan
from freshslot.agents.roles import Gateway, Grant, Report
from freshslot.agents.samples import Sampler
from freshslot.agents.session import serve
from freshslot.errors import InputError
from freshslot.radios.air_plan import AirPlan
from freshslot.scenario.model import Scenario
from freshslot.testbed.air.lockstep import SimulatedGateway
from freshslot.testbed.air.losses import AirLosses
from freshslot.testbed.air.meter import NodeFigures, RadioMeter
from freshslot.testbed.air.simulation import SimulatedAir, SimulatedNode
from freshslot.testbed.devices.medium import Device
from freshslot.testbed.devices.models import running_devices

# A model and its driver take seven descriptors, and select() stops at 1,024.
_MAX_NODE_RADIOS = 100


class AirBench:
    """The gateway and the nodes run on threads of this process, under a secret of their own.

    With `simulated` they share a simulated clock, and the device models take no real time.
    Raises InputError.
    """

    def __init__(
        self, scenario: Scenario, kind: str, seed: int, simulated: bool, sampler: Sampler | None
    ) -> None:
        self._radios = radios = RadioPlan(scenario, kind)
        real = bool(radios.settings.receivers or any(each.port for each in scenario.sources))
        self.simulated = simulated and not real
        crowded = len(scenario.sources) > _MAX_NODE_RADIOS
        if crowded and not self.simulated:
            raise InputError(
                f"{scenario.label}: sources: in real time the testbed runs at most "
                f"{_MAX_NODE_RADIOS} nodes; use fewer, or --lockstep on device models"
            )
        self.plan = plan = _fitting_plan(scenario, kind, self.simulated)
        self._real, self._seed = real, seed
        # Back-offs follow from the keys, so a simulated run repeats only if they do.
        self._secret = random.Random(seed).randbytes(16) if self.simulated else new_secret()
        most = radios.settings.sample_bytes
        self._sensors = {name: sensor_of(sampler, name, most) for name in scenario.names}
        self._meters: list[RadioMeter] = []
        self._clock: Callable[[], float] = monotonic
        self._stack, self._stop = ExitStack(), threading.Event()
        self._threads = ThreadPoolExecutor(len(scenario.sources) + 1)
        self._running: list[Future[Any]] = []
        where = "radios on the scenario's ports" if real else "device models"
        clock = "on a simulated clock" if self.simulated else "in real time"
        self.note = f"{kind} {where}, over the air {clock}, in slots of {1000 * plan.slot:.0f} ms"
        if crowded:
            self.note += f"; nodes after the first {_MAX_NODE_RADIOS} bypass the serial drivers"

    @contextmanager
    def running(self) -> Iterator[None]:
        with self._stack, self._threads:
            # As from agents in other processes, only warnings are passed on.
            agents_log = logging.getLogger("freshslot.agents")
            self._stack.callback(agents_log.setLevel, agents_log.level)
            agents_log.setLevel(logging.WARNING)
            try:
                self._role = (
                    self._start_simulation() if self.simulated else self._start_in_real_time()
                )
                yield
            finally:
                self._stop.set()
                for meter in self._meters:
                    meter.stop(self._clock())

    def connect(self, endpoint: str) -> None:
        scenario = self.plan.scenario
        session = self._threads.submit(serve, scenario, self._role, endpoint, stop=self._stop)
        self._running.append(session)

    def check(self) -> None:
        """Raises what the gateway or a node has raised."""
        for future in self._running:
            if future.done():
                future.result()

    def figures(self, slots: int) -> tuple[NodeFigures, ...]:
        """Once `running` has ended."""
        return tuple(meter.figures(slots) for meter in self._meters)

    def _start_simulation(self) -> Gateway:
        plan, chance = self.plan, random.Random(self._seed)
        losses = AirLosses(plan.scenario, self._seed)
        gateway_ports, node_ports = self._start_models(lambda name, packet: True)
        air = SimulatedAir(plan, lambda name, packet: True, self._seed)
        role = SimulatedGateway(
            AirGateway(plan, self._secret, air, air.clock, None, chance), air.clock
        )
        for name, sensor in self._sensors.items():
            settings = node_settings(plan, node_keys(self._secret, name), "crystal")
            rate = 1 + chance.uniform(-1, 1) * CLOCKS["crystal"].tolerance_ppm / 1e6
            SimulatedNode(air, name, settings, sensor, rate=rate)
        nodes = list(air.nodes.values())
        start = role.await_nodes(lambda: all(node.runner.joined for node in nodes))
        air.reaches = lambda name, packet: losses.reaches(name, packet, role.slot)
        air.driver = self._stack.enter_context(open_radios(self._radios, gateway_ports, True))
        for node, port in zip(nodes, node_ports, strict=False):
            node.driver = self._stack.enter_context(open_radios(self._radios, [port], True))
            node.driver.power(node.runner.is_on)
        for node in nodes:
            node.meter.start(start, plan.slot)
            self._meters.append(node.meter)
        self._clock = air.clock
        return role

    def _start_in_real_time(self) -> Gateway:
        plan, radios = self.plan, self._radios
        if self._real:
            node_ports = [radios.port_of(index) for index in range(len(self._sensors))]
            gateway_ports = radios.receiver_ports()
            check_distinct([*gateway_ports, *node_ports])
        else:
            losses = AirLosses(plan.scenario, self._seed)
            gateway_ports, node_ports = self._start_models(
                lambda name, packet: losses.reaches(name, packet, role.slot)
            )
        self._meters = [RadioMeter() for _ in node_ports]
        role = _MeteredGateway(plan, self._secret, gateway_ports, self._meters)
        self._stack.enter_context(role)
        for (name, sensor), port, meter in zip(
            self._sensors.items(), node_ports, self._meters, strict=True
        ):
            radio = self._stack.enter_context(open_radios(radios, [port]))
            metered = _MeteredRadio(plan, radio, meter)
            node = (plan, node_keys(self._secret, name), sensor, metered, radios.new_duty_cycle())
            self._running.append(self._threads.submit(serve_gateway, *node, self._stop))
        return role

    def _start_models(
        self, reaches: Callable[[str, bytes], bool]
    ) -> tuple[Sequence[str], list[str]]:
        """The gateway's ports, and the nodes'. A node hears only the gateway."""
        names: dict[Device, str] = {}

        def between(sender: Device, receiver: Device, packet: bytes) -> bool:
            ends = [names[device] for device in (sender, receiver) if device in names]
            return len(ends) == 1 and reaches(ends[0], packet)

        first = len(self._radios.frequencies)
        count = first + min(len(self._sensors), _MAX_NODE_RADIOS)
        models = running_devices(self._radios, count, self.simulated, reaches=between)
        devices = self._stack.enter_context(models)
        names.update(zip(devices[first:], self._sensors, strict=False))
        ports = [str(device.path) for device in devices]
        return ports[:first], ports[first:]


def _fitting_plan(scenario: Scenario, kind: str, simulated: bool) -> AirPlan:
    """As without --over-air, a slot that is too short matters only in real time."""
    plan = AirPlan(scenario, kind)
    plan.check_duty_cycle()
    if simulated and plan.slot < plan.shortest_slot:
        plan = AirPlan(scenario.model_copy(update={"slot": None}), kind)
    plan.check()
    return plan


class _MeteredGateway(RadioGateway):
    """Starts the meters with the daemon's first slot."""

    def __init__(
        self, plan: AirPlan, secret: bytes, ports: Sequence[str], meters: Sequence[RadioMeter]
    ) -> None:
        super().__init__(plan, secret, ports)
        self.slot = 0
        self._slot_seconds, self._unstarted = plan.slot, list(meters)

    def transmit(self, grant: Grant, samples: Mapping[int, bytes]) -> Report:
        self.slot = grant.slot
        start = monotonic() + (grant.time_left or 0.0) - (grant.slot + 1) * self._slot_seconds
        while self._unstarted:
            self._unstarted.pop().start(start, self._slot_seconds)
        return super().transmit(grant, samples)


@dataclass
class _MeteredRadio:
    plan: AirPlan
    radio: Transceiver
    meter: RadioMeter

    def send(self, packet: bytes, channel: int) -> bool:
        self.meter.send(monotonic(), self.plan.traits(len(packet)).air_seconds)
        return self.radio.send(packet, channel)

    def receive(self, seconds: float) -> list[bytes]:
        return self.radio.receive(seconds)

    def power(self, on: bool) -> None:
        self.meter.power(on, monotonic())
        self.radio.power(on)
