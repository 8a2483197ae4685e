"""Which agent speaks for which source, and who may join.

Sources are known here by their numbers on the wire. A name keeps its number for as long as the
daemon runs, wherever a live change puts it in the scenario.
"""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from freshslot.files.quantities import some
from freshslot.protocol import wire
from freshslot.protocol.keys import AllowList, Role
from freshslot.scenario.model import Scenario
from freshslot.table.entries import NOBODY

_log = logging.getLogger(__name__)


class RefusalError(Exception):
    """A hello that cannot be granted. `topic` is one of a few words for the cause."""

    def __init__(self, topic: str, reason: str) -> None:
        super().__init__(reason)
        self.topic = topic


@dataclass(eq=False, slots=True)
class Peer:
    """One joined agent."""

    identity: bytes
    key: str | None
    role: Role
    asked: list[str] | None
    """The names in its hello. None for a gateway, which hosts whatever sources the cell has."""
    label: str
    expected: float
    """When it last spoke or, if later, when the grant that it is busy with falls due."""
    sources: list[int] = field(default_factory=list)
    """Those that it may act for. It stands by for any that another agent holds."""
    unanswered: dict[int, tuple[list[int], list[int]]] = field(default_factory=dict)
    """By slot, the channels and sources of its recent grants that have no report."""
    last_answered: int = -1
    spoke: bool = True
    """Since its last grant."""


