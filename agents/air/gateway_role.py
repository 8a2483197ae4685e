"""The role of `agent --gateway`: a gateway on serial radios, by the host's clock."""

import threading
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from time import monotonic
from typing import Self

from freshslot.agents.air.gateway import AirGateway
from freshslot.agents.air.join_record import JoinRecord
from freshslot.agents.air.serial_radios import open_radios
from freshslot.agents.radios.plan import RadioPlan
from freshslot.agents.roles import Grant, Report
from freshslot.errors import InputError
from freshslot.radios.air_plan import ADMIT_SECONDS, AirPlan


class RadioGateway:
    """A context manager that holds the radios on `ports`, or the scenario's receivers.

    Between the session's calls, a thread lets nodes join. Raises InputError.
    """

    def __init__(
        self,
        plan: AirPlan,
        secret: bytes,
        ports: Sequence[str] = (),
        joins: Path | None = None,
    ) -> None:
        self.names = plan.scenario.names
        self._plan, self._radios = plan, RadioPlan(plan.scenario, plan.radios.kind)
        self._ports = self._radios.receiver_ports(ports)
        self._secret, self._joins = secret, JoinRecord(joins)
        self._lock, self._closing = threading.Lock(), threading.Event()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._radio = stack.enter_context(open_radios(self._radios, self._ports))
            self._gateway = self._new_gateway()
            admitting = threading.Thread(target=self._admit, name="joins", daemon=True)
            admitting.start()
            stack.callback(admitting.join)
            stack.callback(self._closing.set)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def check_slot(self, seconds: float | None) -> None:
        """Raises InputError if the cell does not fit slots of this length."""
        if seconds is None:
            raise InputError(
                "nodes sleep by the clock, so a gateway cannot serve a daemon in --lockstep; "
                "for that, use `freshslot testbed --over-air --lockstep`"
            )
        if seconds != self._plan.slot:
            self._plan = AirPlan(self._plan.scenario, self._radios.kind, seconds)
            self._plan.check()
            with self._lock:
                self._gateway = self._new_gateway()

    def host(self, names: Mapping[int, str]) -> None:
        with self._lock:
            self._gateway.host(names)

    def transmit(self, grant: Grant, samples: Mapping[int, bytes]) -> Report:
        # A welcome may hold the lock, and the slot's end must not move for that.
        end = monotonic() + (grant.time_left or 0.0)
        with self._lock:
            return self._gateway.transmit(grant._replace(time_left=end - monotonic()))

    def acknowledge(self, slot: int, sleeps: Mapping[int, int]) -> None:
        with self._lock:
            self._gateway.acknowledge(slot, sleeps)

    def _new_gateway(self) -> AirGateway:
        radio, port = self._radio, self._ports[0]
        return AirGateway(self._plan, self._secret, radio, monotonic, self._joins, port=port)

    def _admit(self) -> None:
        while not self._closing.wait(ADMIT_SECONDS):
            with self._lock:
                self._gateway.admit(monotonic())
