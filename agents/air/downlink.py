"""What a gateway sends: it fills polls and welcomes, and rations them under a duty cycle."""

import math
from collections import Counter
from collections.abc import Callable, Sequence

from freshslot.agents.air import tags
from freshslot.agents.air.roster import Member, Roster
from freshslot.agents.air.slot_grid import SlotGrid
from freshslot.agents.air.transceiver import Transceiver
from freshslot.radios.air_packets import WELCOME_BYTES, Order, Poll, Welcome
from freshslot.radios.air_plan import PLANNED_TELLINGS, AirPlan

# The share of the duty cycle's burst that each kind of packet leaves for more urgent ones.
_KEEP_AFTER_WELCOME, _KEEP_AFTER_SLEEP, _KEEP_AFTER_REPEAT, _KEEP_AFTER_BEACON = 0.1, 0.2, 0.3, 0.5
# A listening node is sent at least this many polls before its patience would run out.
_POLLS_A_PATIENCE = 6


class Downlink:
    """Given the radio's `port`, the duty cycle's count outlasts a restart."""

    def __init__(
        self,
        plan: AirPlan,
        roster: Roster,
        grid: SlotGrid,
        radio: Transceiver,
        clock: Callable[[], float],
        warn: Callable[[str], None],
        port: str | None,
    ) -> None:
        self._plan, self._roster, self._grid = plan, roster, grid
        self._radio, self._clock, self._warn = radio, clock, warn
        self._timetable, self._bucket = plan.timetable, plan.gateway_duty_cycle(port)
        self._polled_at = -math.inf

    def poll(self, grants: list[Order], latest: float, beacon: bool) -> bool:
        """Send `grants`, and such orders as are due and the duty cycle allows, by `latest`.

        With `beacon` a poll is wanted even if it is empty. Returns whether any went.
        """
        plan, now = self._plan, self._clock()
        room = plan.layout.polls * plan.orders_a_poll - len(grants)
        due = self._roster.due(self._grid.slot)[:room]
        silent_slots = (now - self._polled_at) / plan.slot + 0.5
        overdue = silent_slots * _POLLS_A_PATIENCE >= self._timetable.patience
        if grants or (overdue and (due or beacon)):
            # An order costs little in a poll that goes anyway.
            planned = [member for member in due if member.told < PLANNED_TELLINGS]
            choices = [(due, _KEEP_AFTER_SLEEP), (planned, 0.0)]
        elif due:
            choices = [(due, _KEEP_AFTER_REPEAT if due[0].told else _KEEP_AFTER_SLEEP)]
        else:
            choices = [(due, _KEEP_AFTER_BEACON)] if beacon else []
        for members, keep in choices:
            polls = self._fill(grants, members)
            sizes = [poll.size for poll in polls]
            if now + sum(plan.traits(size).send_seconds for size in sizes) > latest:
                self._warn("polls are too late to be sent; raise radio.latency_ms for this host")
                return False
            if self._may_send(sizes, keep):
                return self._send(polls, members)
        if grants:
            self._warn("the gateway's duty cycle is used up; lengthen the slot")
        return False

    def welcome(self, member: Member, nonce: bytes, slot: int) -> bool:
        """`slot` is the one whose origin passed last. Returns whether the duty cycle let it go."""
        if not self._may_send([WELCOME_BYTES], _KEEP_AFTER_WELCOME):
            return False
        grid, timetable = self._grid, self._timetable
        offset_ms = self._offset_ms(WELCOME_BYTES) + (grid.slot - slot) * timetable.slot_ms
        short_id = member.keys.node_id % 2**16
        welcome = Welcome(short_id, member.address, grid.run, slot % 2**32, offset_ms, timetable)
        return self._radio.send(tags.with_tag(welcome.encode(), member.keys.node_key, nonce), 0)

    def _fill(self, grants: list[Order], members: list[Member]) -> list[Poll]:
        plan, slot, challenge = self._plan, self._grid.slot, self._grid.challenge
        orders = sorted(grants) + [self._roster.order(member, slot) for member in members]
        # In separate polls a node's grants are lost independently, as the solver assumes.
        most = max(Counter(order.address for order in grants).values(), default=1)
        count = max(math.ceil(len(orders) / plan.orders_a_poll), min(most, plan.layout.polls))
        return [
            Poll(slot, 0, challenge, tuple(orders[first::count]), more=first + 1 < count)
            for first in range(count)
        ]

    def _send(self, polls: list[Poll], members: list[Member]) -> bool:
        context, sent = tags.poll_context(self._grid.run, self._grid.slot), False
        for poll in polls:
            body = poll._replace(offset_ms=min(self._offset_ms(poll.size), 0xFFFF)).encode()
            sent |= self._radio.send(tags.with_tag(body, self._roster.cell_key, context), 0)
        if sent:
            self._polled_at = self._clock()
            for member in members:
                self._roster.mark_told(member, self._grid.slot)
        return sent

    def _offset_ms(self, size: int) -> int:
        """From the origin until a packet that is sent now has arrived."""
        arrival = self._clock() + self._plan.traits(size).send_seconds
        return round(1000 * (arrival - self._grid.origin))

    def _may_send(self, sizes: Sequence[int], keep: float) -> bool:
        if self._bucket is None:
            return True
        bucket, token_seconds = self._bucket
        air = sum(self._plan.traits(size).air_seconds for size in sizes)
        return bucket.take(self._clock(), air / token_seconds, keep)
