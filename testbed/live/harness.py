"""Runs the daemon and its agents as real processes, and judges what they measure."""

import json
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from http.client import HTTPException
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter

from freshslot.agents.hosting import air_radio_kind, radio_kind
from freshslot.agents.samples import NewestLines
from freshslot.arguments import as_count
from freshslot.errors import FreshslotError, InputError
from freshslot.figures import SourceFigures
from freshslot.links.emulation import Links
from freshslot.protocol.wire import DEFAULT_FEED
from freshslot.runtime.policies import Policy, PolicyLike, build_scheduler, resolve_policy
from freshslot.runtime.station.configuration import importable_name
from freshslot.runtime.station.metrics_server import metrics_address
from freshslot.runtime.station.notices import compiling_notice, warn_of_another_slot
from freshslot.runtime.station.settings import (
    DEFAULT_METRICS,
    DEFAULT_SLOT_SECONDS,
    StationSettings,
    is_loopback,
)
from freshslot.runtime.station.summary import RunSummary
from freshslot.scenario.file import ScenarioLike, as_scenario
from freshslot.scenario.model import Scenario
from freshslot.scenario.radio_settings import EMULATED
from freshslot.table.file import save_table
from freshslot.testbed.devices.bench import Bench, air_bench, radio_bench
from freshslot.testbed.live.agent_processes import start_agents
from freshslot.testbed.live.processes import Child, Children
from freshslot.testbed.live.radio_figures import with_radio_figures
from freshslot.testbed.live.sampling_error import figure_array
from freshslot.testbed.live.scenario_copy import write_scenario
from freshslot.testbed.live.scrape import fetch_metrics, scraped_figures
from freshslot.testbed.live.verdict import Verdict, judge
from freshslot.testbed.scratch import scratch_folder

Watch = Callable[[int, Sequence[SourceFigures]], None]

MAX_AGENTS = 256

_POLL_SECONDS = 0.02
_WATCH_SECONDS = 0.25
_START_SECONDS = 5.0
_LIGHT_CHANNELS, _LIGHT_DRAWS = 3, 10_000
# Generous, for a loaded machine: a process that dies is noticed at once in any case.
_JOIN_SECONDS, _PATIENCE_SECONDS = 600, 60

_log = logging.getLogger(__name__)


def run_testbed(
    scenario: ScenarioLike,
    policy: PolicyLike,
    slots: int,
    *,
    seed: int = 0,
    agents: int = 2,
    radio: str | None = None,
    over_air: bool = False,
    lockstep: bool = False,
    slot: float | None = None,
    metrics: str | None = None,
    log: str | Path | None = None,
    feed: str | None = None,
    lines: int | None = None,
    watch: Watch | None = None,
    ready: Callable[[str], None] | None = None,
) -> Verdict:
    """Run `slots` slots with the sources spread over `agents` processes. Raises FreshslotError.

    With `over_air`, a gateway and its nodes take the agents' place, as threads of this process.
    `lines` is a file descriptor from which the sources take their samples, as with `--stdin`.
    `watch` is called now and then with the slots so far and each source's means.
    `ready` is called with the metrics' URL once the daemon listens.
    """
    scenario, seed = as_scenario(scenario), as_count("seed", seed, 0)
    slots, agents = as_count("slots", slots), as_count("agents", agents)
    if min(agents, len(scenario.sources)) > MAX_AGENTS:
        raise InputError(f"give 1 to {MAX_AGENTS} agents")
    StationSettings(slot=slot).check()
    if metrics and not is_loopback(metrics_address(metrics)):
        raise InputError(f"--metrics: a testbed serves only this machine; write {DEFAULT_METRICS}")
    if feed and feed.startswith("tcp://") and not is_loopback(feed.removeprefix("tcp://")):
        raise InputError(f"--feed: a testbed serves only this machine; write {DEFAULT_FEED}")
    resolved = resolve_policy(policy)
    build_scheduler(resolved, scenario)  # Refuses a misfit before any process starts.
    as_written, scenario = scenario, scenario.model_copy(update={"slot": slot or scenario.slot})
    if over_air:
        kind = air_radio_kind(scenario, radio)
        sampler = None if lines is None else NewestLines(lines, scenario.names)
        chosen_bench = air_bench(scenario, kind, seed, lockstep, sampler)
    else:
        kind = radio_kind(scenario, radio)
        chosen_bench = _bench(scenario, kind, seed, agents, lockstep)
    with scratch_folder() as folder, chosen_bench as bench, Children(folder) as children:
        if kind != EMULATED:
            _log.info("%s", bench.note)
        warn_of_another_slot(as_written, slot)
        # The bench has judged the slot, and the agents are told their radios.
        plain = scenario.model_copy(update={"radio": None})
        arguments = [
            *("run", write_scenario(plain, folder / "daemon"), *_policy_flags(resolved, folder)),
            *(f"--slots={slots}", f"--seed={seed}", f"--slot={bench.slot}s", "--json"),
            "--bind=tcp://127.0.0.1:*",
            # With samples and no --feed, the daemon takes the port where subscribers look.
            *([f"--feed={feed or 'tcp://127.0.0.1:*'}"] if feed or lines is None else []),
            *(f"--metrics={metrics or '127.0.0.1:0'}", f"--announce={folder / 'ready'}"),
            *(f"--wait={_JOIN_SECONDS}s", f"--patience={_PATIENCE_SECONDS + bench.slot}s"),
            f"--hold={_JOIN_SECONDS}s",
            *(["--lockstep"] if lockstep else []),
            *(["--needs-receiver"] if bench.receivers else []),
            *([] if log is None else [f"--log={log}"]),
        ]
        daemon = children.start("the daemon", arguments)
        common = ["agent", write_scenario(scenario, folder / "agents"), f"--seed={seed}"]
        if kind == EMULATED and _is_light(scenario, slots):
            common.append("--uncompiled")
        with compiling_notice(_START_SECONDS):
            endpoints = _await_endpoints(children, daemon, folder / "ready")
        if ready is not None:
            ready(endpoints["metrics"])
        if lines is not None:
            _log.info("samples are published on %s", endpoints["feed"])
        elif feed:
            _log.warning("the feed stays empty, as the sources have no samples; add --stdin")
        if bench.air is None:
            common.append(f"--connect={endpoints['agents']}")
            start_agents(children, common, bench.agents, lines)
        else:
            bench.air.connect(endpoints["agents"])
        _follow(children, daemon, bench, scenario, endpoints["metrics"], watch)
        run = TypeAdapter(RunSummary).validate_json(daemon.output())
        if run.slots < slots:
            raise FreshslotError(f"the daemon was stopped after {run.slots:,} of {slots:,} slots")
        _check_scrape(scenario, fetch_metrics(endpoints["metrics"]), run)
    return with_radio_figures(
        judge(scenario, resolved, run, bench.note), scenario, radio, bench.air
    )


