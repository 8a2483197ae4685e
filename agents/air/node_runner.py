"""Joins a node's state machine to a radio and a clock."""

import logging
from collections.abc import Callable

from freshslot.agents.air.node import Node, Phase, Sensor, Transmission
from freshslot.agents.air.node_settings import NodeSettings
from freshslot.agents.air.transceiver import Transceiver
from freshslot.radios.air_plan import AirPlan
from freshslot.radios.duty import DutyCycle

_log = logging.getLogger(__name__)


class NodeRunner:
    """Call `step` at the time that it last returned, and `receive` while the radio `is_on`."""

    def __init__(
        self,
        plan: AirPlan,
        settings: NodeSettings,
        boot: int,
        sensor: Sensor,
        radio: Transceiver,
        clock: Callable[[], float],
        duty_cycle: DutyCycle | None,
    ) -> None:
        self._radio, self._clock = radio, clock
        self._wake_seconds = plan.radios.traits.wake_seconds
        self._shortest_sleep = plan.shortest_sleep
        self._duty_cycle = duty_cycle
        self._traits = plan.traits
        self._full_packet = plan.radios.traits.air_seconds
        self.node = Node(settings, boot, sensor, self._now())
        self.is_on = True
        self.withheld = 0
        """Packets that the node's own duty cycle kept back."""

    @property
    def joined(self) -> bool:
        return self.node.phase is not Phase.JOIN

    def step(self) -> float:
        """Do all that is due. Returns the clock's reading at which more will be."""
        node = self.node
        while (now := self._now()) >= node.deadline:
            if transmission := node.tick(now):
                self._send(transmission)
        deadline = node.deadline / 1000
        self._power(node.listening or deadline - self._clock() <= self._shortest_sleep)
        return deadline if self.is_on else deadline - self._wake_seconds

    def receive(self, seconds: float) -> None:
        for packet in self._radio.receive(seconds):
            self.node.receive(self._now(), packet)

    def _now(self) -> int:
        # The nudge keeps a deadline, turned into seconds and back, from falling short of itself.
        return int(1000 * self._clock() + 1e-3)

    def _power(self, on: bool) -> None:
        if on != self.is_on:
            self.is_on = on
            self._radio.power(on)

    def _send(self, transmission: Transmission) -> None:
        share = self._traits(len(transmission.packet)).air_seconds / self._full_packet
        if self._duty_cycle and not self._duty_cycle.take(self._clock(), min(1.0, share)):
            if not self.withheld:
                _log.warning("the node's duty cycle is used up; lower its energy_budget")
            self.withheld += 1
            return
        self._power(True)
        self._radio.send(transmission.packet, transmission.channel)
