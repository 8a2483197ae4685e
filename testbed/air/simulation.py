"""The air as a discrete-event simulation, in which a gateway and its nodes share one thread.

Packets take the time that their radio's traits give. Those that overlap on a frequency are lost,
as are those that begin before their receiver listens. Each node has a clock of its own.
"""

import heapq
import itertools
import random
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from freshslot.agents.air.node import Sensor
from freshslot.agents.air.node_runner import NodeRunner
from freshslot.agents.air.node_settings import NodeSettings
from freshslot.agents.air.transceiver import Transceiver
from freshslot.radios.air_plan import AirPlan
from freshslot.testbed.air.meter import RadioMeter

Reaches = Callable[[str, bytes], bool]
"""Whether a packet to or from the named node gets through."""

_RECENT_EMISSIONS = 64


class _Emission(NamedTuple):
    frequency: int
    start: float
    end: float
    arrival: float


class SimulatedAir:
    """The gateway's radio. Time passes, and the nodes run, while the gateway waits on it."""

    def __init__(self, plan: AirPlan, reaches: Reaches, seed: int = 0) -> None:
        self.plan, self.reaches = plan, reaches
        self.now = 0.0
        self.nodes: dict[str, SimulatedNode] = {}
        self.driver: Transceiver | None = None
        """If set, with each node's, every packet passes through these on its way."""
        self.heard: list[bytes] = []
        self.air_seconds = 0.0
        """How long the gateway has been on the air."""
        self.collisions = 0
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order, self._chance = itertools.count(), random.Random(seed)
        self._recent: deque[_Emission] = deque(maxlen=_RECENT_EMISSIONS)

    def clock(self) -> float:
        return self.now

    def send(self, packet: bytes, channel: int) -> bool:
        emission = self._emit(packet, channel)
        self.air_seconds += emission.end - emission.start
        if self.driver is not None:
            self.driver.send(packet, channel)
        for node in self.nodes.values():
            if node.runner.is_on:
                for copy in [packet] if node.driver is None else node.driver.receive(0.0):
                    if self.reaches(node.name, copy):
                        self._carry(emission, partial(node.hear, copy, emission.start))
        self.run_until(self.now + self.plan.traits(len(packet)).send_seconds)
        return True

    def receive(self, seconds: float) -> list[bytes]:
        self.run_until(self.now + seconds, lambda: bool(self.heard))
        heard, self.heard = self.heard, []
        return heard

    def power(self, on: bool) -> None:
        """A gateway's radio never sleeps."""

    def at(self, moment: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._events, (moment, next(self._order), action))

    def run_until(self, moment: float, done: Callable[[], bool] = lambda: False) -> None:
        while not done():
            if not self._events or self._events[0][0] > moment:
                self.now = max(self.now, moment)
                return
            when, _, action = heapq.heappop(self._events)
            self.now = max(self.now, when)
            action()

    def send_up(self, node: "SimulatedNode", packet: bytes, channel: int) -> None:
        emission, copies = self._emit(packet, channel), [packet]
        if node.driver is not None and self.driver is not None:
            node.driver.send(packet, channel)
            copies = self.driver.receive(0.0)
        for copy in copies:
            if self.reaches(node.name, copy):
                self._carry(emission, partial(self._hear, copy))

    def _hear(self, packet: bytes) -> None:
        self.heard.append(packet)

    def _emit(self, packet: bytes, channel: int) -> _Emission:
        traits = self.plan.traits(len(packet))
        arrival = self.now + traits.send_seconds - traits.jitter_seconds * self._chance.random()
        # The serial lines at the two ends take about equally long.
        end = arrival - (traits.send_seconds - traits.jitter_seconds - traits.air_seconds) / 2
        frequencies = self.plan.radios.frequencies
        frequency = frequencies[channel % len(frequencies)]
        self._recent.append(
            emission := _Emission(frequency, end - traits.air_seconds, end, arrival)
        )
        return emission

    def _carry(self, emission: _Emission, deliver: Callable[[], None]) -> None:
        def arrive() -> None:
            if any(
                other.start < emission.end and emission.start < other.end
                for other in self._recent
                if other is not emission and other.frequency == emission.frequency
            ):
                self.collisions += 1
            else:
                deliver()

        self.at(emission.arrival, arrive)


class SimulatedNode:
    """A node and its radio, which takes the place of any of that name: that is a reboot.

    Its clock reads `zero` now, and runs at `rate` times the gateway's.
    """

    def __init__(
        self,
        air: SimulatedAir,
        name: str,
        settings: NodeSettings,
        sensor: Sensor,
        boot: int = 0,
        rate: float = 1.0,
        zero: float = 0.0,
    ) -> None:
        self.name, self.meter = name, RadioMeter()
        self.driver: Transceiver | None = None
        self._air, self._rate, self._zero, self._zero_at = air, rate, zero, air.now
        self._listens_from = self._sends_until = air.now
        self._heard: list[bytes] = []
        self._turn = 0
        duty_cycle = air.plan.radios.new_duty_cycle()
        self.runner = NodeRunner(air.plan, settings, boot, sensor, self, self.clock, duty_cycle)
        air.nodes[name] = self
        air.at(air.now, partial(self._step, 0))

    def clock(self) -> float:
        return self._zero + (self._air.now - self._zero_at) * self._rate

    def set_rate(self, rate: float) -> None:
        self._zero, self._zero_at, self._rate = self.clock(), self._air.now, rate
        self._step(self._turn)

    def hear(self, packet: bytes, since: float) -> None:
        """A packet that began at `since` has arrived."""
        if self.runner.is_on and self._listens_from <= since:
            self._heard.append(packet)
            self.runner.receive(0.0)
            self._step(self._turn)

    def send(self, packet: bytes, channel: int) -> bool:
        traits = self._air.plan.traits(len(packet))
        self._sends_until = self._air.now + traits.send_seconds
        self.meter.send(self._air.now, traits.air_seconds)
        self._air.send_up(self, packet, channel)
        return True

    def receive(self, seconds: float) -> list[bytes]:
        heard, self._heard = self._heard, []
        return heard

    def power(self, on: bool) -> None:
        self._listens_from = self._air.now + self._air.plan.radios.traits.wake_seconds
        self.meter.power(on, max(self._air.now, self._sends_until))
        if self.driver is not None:
            self.driver.power(on)

    def _step(self, turn: int) -> None:
        """Only the step that was scheduled last is taken, and only by a node still in place."""
        if turn == self._turn and self._air.nodes.get(self.name) is self:
            self._turn += 1
            due = self._zero_at + (self.runner.step() - self._zero) / self._rate
            self._air.at(due, partial(self._step, self._turn))
