"""The slot loop: decide, send grants, gather reports, account."""

import logging
import math
import time
from time import monotonic

from freshslot.files.quantities import some
from freshslot.runtime.station.agent_server import AgentServer
from freshslot.runtime.station.alarms import Alarms
from freshslot.runtime.station.carry_over import describe_change
from freshslot.runtime.station.configuration import Configuration
from freshslot.runtime.station.feed import Feed
from freshslot.runtime.station.health import Health
from freshslot.runtime.station.recorder import Recorder
from freshslot.runtime.station.reloader import Reloader
from freshslot.runtime.station.settings import StationSettings
from freshslot.runtime.station.sleep import SleepSchedule
from freshslot.runtime.station.status.history import History
from freshslot.supervisor import Supervisor

_HOUSEKEEPING_SECONDS = 0.05
_JOIN_POLL_SECONDS = 0.01
_SILENCE_SECONDS = 1.0
_STRAGGLER_SECONDS = 10.0

_log = logging.getLogger(__name__)


class SlotLoop:
    """`period` is the slot's length in seconds."""

    def __init__(
        self,
        settings: StationSettings,
        period: float,
        server: AgentServer,
        feed: Feed,
        recorder: Recorder,
        reloader: Reloader,
        health: Health,
    ) -> None:
        self._settings, self._period, self._health = settings, period, health
        self._server, self._feed, self._recorder, self._reloader = server, feed, recorder, reloader
        self._cell = recorder.configuration.cell
        self.supervisor, self._alarms = Supervisor(), Alarms()
        self.sleep, self.history = SleepSchedule(self._cell), History()
        self.stopping = False
        self._closed_at = -math.inf
        self._next_start = self._next_upkeep = self._next_saving = monotonic()
        self._change: Configuration | None = None
        self._downtime = 0
        self._count_downtime()

    def slots_are_closing(self) -> bool:
        """One missed slot, or a second's stall, is no outage."""
        return monotonic() - self._closed_at < 2 * self._period + _SILENCE_SECONDS

    def run(self, slots: int | None) -> float:
        """Returns the seconds from the first slot to the last."""
        self.supervisor.tell("READY=1")
        self._await_agents()
        self._count_downtime()
        if self._downtime:
            downtime = self._recorder.downtime_counted + self._downtime
            _log.info("counted %d slots of downtime", downtime)
        if self._recorder.resumed_from is None or self._settings.lockstep:
            self._next_start = monotonic()
        else:
            # On the old grid of slots, which sleeping nodes and the caps' windows go by.
            self._listen(self._next_start)
        self._recorder.resumed_from, self._downtime = None, 0
        last = math.inf if slots is None else self._cell.slot + slots
        started = self._closed_at = monotonic()
        self.history.record(self._recorder.configuration)
        step = self._lockstep_slot if self._settings.lockstep else self._timed_slot
        try:
            while self._cell.slot < last and not self.stopping:
                step(last)
        finally:
            self._closed_at = -math.inf
        seconds = monotonic() - started
        self._feed.publish_news(self._cell.slot)
        self._recorder.save(self._next_start, final=True)
        self._alarms.update(self._recorder.configuration, final=True)
        if self._cell.slot >= last:
            self._server.end_run()
        return seconds

    def hold(self, seconds: float) -> None:
        until = monotonic() + seconds
        while not self.stopping and (left := until - monotonic()) > 0:
            self.supervisor.feed_watchdog()
            self._feed.repeat(self._cell.slot)
            time.sleep(min(left, _HOUSEKEEPING_SECONDS))

    def _timed_slot(self, last: float) -> None:
        start, end, server = self._next_start, self._next_start + self._period, self._server
        if (passed := int(min((monotonic() - start) / self._period, last - self._cell.slot))) > 0:
            self._recorder.skip(passed)
            self._next_start += passed * self._period
            server.forgive_silence()
            return
        owners = self._open_slot(end)
        if server.roster.receivers:
            server.grant(self._cell.slot, owners, end, receivers=True)
        self._health.lateness.add(monotonic() - start)
        self._feed.publish_news(self._cell.slot)
        # Closing the slot once all reports are in leaves the rest of it for a swap to take place,
        # for a scheduler's first plans, or for a gateway to acknowledge and its nodes to sleep.
        swapping = self._change is not None
        early = swapping or self._cell.slot == 0 or bool(server.roster.gateways)
        self._listen(end, or_reported=early)
        self._next_start = end
        self._close_slot(may_swap=swapping)
        if early:
            self._feed.publish_news(self._cell.slot)
            self._listen(end)

    def _lockstep_slot(self, last: float) -> None:
        due, server = monotonic() + self._settings.patience, self._server
        owners = self._open_slot(due)
        self._feed.publish_news(self._cell.slot)
        self._gather(due)
        if server.roster.receivers:
            # Told only now, a receiver knows that nothing more is on its way.
            due = monotonic() + self._settings.patience
            server.grant(self._cell.slot, owners, due, receivers=True)
            self._gather(due)
        if not server.roster.peers and last == math.inf:
            self._listen(monotonic() + self._period)  # With nobody to wait for, it would spin.
        self._next_start = monotonic()
        if self._next_start >= self._next_upkeep:
            server.drain()
            self._upkeep()
        self._close_slot(may_swap=True)

    def _open_slot(self, due: float) -> list[int]:
        """Returns each channel's owner, by its number on the wire."""
        server, roster, slot = self._server, self._server.roster, self._cell.slot
        if returned := roster.returned:
            self._recorder.wake(roster.places[s] for s in returned if s in roster.places)
            returned.clear()
        owners: list[int] = roster.numbers[self._recorder.decide()].tolist()
        server.grant(slot, owners, due)
        server.reports.open(slot, owners)
        return owners

    def _close_slot(self, *, may_swap: bool) -> None:
        server = self._server
        self._recorder.settle(*server.reports.close())
        if may_swap and self._change is not None:
            self._apply(self._change)
        if server.roster.gateways:
            sleeps = self.sleep.new_sleeps(repeat=server.gateway_welcomed)
            server.announce_sleep(self._cell.slot - 1, sleeps)
        if self._next_start >= self._next_saving:
            self._next_saving = self._next_start + _HOUSEKEEPING_SECONDS
            self._closed_at = monotonic()
            self._recorder.save(self._next_start)
            self.history.record(self._recorder.configuration)
            self._alarms.update(self._recorder.configuration)

    def _apply(self, change: Configuration) -> None:
        """Swap in a reloaded configuration, between two slots."""
        before, scenario = self._recorder.configuration.names, change.cell.scenario
        with self._recorder.lock:
            self._recorder.change(change)
            self._server.set_scenario(scenario)
            self._feed.set_scenario(scenario)
            self._cell, self._change, self.sleep = change.cell, None, SleepSchedule(change.cell)
        # The checkpoint is left for a later slot, so that the two costs do not add up.
        self._next_saving = self._next_start + _HOUSEKEEPING_SECONDS
        self._health.reloads["swapped"] += 1
        self._health.refused_reload = None
        news = f"{scenario.label} with {change.cell.policy.name} at slot {self._cell.slot}"
        _log.info("swapped in %s%s", news, describe_change(before, change.names, change.edited))

    def _gather(self, due: float) -> None:
        server = self._server
        while not server.gather() and not self.stopping:
            if monotonic() >= due:
                server.drain()
                for peer in list(server.awaited):
                    server.drop(peer, f"has not reported in {self._settings.patience:g} s")
            self._upkeep()

    def _listen(self, until: float, *, or_reported: bool = False) -> None:
        server = self._server
        while True:
            pause = min(until, monotonic() + _HOUSEKEEPING_SECONDS)
            if monotonic() >= self._next_upkeep:
                server.drain()
                self._upkeep()
            server.listen(pause, or_reported)
            if pause == until or self.stopping or (or_reported and not server.awaited):
                return

    def _upkeep(self) -> None:
        """What cannot wait for the end of a long slot."""
        now = monotonic()
        if now - self._next_upkeep > _SILENCE_SECONDS / 2:
            self._server.forgive_silence()
        self._next_upkeep = now + _HOUSEKEEPING_SECONDS
        patience = self._settings.patience if self._settings.lockstep else 0.0
        self._server.drop_silent(max(_SILENCE_SECONDS, patience))
        self.supervisor.feed_watchdog()
        self._feed.repeat(self._cell.slot)
        self._recorder.flush()
        if (change := self._reloader.poll()) is not None:
            self._change = change
            if change.allowed is not None:
                self._feed.cut_off_revoked(change.allowed)
                self._server.set_allowed(change.allowed)

    def _await_agents(self) -> None:
        wait, roster = self._settings.wait, self._server.roster
        if wait is None and not self._settings.lockstep:
            return
        _log.info("waiting for agents")
        until, joined = math.inf if wait is None else monotonic() + wait, 0
        while absent := roster.absent(self._settings.needs_receiver):
            if wait is None and len(roster.peers) > joined:
                until, joined = monotonic() + _STRAGGLER_SECONDS, len(roster.peers)
            if self.stopping or monotonic() >= until:
                _log.warning("still absent: %s", some(absent))
                return
            self._listen(monotonic() + _JOIN_POLL_SECONDS)
            if self._change is not None:
                self._apply(self._change)
            if self._downtime:
                self._count_downtime()
                self._recorder.save(self._next_start)
            self._feed.publish_news(self._cell.slot)

    def _count_downtime(self) -> None:
        """Keep the ages true from the checkpoint's time until the first slot."""
        since = self._recorder.resumed_from
        if since is None or self._settings.lockstep:
            return
        if (slots := math.ceil((time.time() - since) / self._period) - self._downtime) > 0:
            self._recorder.skip(slots)
            self._downtime += slots
        # A clock that was set back must not hold up the first slot.
        wait = min(since + self._downtime * self._period - time.time(), self._period)
        self._next_start = monotonic() + wait
