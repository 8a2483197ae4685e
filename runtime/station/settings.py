"""How a station is set up."""

import errno
import ipaddress
import socket
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from freshslot.arguments import as_count
from freshslot.errors import InputError
from freshslot.limits import MAX_SLOT_SECONDS, MIB
from freshslot.protocol.wire import DEFAULT_ENDPOINT
from freshslot.radios.slots import SlotPlan
from freshslot.scenario.model import Scenario
from freshslot.scenario.radio_settings import EMULATED

DEFAULT_SLOT_SECONDS = 0.01
DEFAULT_METRICS = "127.0.0.1:7452"

# The address, the interface or the name service is not up yet, or the port is not free yet.
_PASSING = {
    errno.EADDRNOTAVAIL,
    errno.ENODEV,
    errno.EADDRINUSE,
    socket.EAI_AGAIN,
    socket.EAI_NONAME,
}


class AddressUnavailableError(InputError):
    """The same address may work later, so a service manager should try again."""

    exit_status = 1


@dataclass(frozen=True, kw_only=True)
class StationSettings:
    """The options of `freshslot run`. Times are in seconds."""

    bind: str = DEFAULT_ENDPOINT
    feed: str | None = None
    """Left out, this and `metrics` take their usual loopback port or, if that is taken, any."""
    metrics: str | None = None
    announce: str | Path | None = None
    """A file to which the three addresses are written, as JSON, when the run begins."""
    seed: int = 0

    slot: float | None = None
    """In place of the scenario's."""
    lockstep: bool = False
    wait: float | None = None
    """How long the first slot waits for agents. Left out, only lockstep waits."""
    patience: float = 2.0
    """How long a lockstep slot waits for a report. Radios add their air time to the default."""
    needs_receiver: bool = False
    """Whether the first slot also waits for a receiver."""

    checkpoint: str | Path | None = None
    checkpoint_every: float = 1.0
    log: str | Path | None = None
    log_bytes: int = 64 * MIB
    log_keep: int = 5
    """How many rotated files stay beside the current one."""

    key: str | Path | None = None
    allow: str | Path | None = None
    insecure: bool = False

    def __post_init__(self) -> None:
        for name in ("seed", "log_bytes", "log_keep"):
            if not isinstance(value := getattr(self, name), int):
                object.__setattr__(self, name, as_count(name, value, 0))

    def check(self) -> None:
        """Raises InputError for a value out of range."""
        for name in ("slot", "patience", "checkpoint_every"):
            seconds = getattr(self, name)
            if seconds is not None and not 0 < seconds <= MAX_SLOT_SECONDS:
                option = name.replace("_", "-")
                raise InputError(f"--{option} is {seconds:g} s; give above 0, up to a week")
        if self.log_bytes < 1 or self.log_keep < 0:
            raise InputError("--log-size must be above 0, and --log-keep 0 or more")
        if (self.key is None) != (self.allow is None):
            raise InputError("--key and --allow go together; `freshslot keygen` writes both")

    def for_radios(self, scenario: Scenario) -> Self:
        """With the slot that the scenario's radios need. Raises InputError for one too short."""
        if (plan := radio_slots(scenario)) is None:
            return self
        slot = plan.slot if self.slot is None else self.slot
        if not self.lockstep:
            plan.check_slot(slot)
        air_time = 2 * plan.shortest_slot if self.patience == StationSettings.patience else 0
        return replace(self, slot=slot, patience=self.patience + air_time, needs_receiver=True)

    def check_reach(self, address: str, option: str) -> None:
        """Raises InputError if HOST:PORT would open a station without keys to other machines."""
        if not (is_loopback(address) or self.key or self.insecure):
            raise InputError(
                f"{option}: {address} is open to other machines; add --key and --allow "
                "(see `freshslot keygen`), or --insecure on a network that you trust"
            )


@dataclass(frozen=True)
class Endpoints:
    """Where a station listens, with the ports it was given."""

    agents: str
    feed: str
    metrics: str


def radio_slots(scenario: Scenario) -> SlotPlan | None:
    """None if the scenario's links are emulated. Raises InputError."""
    radio = scenario.radio
    return None if radio is None or radio.kind == EMULATED else SlotPlan(scenario, radio.kind)


def bind_error(option: str, address: str, number: int | None, cause: str | None) -> InputError:
    kind = AddressUnavailableError if number in _PASSING else InputError
    return kind(
        f"{option}: cannot listen on {address} ({cause}); "
        "give a free port on an address of this machine"
    )


def is_loopback(address: str) -> bool:
    """Whether only this machine can reach HOST:PORT."""
    host = address.rpartition(":")[0].strip("[]")
    try:
        return host in ("localhost", "lo") or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
