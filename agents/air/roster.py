"""What a gateway knows of its nodes: their keys and addresses, and when each is awake."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from freshslot.agents.air import tags
from freshslot.agents.air.keys import NodeKeys, cell_key, node_keys
from freshslot.errors import InputError
from freshslot.radios import air_packets as packets
from freshslot.radios.air_packets import Join, Order, Timetable

_MAX_ADDRESS = 0xFFFF
_DISMISSALS = 12
_NEVER = -(2**63)


@dataclass(eq=False)
class Member:
    name: str
    keys: NodeKeys
    address: int
    source: int | None = None
    """Its number at the daemon; None once it has left the cell."""
    joined: bool = False
    wasted_grants: int = 0
    """Those that it has had since it was last known to have joined."""
    promised_slot: int = _NEVER
    """The first slot in which the scheduler may grant it a channel."""
    wake_slot: int = _NEVER
    """The slot until which it is being told to sleep. It is earlier if one order cannot reach."""
    delivered: bool = False
    told: int = 0
    """How often it has been sent its present order."""
    due_slot: float = math.inf
    """When that order is to be sent next."""


class Roster:
    """Nobody confirms an order, so each is repeated, at intervals that double."""

    def __init__(self, secret: bytes, timetable: Timetable) -> None:
        self._secret, self.cell_key = secret, cell_key(secret)
        self._members: dict[str, Member] = {}
        self._by_id: dict[int, list[Member]] = defaultdict(list)
        self.by_source: dict[int, Member] = {}
        reach = packets.MAX_SLEEP_MS // timetable.slot_ms
        self._longest_sleep = min(packets.MAX_SLEEP_SLOTS, reach)
        self._free_grants = 2 * timetable.patience

    def host(self, names: Mapping[int, str]) -> bool:
        """Serve these sources, and dismiss the rest. Returns whether all kept their addresses."""
        if len(names) > _MAX_ADDRESS:
            raise InputError(f"a gateway serves at most {_MAX_ADDRESS:,} sources; split the cell")
        kept = len(self._members.keys() | names.values()) <= _MAX_ADDRESS
        if not kept:
            self._members.clear()
            self._by_id.clear()
        before = set(self.by_source.values())
        self.by_source = {source: self._member(name) for source, name in names.items()}
        for member in before - set(self.by_source.values()):
            member.source, member.told, member.due_slot = None, 0, member.wake_slot
        for source, member in self.by_source.items():
            if member.source is None:
                member.due_slot = math.inf
            member.source = source
        return kept

    def begin_run(self) -> None:
        """Slot numbers have lost their meaning, and every node has to join anew."""
        for member in self._members.values():
            member.promised_slot = _NEVER
            member.joined, member.wake_slot, member.due_slot = False, _NEVER, math.inf

    def sender_of(self, packet: bytes, join: Join) -> Member | None:
        """Whose key made this join's tag."""
        # Two of 10,000 nodes share an id in one cell of a hundred.
        for member in self._by_id.get(join.node_id, ()):
            if tags.is_authentic(packet, member.keys.node_key):
                return member
        return None

    def welcome(self, member: Member, slot: int) -> None:
        member.joined, member.delivered, member.wasted_grants = True, False, 0
        self._state_sleep(member, slot)

    def grant(self, member: Member) -> None:
        """A grant ends what the scheduler had promised, and what the node was being told."""
        member.promised_slot, member.delivered, member.due_slot = _NEVER, False, math.inf

    def charges_absence(self, member: Member) -> bool:
        """Whether one more grant to a node that has not joined costs it energy.

        It is free while the node may be about to join. After that the charge, as for an absent
        agent, lets its budget curb the grants that it wastes.
        """
        member.wasted_grants += 1
        return member.wasted_grants > self._free_grants

    def take_delivery(self, member: Member, slot: int) -> None:
        member.delivered, member.wake_slot = True, _NEVER
        member.told, member.due_slot = 0, slot

    def promise(self, slot: int, sleeps: Mapping[int, int]) -> None:
        """These sources get no grant in so many slots after `slot`."""
        for source, sleep in sleeps.items():
            if (member := self.by_source.get(source)) is not None:
                member.promised_slot = slot + 1 + sleep
                if member.wake_slot <= slot + 1:
                    self._state_sleep(member, slot)

    def anyone_listens(self, slot: int) -> bool:
        return any(each.joined and each.wake_slot <= slot for each in self.by_source.values())

    def due(self, slot: int) -> list[Member]:
        """Those with an order to be sent in this slot, the least often told first."""
        for member in self.by_source.values():
            if member.wake_slot <= slot < member.promised_slot - 1:
                self._state_sleep(member, slot)
        members = [each for each in self._members.values() if each.due_slot <= slot and each.joined]
        return sorted(members, key=lambda member: member.told)

    def order(self, member: Member, slot: int) -> Order:
        if member.source is None:
            return Order(member.address, packets.DISMISS)
        sleep = max(0, member.wake_slot - slot - 1)
        return Order(member.address, sleep | packets.ACKNOWLEDGED * member.delivered)

    def mark_told(self, member: Member, slot: int) -> None:
        member.told += 1
        if member.source is None:
            member.joined = member.told < _DISMISSALS
            return
        member.due_slot = slot + 2 ** max(0, member.told - 2)
        if member.due_slot + 1 >= member.wake_slot:
            member.due_slot = math.inf

    def _state_sleep(self, member: Member, slot: int) -> None:
        member.wake_slot = min(member.promised_slot, slot + 1 + self._longest_sleep)
        member.told, member.due_slot = 0, slot if member.wake_slot > slot + 1 else math.inf

    def _member(self, name: str) -> Member:
        if name not in self._members:
            keys = node_keys(self._secret, name)
            self._members[name] = member = Member(name, keys, len(self._members) + 1)
            self._by_id[keys.node_id].append(member)
        return self._members[name]
