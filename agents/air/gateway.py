"""A gateway's work in each slot: poll, gather the answers, acknowledge, and let nodes join."""

import logging
import math
import random
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence

from freshslot.agents.air import tags
from freshslot.agents.air.join_record import JoinRecord
from freshslot.agents.air.keys import cell_key
from freshslot.agents.air.roster import Member, Roster
from freshslot.agents.air.transceiver import Transceiver
from freshslot.agents.roles import Delivery, Grant, Report
from freshslot.outcomes import DELIVERED, LOST, NOT_SENT, UNKNOWN
from freshslot.radios import air_packets as packets
from freshslot.radios.air_packets import Answer, Join, Order, Poll, Welcome
from freshslot.radios.air_plan import ADMIT_SECONDS, PLANNED_TELLINGS, AirPlan
from freshslot.radios.reading_age import NO_READING, unpack_age

# The share of the duty cycle's burst that each kind of packet leaves for more urgent ones.
_KEEP_AFTER_WELCOME, _KEEP_AFTER_SLEEP, _KEEP_AFTER_REPEAT, _KEEP_AFTER_BEACON = 0.1, 0.2, 0.3, 0.5
# A listening node is sent at least this many polls before its patience would run out.
_POLLS_A_PATIENCE = 6
# The slots follow the daemon's clock no faster than two crystals drift apart.
_SLEW = 1e-4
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
        self._radio, self._clock = radio, clock
        self._joins, self._chance = joins or JoinRecord(), chance or random.SystemRandom()
        self._cell_key, self._roster = cell_key(secret), Roster(secret)
        self._bucket = plan.gateway_duty_cycle(port)
        self._waiting: deque[tuple[float, Member, bytes]] = deque()
        self._newly_joined: list[int] = []
        self._rejected = 0
        self._warned_at: dict[str, float] = {}
        self._slot: int | None = None
        self._origin = self._busy_until = -math.inf
        self._run = self._challenge = self._polled_slot = 0
        self._expected: dict[int, Member] = {}
        self._answers: dict[int, Answer] = {}
        self._awaits_acknowledging = False
        self.use(plan)

    def use(self, plan: AirPlan) -> None:
        """Take up another timetable, for which every node has to join anew."""
        self.plan, self._timetable, self._slot = plan, plan.timetable, None
        reach = packets.MAX_SLEEP_MS // self._timetable.slot_ms
        self._roster.longest_sleep = min(packets.MAX_SLEEP_SLOTS, reach)

    def host(self, names: Mapping[int, str]) -> None:
        if not self._roster.host(names):
            self._slot = None

    @property
    def absent(self) -> list[str]:
        """The sources whose nodes have not joined."""
        return [each.name for each in self._roster.by_source.values() if not each.joined]

    def transmit(self, grant: Grant) -> Report:
        """Carry out a slot's polls and answers. `grant.time_left` tells when the slot ends."""
        assert grant.time_left is not None
        start = self._clock() + grant.time_left - self.plan.slot
        self._open_slot(grant.slot, start + self.plan.lead)
        self.admit(self._origin)
        members = [self._roster.by_source[source] for source in grant.sources]
        granted = dict(zip(grant.channels, members, strict=True))
        polled = self._poll(grant.slot, {c: each for c, each in granted.items() if each.joined})
        outcomes, emissions = bytearray(), bytearray()
        arrived: dict[int, Answer] = {}
        for channel, source, member in zip(grant.channels, grant.sources, members, strict=True):
            answer = self._answers.get(channel)
            outcomes.append(_outcome(member, answer, grant.slot, polled))
            emissions.append(self._charge(member, answer, polled))
            if answer is not None and answer.age_code != NO_READING:
                arrived[source] = answer
        for source in arrived:
            self._roster.take_delivery(self._roster.by_source[source], grant.slot)
        samples = {source: answer for source, answer in arrived.items() if answer.sample}
        # No answer was made before the slot's origin.
        origin = time.time() - (self._clock() - self._origin)
        report = Report(
            bytes(outcomes),
            bytes(emissions),
            [Delivery(source, grant.slot, answer.sample) for source, answer in samples.items()],
            {source: origin - unpack_age(each.age_code) / 1000 for source, each in samples.items()},
            self._newly_joined,
            self._rejected,
        )
        self._newly_joined, self._rejected = [], 0
        return report

    def acknowledge(self, slot: int, sleeps: Mapping[int, int]) -> None:
        """The daemon has settled `slot`, and these sources have no grant for so many slots."""
        self._roster.promise(slot, {source: slot + 1 + sleep for source, sleep in sleeps.items()})
        if slot == self._slot and self._awaits_acknowledging:
            layout = self.plan.layout
            self._listen(self._origin + layout.acknowledgement)
            latest = self._origin + layout.acknowledgement + layout.answers
            self._broadcast(slot, [], latest, beacon=True)
        self._awaits_acknowledging, self._busy_until = False, -math.inf

    def admit(self, until: float) -> None:
        """Listen for joins until then, and welcome them when the air is free."""
        while True:
            self._take(self._radio.receive(max(0.0, min(until - self._clock(), self._pause()))))
            self._welcome_the_waiting()
            if self._clock() >= until:
                return

    def _charge(self, member: Member, answer: Answer | None, polled: bool) -> int:
        """A node that is about to join spends nothing. One that stays away is charged, as an
        absent agent is, so that its budget curbs the grants that it wastes."""
        if member.joined:
            return answer is not None or polled
        member.wasted_grants += 1
        return member.wasted_grants > 2 * self._timetable.patience

    def _pause(self) -> float:
        return ADMIT_SECONDS if self._waiting else math.inf

    def _open_slot(self, slot: int, origin: float) -> None:
        """Keep to the nodes' grid of slots, unless the daemon has started on another."""
        elapsed = 0.0 if self._slot is None else (slot - self._slot) * self.plan.slot
        shift = origin - (self._origin + elapsed)
        if elapsed > 0 and abs(shift) <= 2 * self.plan.margin + ADMIT_SECONDS + _SLEW * elapsed:
            self._origin += elapsed + max(-_SLEW * elapsed, min(shift, _SLEW * elapsed))
        else:
            self._origin, self._run = origin, self._chance.getrandbits(32)
            self._roster.begin_run()
            self._polled_slot = slot
        self._slot, self._challenge = slot, self._chance.getrandbits(16)
        self._answers, self._awaits_acknowledging = {}, False
        self._busy_until = self._origin + self.plan.layout.end

    def _poll(self, slot: int, granted: dict[int, Member]) -> bool:
        """Returns whether the grants went on the air."""
        layout = self.plan.layout
        for member in granted.values():
            self._roster.grant(member)
        orders = sorted(Order(each.address, packets.GRANT | c) for c, each in granted.items())
        beacon = self._roster.anyone_listens(slot)
        if not self._broadcast(slot, orders, self._origin + layout.answers, beacon) or not granted:
            return False
        self._expected = dict(granted)
        last = layout.answers_end - (self.plan.scenario.channels - 1 - max(granted)) * layout.step
        while self._expected and (left := self._origin + last - self._clock()) > 0:
            self._take(self._radio.receive(left))
        self._take(self._radio.receive(0.0) if self._expected else ())
        self._expected = {}
        self._awaits_acknowledging = self.plan.acknowledges_at_once
        return True

    def _broadcast(self, slot: int, grants: list[Order], latest: float, beacon: bool) -> bool:
        """Send `grants`, and such orders as are due and the duty cycle allows, by `latest`."""
        room = self.plan.layout.polls * self.plan.orders_a_poll - len(grants)
        due = self._roster.due(slot)[:room]
        planned = [member for member in due if member.told < PLANNED_TELLINGS]
        overdue = (slot - self._polled_slot) * _POLLS_A_PATIENCE >= self._timetable.patience
        choices = [(due, _KEEP_AFTER_REPEAT)] if due != planned else []
        if grants or (overdue and (planned or beacon)):
            choices.append((planned, 0.0))
        elif planned or beacon:
            choices.append((planned, _KEEP_AFTER_SLEEP if planned else _KEEP_AFTER_BEACON))
        for members, keep in choices:
            polls = self._polls(slot, grants, members)
            sizes = [poll.size for poll in polls]
            if self._clock() + sum(self.plan.traits(size).send_seconds for size in sizes) > latest:
                self._warn("polls are too late to be sent; raise radio.latency_ms for this host")
                return False
            if self._may_send(sizes, keep):
                return self._send_polls(slot, polls, members)
        if grants:
            self._warn("the gateway's duty cycle is used up; lengthen the slot")
        return False

    def _polls(self, slot: int, grants: list[Order], members: list[Member]) -> list[Poll]:
        orders = grants + [self._roster.order(member, slot) for member in members]
        # In separate polls a node's grants are lost independently, as the solver assumes.
        most = max(Counter(order.address for order in grants).values(), default=1)
        count = max(
            math.ceil(len(orders) / self.plan.orders_a_poll), min(most, self.plan.layout.polls)
        )
        return [
            Poll(slot, 0, self._challenge, tuple(orders[first::count]), more=first + 1 < count)
            for first in range(count)
        ]

    def _send_polls(self, slot: int, polls: list[Poll], members: list[Member]) -> bool:
        context, sent = tags.poll_context(self._run, slot), False
        for poll in polls:
            body = poll._replace(offset_ms=min(self._offset_ms(poll.size), 0xFFFF)).encode()
            sent |= self._radio.send(tags.with_tag(body, self._cell_key, context), 0)
        if sent:
            self._polled_slot = slot
            for member in members:
                self._roster.mark_told(member, slot)
        return sent

    def _welcome_the_waiting(self) -> None:
        plan = self.plan
        while self._waiting:
            heard_at, member, nonce = self._waiting[0]
            now = self._clock()
            if now - heard_at > plan.join_window - plan.welcome_seconds or member.source is None:
                self._waiting.popleft()
                continue
            if self._slot is None or self._origin <= now < self._busy_until:
                return
            slots, offset = divmod(now - self._origin, plan.slot)
            # With no daemon there are no polls, and a node is better off backing off.
            if slots > 0 or offset + plan.welcome_seconds > plan.slot:
                return
            self._waiting.popleft()
            if self._may_send([packets.WELCOME_BYTES], _KEEP_AFTER_WELCOME):
                self._welcome(member, nonce, self._slot, int(slots))

    def _welcome(self, member: Member, nonce: bytes, open_slot: int, slots_on: int) -> None:
        slot = open_slot + slots_on
        offset_ms = self._offset_ms(packets.WELCOME_BYTES) - slots_on * self._timetable.slot_ms
        welcome = Welcome(
            member.keys.node_id % 2**16,
            member.address,
            self._run,
            slot % 2**32,
            offset_ms,
            self._timetable,
        )
        self._radio.send(tags.with_tag(welcome.encode(), member.keys.node_key, nonce), 0)
        self._roster.welcome(member, slot)
        self._newly_joined += [] if member.source is None else [member.source]
        _log.info("the node of %r has joined", member.name)

    def _offset_ms(self, size: int) -> int:
        """From the origin until a packet that is sent now has arrived."""
        return round(1000 * (self._clock() + self.plan.traits(size).send_seconds - self._origin))

    def _may_send(self, sizes: Sequence[int], keep: float) -> bool:
        if self._bucket is None:
            return True
        bucket, token_seconds = self._bucket
        air = sum(self.plan.traits(size).air_seconds for size in sizes)
        return bucket.take(self._clock(), air / token_seconds, keep)

    def _listen(self, until: float) -> None:
        while (left := until - self._clock()) > 0:
            self._take(self._radio.receive(left))

    def _take(self, heard: Sequence[bytes]) -> None:
        for packet in heard:
            if answer := Answer.decode(packet):
                taken = self._take_answer(packet, answer)
            else:
                taken = (join := Join.decode(packet)) is not None and self._take_join(packet, join)
            if not taken:
                self._rejected += 1
                self._warn(
                    "rejecting packets that are forged, damaged, replayed or late; if a node "
                    "does not join, check that its keys come from this gateway's secret"
                )

    def _take_answer(self, packet: bytes, answer: Answer) -> bool:
        member = self._expected.get(answer.channel)
        if member is None or self._slot is None:
            return False
        context = tags.answer_context(self._run, self._slot, self._challenge)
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
    # As for an absent agent: the link is not to blame, and the charge curbs further grants.
    if not member.joined or member.wake_slot > slot:
        return UNKNOWN
    return LOST if polled else NOT_SENT
