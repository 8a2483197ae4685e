"""A base station: puts the slot loop together with its sockets, files and HTTP server."""

import json
import logging
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Self

from freshslot.arguments import as_count
from freshslot.errors import InputError
from freshslot.files.atomic import write_atomically
from freshslot.runtime.policies import PolicyLike, resolve_policy
from freshslot.runtime.station.agent_server import AgentServer
from freshslot.runtime.station.configuration import configure
from freshslot.runtime.station.feed import Feed
from freshslot.runtime.station.health import Health
from freshslot.runtime.station.metrics import render_metrics
from freshslot.runtime.station.metrics_server import serve_metrics
from freshslot.runtime.station.notices import compiling_notice, warn_of_another_slot
from freshslot.runtime.station.observation import Observation, observe
from freshslot.runtime.station.pauses import short_pauses
from freshslot.runtime.station.recorder import Recorder
from freshslot.runtime.station.reloader import Reloader
from freshslot.runtime.station.settings import DEFAULT_SLOT_SECONDS, Endpoints, StationSettings
from freshslot.runtime.station.slot_loop import SlotLoop
from freshslot.runtime.station.sockets import Sockets
from freshslot.runtime.station.status.document import Status
from freshslot.runtime.station.status.routes import Routes
from freshslot.runtime.station.summary import RunSummary, summarize
from freshslot.scenario.file import ScenarioLike, as_scenario, load_scenario
from freshslot.scenario.model import Scenario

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
        origin, scenario = _origin(scenario), as_scenario(scenario)
        given = settings or StationSettings()
        given.check()
        self._settings = settings = given.for_radios(scenario)
        period = settings.slot or scenario.slot or DEFAULT_SLOT_SECONDS
        self._slot_seconds = None if settings.lockstep else period
        self._health = health = Health()
        with compiling_notice():
            configuration = configure(scenario, resolve_policy(policy), settings)
        self._reloader = Reloader(origin, configuration, settings, health)
        with ExitStack() as stack:
            sockets = stack.enter_context(Sockets(configuration.allowed, settings, health))
            self._server = server = AgentServer(scenario, sockets, health, self._slot_seconds)
            self._feed = feed = Feed(scenario, sockets, self._slot_seconds)
            recorder = Recorder(configuration, feed, settings, self._slot_seconds, health, stack)
            self._recorder = recorder
            self._loop = SlotLoop(settings, period, server, feed, recorder, self._reloader, health)
            routes = Routes(self._scrape, self._status, self._loop.slots_are_closing)
            http = stack.enter_context(serve_metrics(settings, routes))
            self._stack = stack.pop_all()
        self.endpoints = Endpoints(server.endpoint, feed.endpoint, http.url)
        warn_of_another_slot(scenario, given.slot)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def scenario(self) -> Scenario:
        """The scenario in force, after any live changes."""
        return self._recorder.configuration.cell.scenario

    def close(self) -> None:
        """Close the sockets and the files."""
        self._loop.supervisor.tell("STOPPING=1")
        self._stack.close()

    def stop(self) -> None:
        """End the run after this slot. Agents wait for the daemon to come back."""
        self._loop.stopping = True

    def reload(
        self, scenario: ScenarioLike | None = None, policy: PolicyLike | None = None
    ) -> None:
        """Read the scenario, the allow-list and the table again, and swap them in between slots.

        Give `scenario` or `policy` to use another from now on. If they do not fit together,
        nothing changes and the log says why.
        """
        if scenario is not None:
            self._reloader.scenario = scenario if isinstance(scenario, Scenario) else Path(scenario)
        if policy is not None:
            self._reloader.policy = policy
        self._reloader.wanted = True

    def run(self, slots: int | None = None) -> RunSummary:
        """Run `slots` more slots, missed ones included, and dismiss the agents; or until `stop`."""
        slots = as_count("slots", slots)
        with short_pauses():
            self._announce()
            seconds = self._loop.run(slots)
        return summarize(self._recorder.configuration, self._health, seconds)

    def hold(self, seconds: float) -> None:
        """After a run, go on serving the metrics and the feed for this long, or until `stop`."""
        self._loop.hold(seconds)

    def _announce(self) -> None:
        endpoints = asdict(self.endpoints)
        addresses = (*endpoints.values(), self.endpoints.metrics.removesuffix("metrics"))
        _log.info("agents connect to %s; feed on %s; metrics at %s; status page at %s", *addresses)
        if self._settings.announce is not None:
            write_atomically(self._settings.announce, json.dumps(endpoints).encode() + b"\n")

    def _observe(self) -> Observation:
        with self._recorder.lock:
            configuration, roster = self._recorder.configuration, self._server.roster
            samples, sleep = self._feed.samples, self._loop.sleep
            return observe(configuration, roster, samples, sleep, self._slot_seconds)

    def _status(self) -> Status:
        points, closing = self._loop.history.points, self._loop.slots_are_closing()
        return Status(self._observe(), points, self._health, closing)

    def _scrape(self) -> Iterator[bytes]:
        observation = self._observe()
        self._recorder.await_checkpoint(observation.slot)
        return render_metrics(observation, self._health)


def _origin(scenario: ScenarioLike) -> Scenario | Path:
    """What a reload reads: the scenario's file, unless a program has changed what it loaded."""
    if isinstance(scenario, str | Path):
        return Path(scenario)
    with suppress(InputError):
        path = as_scenario(scenario).path
        if path is not None and path.is_file() and load_scenario(path) == scenario:
            return path
    return scenario