@contextmanager
def _bench(
    scenario: Scenario, kind: str, seed: int, agents: int, lockstep: bool
) -> Iterator[Bench]:
    if kind != EMULATED:
        with radio_bench(scenario, kind, seed=seed, agents=agents, lockstep=lockstep) as bench:
            yield bench
        return
    Links(scenario, seed)  # Refuses a missing success or trace in the user's own terms.
    flags = [f"--source={name}" for name in scenario.names]
    shares = [flags[first::agents] for first in range(min(agents, len(flags)))]
    roles = [[f"--radio={EMULATED}", *share] for share in shares]
    yield Bench(scenario.slot or DEFAULT_SLOT_SECONDS, roles, "emulated links", receivers=0)


def _is_light(scenario: Scenario, slots: int) -> bool:
    """Whether drawing the run's losses in plain Python takes far less than loading numba."""
    return scenario.channels <= _LIGHT_CHANNELS and slots * scenario.channels <= _LIGHT_DRAWS


def _policy_flags(policy: Policy, folder: Path) -> list[str]:
    if policy.table is not None:
        save_table(policy.table, folder / "table")
        return [f"--policy={folder / 'table'}"]
    if policy.name == "lyapunov":
        return ["--policy=lyapunov", f"--penalty-weight={policy.penalty_weight}"]
    if importable_name(policy).startswith("__main__:"):
        raise InputError(f"the daemon's process cannot import {policy.name}; put it in a module")
    return [f"--policy={importable_name(policy)}"]


def _await_endpoints(children: Children, daemon: Child, path: Path) -> dict[str, str]:
    while not path.exists():
        ended = daemon.process.poll() is not None
        _tend(children)
        if ended:
            raise FreshslotError("the daemon was stopped before it was ready")
    endpoints: dict[str, str] = json.loads(path.read_text())
    return endpoints


def _follow(
    children: Children,
    daemon: Child,
    bench: Bench,
    scenario: Scenario,
    url: str,
    watch: Watch | None,
) -> None:
    next_look = 0.0
    while daemon.process.poll() is None and not daemon.output().endswith(b"\n"):
        _tend(children)
        if bench.air is not None:
            bench.air.check()
        if watch is not None and (now := time.monotonic()) >= next_look:
            # The daemon may be stopped in mid-scrape.
            with suppress(OSError, HTTPException):
                watch(*scraped_figures(scenario, fetch_metrics(url)))
            next_look = now + max(_WATCH_SECONDS, 50 * (time.monotonic() - now))
    _tend(children)


def _check_scrape(scenario: Scenario, page: str, run: RunSummary) -> None:
    slots, scraped = scraped_figures(scenario, page)
    alike = np.allclose(figure_array(scraped), figure_array(run.sources), equal_nan=True)
    if slots != run.slots or not alike:
        raise FreshslotError("the daemon's metrics do not agree with its summary")


def _tend(children: Children) -> None:
    time.sleep(_POLL_SECONDS)
    for child in children.all:
        child.check()
        for warning in child.new_warnings():
            _log.warning("%s: %s", child.label, warning)