class Roster:
    def __init__(self, scenario: Scenario, allowed: AllowList | None) -> None:
        self._channels, self.allowed = scenario.channels, allowed
        self._given: dict[str, int] = {}
        self.names: list[str] = []
        """By number, those of removed sources included."""
        self.peers: dict[bytes, Peer] = {}
        self.receivers: list[Peer] = []
        self.gateways: list[Peer] = []
        # One entry more than there are numbers, which NOBODY indexes.
        self.sender_of: list[Peer | None] = [None]
        self.receiver_of = self.sender_of.copy()
        self.returned: set[int] = set()
        """Sources that have been given an agent since the daemon last emptied this."""
        self.set_sources(scenario.names)

    def set_sources(self, names: list[str]) -> None:
        """Call `review` for each peer afterwards."""
        for name in names:
            if name not in self._given:
                self._given[name] = len(self.names)
                self.names.append(name)
                self.sender_of.append(None)
                self.receiver_of.append(None)
        self._in_cell = {name: self._given[name] for name in names}
        self.numbers = np.array([*self._in_cell.values(), NOBODY], dtype=np.int64)
        """By place in the scenario, and for NOBODY."""
        self.places = {number: place for place, number in enumerate(self._in_cell.values())}

    def admit(
        self,
        identity: bytes,
        key: str | None,
        hello: dict[str, Any],
        now: float,
        is_alive: Callable[[Peer], bool],
    ) -> Peer:
        """Raises RefusalError or MalformedError. The agent gets the sources with no live holder."""
        role, asked = self._read_hello(hello)
        self._check_names(key, role, asked)
        known = self.peers.get(identity)
        if known and (known.role, known.asked) == (role, asked):
            return known
        if known:
            self.drop(known, "is replaced")
        kind = "receiver" if role == "receiver" else "agent"
        label = "the gateway" if asked is None else f"the {kind} of {some(asked)}"
        peer = Peer(identity, key, role, asked, label, now)
        peer.sources = self._permitted(key, role, asked)
        holders = self._holders(role)
        alive: set[Peer] = set()
        for source in peer.sources:
            # One that is dropped may leave the source to another, which stood by.
            while (rival := holders[source]) and rival not in alive:
                if is_alive(rival):
                    alive.add(rival)
                else:
                    self.drop(rival, "is replaced")
        if all(holders[source] for source in peer.sources):
            raise RefusalError("taken", f"another agent has {self.names[peer.sources[0]]!r}")
        self.peers[identity] = peer
        self._give_free_sources(peer)
        self._sort_roles()
        taken = self.held_by_others(peer)
        _log.info("%s has joined%s", label, f", and stands by for {some(taken)}" if taken else "")
        return peer

    def review(self, peer: Peer) -> bool:
        """Fit a peer to changed sources or keys. Returns whether it has gained or lost any.

        Raises RefusalError if its key is revoked. Call `reassign` afterwards.
        """
        if self.allowed and (peer.key, peer.role) not in self.allowed.sources_by_key:
            raise RefusalError("key", "this key has been revoked; see --allow")
        before, peer.sources = peer.sources, self._permitted(peer.key, peer.role, peer.asked)
        if before != peer.sources:
            self._release(peer, set(before) - set(peer.sources))
        return before != peer.sources

    def reassign(self) -> None:
        """Free sources go to the longest-joined agents that stand by for them."""
        for peer in self.peers.values():
            if names := self._give_free_sources(peer):
                _log.info("%s takes over %s", peer.label, some(names))

    def drop(self, peer: Peer, why: str) -> None:
        if self.peers.get(peer.identity) is not peer:
            return
        del self.peers[peer.identity]
        self._release(peer, peer.sources)
        self._sort_roles()
        _log.warning("%s %s", peer.label, why)
        self.reassign()

    def describe(self, peer: Peer) -> dict[str, object]:
        """The part of its welcome that numbers its sources."""
        welcome: dict[str, object] = {}
        if peer.asked is None:
            welcome |= {"sources": peer.sources, "names": [self.names[s] for s in peer.sources]}
        else:
            numbers = {self.names[source]: source for source in peer.sources}
            welcome["sources"] = [numbers.get(name, NOBODY) for name in peer.asked]
        if taken := self.held_by_others(peer):
            welcome["standby"] = taken
        return welcome

    def held_by_others(self, peer: Peer) -> list[str]:
        holders = self._holders(peer.role)
        return [self.names[source] for source in peer.sources if holders[source] is not peer]

    def sources_up(self) -> list[bool]:
        """In the scenario's order."""
        return [self.sender_of[source] is not None for source in self.places]

    def absent(self, needs_receiver: bool) -> list[str]:
        """The sources that have no agent, and the receiver if it is needed and missing."""
        absent = [name for name, up in zip(self._in_cell, self.sources_up(), strict=True) if not up]
        return absent + ["the receiver"] * (needs_receiver and not self.receivers + self.gateways)

    def _permitted(self, key: str | None, role: Role, asked: list[str] | None) -> list[int]:
        in_cell = self._in_cell
        names = list(in_cell) if asked is None else [name for name in asked if name in in_cell]
        denied = set(self.allowed.forbidden(key or "", role, names) if self.allowed else ())
        return [in_cell[name] for name in names if name not in denied]

    def _give_free_sources(self, peer: Peer) -> list[str]:
        holders = self._holders(peer.role)
        free = [source for source in peer.sources if holders[source] is None]
        for source in free:
            holders[source] = peer
        self.returned.update(free)
        return [self.names[source] for source in free]

    def _release(self, peer: Peer, sources: Iterable[int]) -> None:
        holders = self._holders(peer.role)
        for source in sources:
            if holders[source] is peer:
                holders[source] = None

    def _sort_roles(self) -> None:
        self.receivers = [peer for peer in self.peers.values() if peer.role == "receiver"]
        self.gateways = [peer for peer in self.peers.values() if peer.asked is None]

    def _holders(self, role: Role) -> list[Peer | None]:
        return self.receiver_of if role == "receiver" else self.sender_of

    def _check_names(self, key: str | None, role: Role, asked: list[str] | None) -> None:
        """Names that the cell lacks are let pass beside others: they may have been removed."""
        names = list(self._in_cell) if asked is None else asked
        known = [name for name in names if name in self._in_cell]
        denied = self.allowed.forbidden(key or "", role, known or names) if self.allowed else []
        if denied and (asked is not None or denied == known):
            raise RefusalError(
                "key", f"this key may not be the {role} of {denied[0]!r:.140}; see --allow"
            )
        if not known:
            raise RefusalError(
                "scenario", f"the daemon has no source {names[0]!r:.140}; give both one scenario"
            )

    def _read_hello(self, hello: dict[str, Any]) -> tuple[Role, list[str] | None]:
        protocol, role, names = (hello.get(name) for name in ("protocol", "role", "sources"))
        if type(protocol) is not int:
            raise wire.MalformedError
        if protocol != wire.PROTOCOL:
            raise RefusalError(
                "protocol",
                f"the agent speaks protocol {protocol} and the daemon protocol {wire.PROTOCOL}; "
                "upgrade the older of the two",
            )
        channels = hello.get("channels", self._channels)
        if role not in ("source", "receiver") or type(channels) is not int:
            raise wire.MalformedError
        if type(names) is not list or not names or any(type(name) is not str for name in names):
            raise wire.MalformedError
        if channels != self._channels:
            raise RefusalError(
                "scenario",
                f"the agent has channels = {channels} and the daemon {self._channels}; "
                "give both one scenario",
            )
        return role, None if role == "source" and hello.get("gateway") is True else names
