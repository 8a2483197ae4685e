"""The sending agent's role on serial radios, one radio a source."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Self

from freshslot import outcomes
from freshslot.agents.radios.interface import Fate, Sent
from freshslot.agents.radios.keeper import kept_radios, wait_for_all
from freshslot.agents.radios.plan import RadioPlan
from freshslot.agents.radios.transmitter import Transmitter
from freshslot.agents.roles import Grant, Report
from freshslot.errors import InputError
from freshslot.protocol import wire
from freshslot.scenario.model import Scenario

_OUTCOMES = {
    Fate.DELIVERED: outcomes.DELIVERED,
    Fate.LOST: outcomes.LOST,
    Fate.SENT: wire.SENT,
    Fate.UNKNOWN: outcomes.UNKNOWN,
    Fate.NOT_SENT: outcomes.NOT_SENT,
}

logger = logging.getLogger(__name__)


class RadioSource:
    """A context manager that holds the radios of the sources in `names`. Raises InputError.

    Without `names` it hosts the sources that have a `port`, and without `ports` it uses theirs.
    """

    def __init__(
        self,
        scenario: Scenario,
        kind: str,
        names: Sequence[str] = (),
        ports: Sequence[str] = (),
        instant: bool = False,
    ) -> None:
        self._plan = plan = RadioPlan(scenario, kind)
        self._instant = instant
        self.check_slot(scenario.slot)
        with_port = [source.name for source in scenario.sources if source.port]
        self.names = list(dict.fromkeys(names)) or with_port or scenario.names
        self._indices = [plan.index_of(name) for name in self.names]
        self._ports = ports or [plan.port_of(index) for index in self._indices]
        if len(self._ports) != len(self.names):
            raise InputError(
                f"--port: {len(self._ports)} given for {len(self.names)} sources; "
                "give one --source NAME for each --port, in the same order"
            )
        self._stack = ExitStack()
        self._transmitters: dict[int, Transmitter] = {}
        self._warn_of_duty_cycle()

    def __enter__(self) -> Self:
        plan = self._plan
        setups = [(plan.addresses[index], plan.frequency(0)) for index in self._indices]
        keepers = self._stack.enter_context(kept_radios(plan, self._ports, setups, self._instant))
        for index, keeper in zip(self._indices, keepers, strict=True):
            self._transmitters[index] = Transmitter(plan, index, keeper)
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def check_slot(self, seconds: float | None) -> None:
        """Raises InputError if slots of this length are too short for the radios."""
        if not self._instant:
            self._plan.check_slot(seconds)

    def transmit(self, grant: Grant, samples: Mapping[int, bytes]) -> Report:
        timing = self._plan.sender_timing(grant, self._instant)
        granted: dict[int, list[int]] = {}
        for channel, source in zip(grant.channels, grant.sources, strict=True):
            granted.setdefault(source, []).append(channel)
        bursts = {
            source: self._transmitters[source].begin(
                grant.slot, channels, samples.get(source), timing
            )
            for source, channels in granted.items()
        }
        wait_for_all((done for _, done in bursts.values()), timing.report_due)
        known: dict[int, Sent] = {}
        for results, _ in bursts.values():
            known |= results
        sent = [known[channel] for channel in grant.channels]
        return Report(
            bytes(_OUTCOMES[each.fate] for each in sent), bytes(each.emissions for each in sent)
        )

    def _warn_of_duty_cycle(self) -> None:
        for index in self._indices:
            source = self._plan.scenario.sources[index]
            needed = self._plan.slot_for_duty_cycle(source)
            if needed > self._plan.slot:
                logger.warning(
                    "source %r may be granted more than radio.duty_cycle lets it send; "
                    'lower its energy_budget, or set slot = "%.0fms"',
                    source.name,
                    1000 * needed,
                )
