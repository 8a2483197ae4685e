"""A gateway's role on a simulated clock, which each of the daemon's grants moves on."""

from collections.abc import Callable, Mapping

from freshslot.agents.air.gateway import AirGateway
from freshslot.agents.roles import Grant, Report

# Nodes that start together collide and back off, and a duty cycle rations their welcomes.
_JOIN_SLOTS, _JOIN_SLOTS_A_NODE = 1000, 100


class SimulatedGateway:
    """Slot n begins when `clock` reads n slots, counting those in which the nodes first joined."""

    def __init__(self, gateway: AirGateway, clock: Callable[[], float]) -> None:
        self.names = gateway.plan.scenario.names
        self.slot = 0
        """The daemon's latest."""
        self._gateway, self._clock = gateway, clock
        self._first_slot = 0
        self.host(dict(enumerate(self.names)))

    def await_nodes(self, ready: Callable[[], bool] = lambda: True) -> float:
        """Run idle slots until all nodes are welcomed and `ready`.

        Returns when the daemon's first slot begins.
        """
        most = _JOIN_SLOTS + _JOIN_SLOTS_A_NODE * len(self.names)
        while (self._gateway.absent or not ready()) and self._first_slot < most:
            self.transmit(Grant(0, None, [], []), {})
            self.finish_slot()
            self._first_slot += 1
        return self._first_slot * self._gateway.plan.slot

    def finish_slot(self) -> None:
        self._gateway.admit((self._first_slot + self.slot + 1) * self._gateway.plan.slot)

    def check_slot(self, seconds: float | None) -> None:
        """Any will do, since the air takes no real time."""

    def host(self, names: Mapping[int, str]) -> None:
        self._gateway.host(names)

    def transmit(self, grant: Grant, samples: Mapping[int, bytes]) -> Report:
        slot, length = self._first_slot + grant.slot, self._gateway.plan.slot
        self._gateway.admit(slot * length)
        self.slot = grant.slot
        time_left = (slot + 1) * length - self._clock()
        report = self._gateway.transmit(grant._replace(slot=slot, time_left=time_left))
        deliveries = [delivery._replace(slot=grant.slot) for delivery in report.deliveries]
        # The daemon has never found these nodes absent.
        joined = report.joined if grant.slot else ()
        return report._replace(deliveries=deliveries, joined=joined)

    def acknowledge(self, slot: int, sleeps: Mapping[int, int]) -> None:
        self._gateway.acknowledge(self._first_slot + slot, sleeps)
