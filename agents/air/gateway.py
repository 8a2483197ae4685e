"""A gateway's work in each slot: poll, gather the answers, acknowledge, and let nodes join."""

import logging
import math
import random
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence

from freshslot.agents.air import tags
from freshslot.agents.air.downlink import Downlink
from freshslot.agents.air.join_record import JoinRecord
from freshslot.agents.air.roster import Member, Roster
from freshslot.agents.air.slot_grid import SlotGrid
from freshslot.agents.air.transceiver import Transceiver
from freshslot.agents.roles import Delivery, Grant, Report
from freshslot.outcomes import DELIVERED, LOST, NOT_SENT, UNKNOWN
from freshslot.radios.air_packets import GRANT, Answer, Join, Order
from freshslot.radios.air_plan import ADMIT_SECONDS, AirPlan
from freshslot.radios.reading_age import NO_READING, unpack_age

_WARNING_SECONDS = 60.0

_log = logging.getLogger(__name__)


class AirGateway:
    """It blocks on `radio`, by `clock`, which may be simulated. One thread calls it at a time.

    Given the radio's `port`, the duty cycle's count outlasts a restart.
    """

    def __init__(
        self,
        plan: AirPlan,
        secret: bytes,
        radio: Transceiver,
        clock: Callable[[], float],
        joins: JoinRecord | None = None,
        chance: random.Random | None = None,
        port: str | None = None,
    ) -> None:
        self.plan, self._radio, self._clock = plan, radio, clock
        self._joins, self._roster = joins or JoinRecord(), Roster(secret, plan.timetable)
        self._grid = SlotGrid(plan, chance or random.SystemRandom())
        self._downlink = Downlink(plan, self._roster, self._grid, radio, clock, self._warn, port)
        self._waiting: deque[tuple[float, Member, bytes]] = deque()
        self._expected: dict[int, Member] = {}
        self._answers: dict[int, Answer] = {}
        self._settled, self._must_acknowledge = True, False
        self._newly_joined: list[int] = []
        self._rejected = 0
        self._warned_at: dict[str, float] = {}

    def host(self, names: Mapping[int, str]) -> None:
        if not self._roster.host(names):
            self._grid.reset()

    @property
    def absent(self) -> list[str]:
        """The sources whose nodes have not joined."""
        return [each.name for each in self._roster.by_source.values() if not each.joined]

    def transmit(self, grant: Grant) -> Report:
        """Carry out a slot's polls and answers. `grant.time_left` tells when the slot ends."""
        assert grant.time_left is not None
        start = self._clock() + grant.time_left - self.plan.slot
        if self._grid.open(grant.slot, start + self.plan.lead):
            self._roster.begin_run()
        self._expected, self._answers, self._settled = {}, {}, False
        self.admit(self._grid.origin)
        members = [self._roster.by_source[source] for source in grant.sources]
        pairs = zip(grant.channels, members, strict=True)
        polled = self._poll({channel: member for channel, member in pairs if member.joined})
        self._must_acknowledge = polled and self.plan.acknowledges_at_once
        return self._report(grant, polled)

    def acknowledge(self, slot: int, sleeps: Mapping[int, int]) -> None:
        """The daemon has settled `slot`, and these sources have no grant for so many slots."""
        self._roster.promise(slot, sleeps)
        if slot == self._grid.slot and self._must_acknowledge:
            start = self._grid.origin + self.plan.layout.acknowledgement
            while (left := start - self._clock()) > 0:
                self._take(self._radio.receive(left))
            self._downlink.poll([], start + self.plan.layout.answers, beacon=True)
        self._settled, self._must_acknowledge = True, False

    def admit(self, until: float) -> None:
        """Listen for joins until then, and welcome them when the air is free."""
        while True:
            left = max(0.0, until - self._clock())
            self._take(self._radio.receive(min(left, ADMIT_SECONDS) if self._waiting else left))
            self._welcome_the_waiting()
            if self._clock() >= until:
                return

    def _poll(self, granted: dict[int, Member]) -> bool:
        """Send the grants and wait for the answers. Returns whether any grant went on the air."""
        layout, origin = self.plan.layout, self._grid.origin
        for member in granted.values():
            self._roster.grant(member)
        orders = [Order(member.address, GRANT | channel) for channel, member in granted.items()]
        beacon = self._roster.anyone_listens(self._grid.slot)
        if not (self._downlink.poll(orders, origin + layout.answers, beacon) and granted):
            return False
        self._expected = granted
        unused_steps = self.plan.scenario.channels - 1 - max(granted)
        end = origin + layout.answers_end - unused_steps * layout.step
        left = math.inf
        while self._expected and left > 0:
            left = max(0.0, end - self._clock())
            self._take(self._radio.receive(left))
        return True

    def _report(self, grant: Grant, polled: bool) -> Report:
        outcomes, emissions = bytearray(), bytearray()
        deliveries: dict[int, Delivery] = {}
        taken_at: dict[int, float] = {}
        # No answer was made before the slot's origin.
        origin = time.time() - (self._clock() - self._grid.origin)
        for channel, source in zip(grant.channels, grant.sources, strict=True):
            member, answer = self._roster.by_source[source], self._answers.get(channel)
            outcomes.append(_outcome(member, answer, grant.slot, polled))
            emissions.append(polled if member.joined else self._roster.charges_absence(member))
            if answer is not None and outcomes[-1] == DELIVERED:
                self._roster.take_delivery(member, grant.slot)
                if answer.sample:
                    deliveries[source] = Delivery(source, grant.slot, answer.sample)
                    taken_at[source] = origin - unpack_age(answer.age_code) / 1000
        news = self._newly_joined, self._rejected
        self._newly_joined, self._rejected = [], 0
        return Report(bytes(outcomes), bytes(emissions), [*deliveries.values()], taken_at, *news)

    def _welcome_the_waiting(self) -> None:
        while self._waiting:
            heard_at, member, nonce = self._waiting[0]
            waited = self._clock() - heard_at + self.plan.welcome_seconds
            if waited <= self.plan.join_window and member.source is not None:
                if (slot := self._slot_for_a_welcome()) is None:
                    return
                if self._downlink.welcome(member, nonce, slot):
                    self._roster.welcome(member, slot)
                    self._newly_joined.append(member.source)
                    _log.info("the node of %r has joined", member.name)
            self._waiting.popleft()

    def _slot_for_a_welcome(self) -> int | None:
        """The slot whose origin passed last, if a welcome sent now would be in nobody's way.

        Past the open slot there is no daemon, and a node is better off backing off.
        """
        plan, since_origin = self.plan, self._clock() - self._grid.origin
        if since_origin < 0:
            return self._grid.slot - 1 if since_origin + plan.welcome_seconds <= 0 else None
        busy = since_origin < plan.layout.end and not self._settled
        return None if busy or since_origin + plan.welcome_seconds > plan.slot else self._grid.slot

    def _take(self, heard: Sequence[bytes]) -> None:
        if not self._roster.by_source:
            return  # Until the daemon names the sources, a true join cannot be told from a forgery.
        for packet in heard:
            if answer := Answer.decode(packet):
                taken = self._take_answer(packet, answer)
            else:
                taken = (join := Join.decode(packet)) is not None and self._take_join(packet, join)
            if not taken:
                self._rejected += 1
                self._warn(
                    "rejecting packets that are forged, damaged or replayed; if a node "
                    "does not join, check that its keys come from this gateway's secret, and "
                    "that its source is in the daemon's cell"
                )

    def _take_answer(self, packet: bytes, answer: Answer) -> bool:
        """One that comes after the report is of no use, but is no forgery."""
        if (member := self._expected.get(answer.channel)) is None:
            return False
        context = tags.answer_context(self._grid.run, self._grid.slot, self._grid.challenge)
        if not tags.is_authentic(packet, member.keys.node_key, context):
            return False
        del self._expected[answer.channel]
        self._answers[answer.channel] = answer
        return True

    def _take_join(self, packet: bytes, join: Join) -> bool:
        member = self._roster.sender_of(packet, join)
        if member is None or not self._joins.add(packet):
            return False
        self._waiting.append((self._clock(), member, join.nonce))
        return True

    def _warn(self, notice: str) -> None:
        now = self._clock()
        if now - self._warned_at.get(notice, -math.inf) > _WARNING_SECONDS:
            self._warned_at[notice] = now
            _log.warning("%s", notice)


def _outcome(member: Member, answer: Answer | None, slot: int, polled: bool) -> int:
    if answer is not None:
        return NOT_SENT if answer.age_code == NO_READING else DELIVERED
    # The link is not to blame for a node that could not have heard the poll.
    if not member.joined or member.wake_slot > slot:
        return UNKNOWN
    return LOST if polled else NOT_SENT
