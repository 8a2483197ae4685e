"""The slot loop: decide, send grants, gather reports, account."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import ExitStack
from time import monotonic
from typing import Self

from freshslot.arguments import as_count
from freshslot.files.quantities import some
from freshslot.runtime.cell import Cell
from freshslot.runtime.policies import PolicyLike
from freshslot.runtime.station.alarms import Alarms
from freshslot.runtime.station.feed import Feed
from freshslot.runtime.station.health import Health
from freshslot.runtime.station.metrics import Metrics
from freshslot.runtime.station.metrics_server import serve_metrics
from freshslot.runtime.station.notices import compiling_notice, warn_of_another_slot
from freshslot.runtime.station.recorder import Books
from freshslot.runtime.station.reloader import Reloader
from freshslot.runtime.station.settings import DEFAULT_SLOT_SECONDS, Endpoints, StationSettings
from freshslot.runtime.station.sockets import Sockets
from freshslot.runtime.station.summary import RunSummary, summarize
from freshslot.runtime.station.switchboard import Switchboard
from freshslot.scenario.file import ScenarioLike, as_scenario
from freshslot.supervisor import Supervisor

_CHORE_SECONDS = 0.05
_JOIN_POLL_SECONDS = 0.01
_SILENCE_SECONDS = 1.0
_STRAGGLER_SECONDS = 10.0

_log = logging.getLogger(__name__)


def run_station(
    scenario: ScenarioLike,
    policy: PolicyLike,
    slots: int | None = None,
    settings: StationSettings | None = None,
) -> RunSummary:
    """Run a base station for `slots` slots, or until interrupted. Raises InputError."""
    with Station(scenario, policy, settings) as station:
        return station.run(slots)


class Station:
    """A base station, listening from when it is made until it is closed. Raises InputError.

    `stop` and `reload` may be called from another thread or from a signal handler.
    """

    def __init__(
        self, scenario: ScenarioLike, policy: PolicyLike, settings: StationSettings | None = None
    ) -> None:
        scenario = as_scenario(scenario)
        self._settings = settings = settings or StationSettings()
        settings.check()
        self._period = settings.slot or scenario.slot or DEFAULT_SLOT_SECONDS
        on_the_clock = None if settings.lockstep else self._period
        with compiling_notice():
            self._cell = Cell(scenario, policy, settings.seed)
        self._health, self._supervisor = Health(), Supervisor()
        self._metrics, self._alarms = Metrics(scenario, on_the_clock), Alarms(scenario.names)
        self._reloader = Reloader(scenario, self._health)
        self._stopping = False
        self._next_start = self._next_tending = self._next_chores = monotonic()
        with ExitStack() as stack:
            sockets = stack.enter_context(Sockets(scenario, settings, self._health))
            self._board = Switchboard(scenario, sockets, self._health, on_the_clock)
            self._feed = Feed(scenario, sockets)
            with compiling_notice():
                self._books = Books(self._cell, self._feed, settings, self._health, stack)
                self._cell.warm_up()
            self._downtime = 0
            self._count_downtime()
            server = stack.enter_context(serve_metrics(settings, self._scrape))
            self._stack = stack.pop_all()
        self.endpoints = Endpoints(self._board.endpoint, self._feed.endpoint, server.url)
        warn_of_another_slot(scenario, settings.slot)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._supervisor.tell("STOPPING=1")
        self._stack.close()

    def stop(self) -> None:
        """End the run after this slot. Agents wait for the daemon to come back."""
        self._stopping = True

    def reload(self) -> None:
        """Load the table file again, and swap it in between slots if it fits."""
        self._reloader.wanted = True

    def run(self, slots: int | None = None) -> RunSummary:
        """Run `slots` more slots, missed ones included, and dismiss the agents; or until `stop`."""
        slots = as_count("slots", slots)
        self._supervisor.tell("READY=1")
        self._await_agents()
        self._count_downtime()
        if self._downtime:
            _log.info("counted %d slots of downtime", self._downtime)
        self._books.resumed_from, self._downtime = None, 0
        last = math.inf if slots is None else self._cell.slot + slots
        started = self._next_start = monotonic()
        step = self._lockstep_slot if self._settings.lockstep else self._timed_slot
        while self._cell.slot < last and not self._stopping:
            step(last)
        seconds = monotonic() - started
        self._feed.publish_news(self._cell.slot)
        self._books.save(self._next_start, final=True)
        self._alarms.update(self._cell, self._books.plan.watch, final=True)
        if self._cell.slot >= last:
            self._board.end_run()
        return summarize(self._cell, self._books.plan.watch, self._health, seconds)

    def hold(self, seconds: float) -> None:
        """After a run, go on serving the metrics and the feed for this long, or until `stop`."""
        until = monotonic() + seconds
        while not self._stopping and (left := until - monotonic()) > 0:
            self._supervisor.feed_watchdog()
            self._feed.repeat(self._cell.slot)
            time.sleep(min(left, _CHORE_SECONDS))

    def _timed_slot(self, last: float) -> None:
        start, end = self._next_start, self._next_start + self._period
        if (passed := int(min((monotonic() - start) / self._period, last - self._cell.slot))) > 0:
            self._books.skip(passed)
            self._next_start += passed * self._period
            self._board.forgive_silence()
            return
        owners = self._open_slot(end)
        if self._board.roster.receivers:
            self._board.grant(self._cell.slot, owners, end, receivers=True)
        self._health.lateness.add(monotonic() - start)
        self._feed.publish_news(self._cell.slot)
        self._listen(end)
        self._next_start = end
        self._close_slot()

    def _lockstep_slot(self, last: float) -> None:
        due = monotonic() + self._settings.patience
        owners = self._open_slot(due)
        self._feed.publish_news(self._cell.slot)
        self._gather(due)
        if self._board.roster.receivers:
            # Told only now, a receiver knows that nothing more is on its way.
            due = monotonic() + self._settings.patience
            self._board.grant(self._cell.slot, owners, due, receivers=True)
            self._gather(due)
        if not self._board.roster.peers and last == math.inf:
            self._listen(monotonic() + self._period)  # With nobody to wait for, it would spin.
        self._next_start = monotonic()
        if self._next_start >= self._next_tending:
            self._board.drain()
            self._tend()
        self._close_slot()

    def _open_slot(self, due: float) -> list[int]:
        board, slot = self._board, self._cell.slot
        if returned := board.roster.returned:
            self._books.wake(returned)
            returned.clear()
        owners: list[int] = self._cell.decide().tolist()
        board.grant(slot, owners, due)
        board.reports.open(slot, owners)
        return owners

    def _close_slot(self) -> None:
        self._books.settle(*self._board.reports.close())
        if self._next_start >= self._next_chores:
            self._next_chores = self._next_start + _CHORE_SECONDS
            if plan := self._reloader.poll(self._books.plan):
                self._books.swap(plan)
                self._health.reloads["swapped"] += 1
                _log.info("swapped in %s at slot %d", plan.policy.name, self._cell.slot)
            self._books.save(self._next_start)
            self._alarms.update(self._cell, self._books.plan.watch)

    def _gather(self, due: float) -> None:
        board = self._board
        while not board.gather() and not self._stopping:
            if monotonic() >= due:
                board.drain()
                for peer in list(board.awaited):
                    board.drop(peer, f"has not reported in {self._settings.patience:g} s")
            self._tend()

    def _listen(self, until: float) -> None:
        while True:
            pause = min(until, monotonic() + _CHORE_SECONDS)
            if monotonic() >= self._next_tending:
                self._board.drain()
                self._tend()
            self._board.listen(pause)
            if pause == until or self._stopping:
                return

    def _tend(self) -> None:
        """What cannot wait for the end of a long slot."""
        now = monotonic()
        if now - self._next_tending > _SILENCE_SECONDS / 2:
            self._board.forgive_silence()
        self._next_tending = now + _CHORE_SECONDS
        patience = self._settings.patience if self._settings.lockstep else 0.0
        self._board.drop_silent(max(_SILENCE_SECONDS, patience))
        self._supervisor.feed_watchdog()
        self._feed.repeat(self._cell.slot)
        self._books.flush()

    def _await_agents(self) -> None:
        wait, roster = self._settings.wait, self._board.roster
        if wait is None and not self._settings.lockstep:
            return
        _log.info("waiting for agents")
        until, joined = math.inf if wait is None else monotonic() + wait, 0
        while absent := roster.absent(self._settings.needs_receiver):
            if wait is None and len(roster.peers) > joined:
                until, joined = monotonic() + _STRAGGLER_SECONDS, len(roster.peers)
            if self._stopping or monotonic() >= until:
                _log.warning("still absent: %s", some(absent))
                return
            self._listen(monotonic() + _JOIN_POLL_SECONDS)
            if self._downtime:
                self._count_downtime()
                self._books.save(monotonic())
            self._feed.publish_news(self._cell.slot)

    def _count_downtime(self) -> None:
        """Keep the ages true from the checkpoint's time until the first slot."""
        since = self._books.resumed_from
        if since is None or self._settings.lockstep:
            return
        if (slots := math.ceil((time.time() - since) / self._period) - self._downtime) > 0:
            self._books.skip(slots)
            self._downtime += slots

    def _scrape(self) -> Iterator[bytes]:
        with self._books.lock:
            watch, roster = self._books.plan.watch, self._board.roster
            reading = self._metrics.read(self._cell, watch, roster, self._health)
            slot = self._cell.slot
        self._books.await_checkpoint(slot)
        return self._metrics.render(reading)
