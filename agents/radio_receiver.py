"""The receiving agent's role: the base station's radios, one a frequency."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Self

from freshslot.agents.radios.keeper import kept_radios
from freshslot.agents.radios.listener import Listener
from freshslot.agents.radios.plan import RadioPlan
from freshslot.agents.roles import Delivery, Grant, Report
from freshslot.outcomes import DELIVERED, LOST, UNKNOWN
from freshslot.protocol.wire import MAX_LATE_SLOTS
from freshslot.radios.traits import RECEIVER_ADDRESS
from freshslot.scenario.model import Scenario


class RadioReceiver:
    """A context manager that listens for every source, on `ports` or the scenario's receivers.

    Raises InputError.
    """

    def __init__(
        self, scenario: Scenario, kind: str, ports: Sequence[str] = (), instant: bool = False
    ) -> None:
        self._plan = RadioPlan(scenario, kind)
        self._instant = instant
        self.check_slot(scenario.slot)
        self.names = scenario.names
        self._ports = self._plan.receiver_ports(ports)
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        setups = [(RECEIVER_ADDRESS, frequency) for frequency in self._plan.frequencies]
        radios = kept_radios(self._plan, self._ports, setups, self._instant)
        self._listener = Listener(self._plan, self._stack.enter_context(radios))
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def check_slot(self, seconds: float | None) -> None:
        """Raises InputError if slots of this length are too short for the radios."""
        if not self._instant:
            self._plan.check_slot(seconds)

    def listen(self, grant: Grant) -> Report:
        timing = self._plan.receiver_timing(grant, self._instant)
        owners = dict(zip(grant.channels, grant.sources, strict=True))
        reception = self._listener.listen(grant.slot, owners, timing)
        verdicts = dict.fromkeys(reception.missed, LOST)
        deliveries: dict[tuple[int, int], Delivery] = {}
        for source, slot, channel, sample in reception.arrivals:
            if slot == grant.slot and owners.get(channel) == source:
                verdicts[channel] = DELIVERED
            deliveries[slot, source] = Delivery(source, slot, sample)
        newest = [deliveries[key] for key in sorted(deliveries)][-len(owners) - MAX_LATE_SLOTS :]
        return Report(bytes(verdicts.get(channel, UNKNOWN) for channel in owners), None, newest)
