"""Which agent speaks for which source, and who may join."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from freshslot.files.quantities import some
from freshslot.protocol import wire
from freshslot.protocol.keys import AllowList, Role
from freshslot.scenario.model import Scenario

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
    sources: list[int]
    """All that it asked for. It stands by for those that another agent holds."""
    label: str
    expected: float
    """When it last spoke or, if later, when the grant that it is busy with falls due."""
    unanswered: dict[int, tuple[list[int], list[int]]] = field(default_factory=dict)
    """By slot, the channels and sources of its recent grants that have no report."""
    last_answered: int = -1
    spoke: bool = True
    """Since its last grant."""


class Roster:
    def __init__(self, scenario: Scenario, allowed: AllowList | None) -> None:
        self._names, self._channels, self._allowed = scenario.names, scenario.channels, allowed
        self._numbers = {name: number for number, name in enumerate(self._names)}
        self.peers: dict[bytes, Peer] = {}
        self.receivers: list[Peer] = []
        # One entry more than there are sources, which NOBODY indexes.
        self.sender_of: list[Peer | None] = [None] * (len(self._names) + 1)
        self.receiver_of = self.sender_of.copy()
        self.returned: set[int] = set()
        """Sources that have been given an agent since the daemon last emptied this."""

    def admit(
        self,
        identity: bytes,
        key: str | None,
        hello: dict[str, Any],
        now: float,
        is_alive: Callable[[Peer], bool],
    ) -> Peer:
        """Raises RefusalError or MalformedError. The agent gets the sources with no live holder."""
        role, names = self._read_hello(hello, key)
        sources = [self._numbers[name] for name in names]
        known = self.peers.get(identity)
        if known and (known.role, known.sources) == (role, sources):
            return known
        if known:
            self.drop(known, "is replaced")
        holders = self._holders(role)
        alive: set[Peer] = set()
        for source in sources:
            # One that is dropped may leave the source to another, which stood by.
            while (rival := holders[source]) and rival not in alive:
                if is_alive(rival):
                    alive.add(rival)
                else:
                    self.drop(rival, "is replaced")
        if all(holders[source] for source in sources):
            raise RefusalError("taken", f"another agent has {names[0]!r}")
        label = f"the {'receiver' if role == 'receiver' else 'agent'} of {some(names)}"
        peer = self.peers[identity] = Peer(identity, key, role, sources, label, now)
        self._give_free_sources(peer)
        if role == "receiver":
            self.receivers = [*self.receivers, peer]
        taken = self.held_by_others(peer)
        _log.info("%s has joined%s", label, f", and stands by for {some(taken)}" if taken else "")
        return peer

    def drop(self, peer: Peer, why: str) -> None:
        """Its sources go to the longest-joined agents that stand by for them."""
        if self.peers.get(peer.identity) is not peer:
            return
        del self.peers[peer.identity]
        holders = self._holders(peer.role)
        for source in peer.sources:
            if holders[source] is peer:
                holders[source] = None
        self.receivers = [each for each in self.receivers if each is not peer]
        _log.warning("%s %s", peer.label, why)
        for heir in self.peers.values():
            if names := self._give_free_sources(heir):
                _log.info("%s takes over %s", heir.label, some(names))

    def held_by_others(self, peer: Peer) -> list[str]:
        holders = self._holders(peer.role)
        return [self._names[source] for source in peer.sources if holders[source] is not peer]

    def sources_up(self) -> list[bool]:
        return [peer is not None for peer in self.sender_of[:-1]]

    def absent(self, needs_receiver: bool) -> list[str]:
        """The sources that have no agent, and the receiver if it is needed and missing."""
        absent = [name for name, up in zip(self._names, self.sources_up(), strict=True) if not up]
        return absent + ["the receiver"] * (needs_receiver and not self.receivers)

    def _give_free_sources(self, peer: Peer) -> list[str]:
        holders = self._holders(peer.role)
        free = [source for source in peer.sources if holders[source] is None]
        for source in free:
            holders[source] = peer
        self.returned.update(free)
        return [self._names[source] for source in free]

    def _holders(self, role: Role) -> list[Peer | None]:
        return self.receiver_of if role == "receiver" else self.sender_of

    def _read_hello(self, hello: dict[str, Any], key: str | None) -> tuple[Role, list[str]]:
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
        if self._allowed and (names_denied := self._allowed.forbidden(key or "", role, names)):
            raise RefusalError(
                "key", f"this key may not be the {role} of {names_denied[0]!r:.140}; see --allow"
            )
        for name in names:
            if name not in self._numbers:
                raise RefusalError(
                    "scenario", f"the daemon has no source {name!r:.140}; give both one scenario"
                )
        if channels != self._channels:
            raise RefusalError(
                "scenario",
                f"the agent has channels = {channels} and the daemon {self._channels}; "
                "give both one scenario",
            )
        return role, names
