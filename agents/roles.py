"""What an agent does with a grant. The session calls a role, and knows nothing of radios.

Sources are numbered as in the agent's own scenario.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol, runtime_checkable


class Grant(NamedTuple):
    """The channels of one slot that go to this agent's sources, in rising order."""

    slot: int
    time_left: float | None
    """Seconds until the report is due; None in lockstep."""
    channels: list[int]
    sources: list[int]
    """The owner of each of `channels`."""
    elapsed: float = 0.0
    """Seconds since the daemon sent it, less the network's least delay."""


class Delivery(NamedTuple):
    """A packet that reached the base station, sent in this slot or an earlier one."""

    source: int
    slot: int
    sample: bytes | None


class Report(NamedTuple):
    outcomes: bytes
    """One for each granted channel: from `freshslot.outcomes`, or `wire.SENT`."""
    emissions: bytes | None = None
    """A sender's count for each, if it can be other than one (none for NOT_SENT)."""
    deliveries: Sequence[Delivery] = ()
    """Samples to publish, and late arrivals. This slot's count only beside a DELIVERED."""
    taken_at: Mapping[int, float] = {}
    """By source, when the reading sent in this slot was taken, in seconds since 1970."""
    joined: Sequence[int] = ()
    """A gateway's nodes that have just joined."""
    rejected: int = 0
    """How many forged, damaged or replayed packets a gateway has dropped since its last report."""


class Sender(Protocol):
    """Transmits for the sources in `names`."""

    @property
    def names(self) -> Sequence[str]: ...

    def check_slot(self, seconds: float | None) -> None:
        """Raises InputError if the daemon's slot, None in lockstep, is too short."""
        ...

    def transmit(self, grant: Grant, samples: Mapping[int, bytes]) -> Report:
        """`samples` has each granted source's newest, or is empty if the agent carries no data."""
        ...


@runtime_checkable
class Gateway(Sender, Protocol):
    """Hosts every source of the daemon's cell, and is called in every slot.

    It numbers the sources as the daemon does, so it needs no new scenario when they change.
    """

    def host(self, names: Mapping[int, str]) -> None:
        """Take the cell's sources by number, on joining and after a live change."""
        ...

    def acknowledge(self, slot: int, sleeps: Mapping[int, int]) -> None:
        """`slot` is settled. Each source in `sleeps` has no grant in that many slots after it."""
        ...


@runtime_checkable
class Receiver(Protocol):
    """Listens for the sources in `names`. It is called in every slot, even with no channels."""

    @property
    def names(self) -> Sequence[str]: ...

    def check_slot(self, seconds: float | None) -> None:
        """Raises InputError if the daemon's slot, None in lockstep, is too short."""
        ...

    def listen(self, grant: Grant) -> Report:
        """Outcomes are DELIVERED, LOST (it listened and heard nothing) or UNKNOWN."""
        ...
