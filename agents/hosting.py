"""Runs an agent: opens its radios, or its emulated links, and serves the daemon with them."""

import threading
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from freshslot.agents.roles import Receiver, Sender
from freshslot.agents.samples import Sampler
from freshslot.agents.session import serve
from freshslot.arguments import as_count, as_tuple
from freshslot.errors import InputError
from freshslot.protocol import wire
from freshslot.scenario.file import ScenarioLike, as_scenario
from freshslot.scenario.model import Scenario
from freshslot.scenario.radio_settings import EMULATED


def run_agent(
    scenario: ScenarioLike,
    endpoint: str = wire.DEFAULT_ENDPOINT,
    *,
    sources: Sequence[str] = (),
    sample: Sampler | None = None,
    radio: str | None = None,
    ports: Sequence[str] = (),
    receiver: bool = False,
    seed: int = 0,
    key: str | Path | None = None,
    station_key: str | Path | None = None,
    stop: threading.Event | None = None,
) -> None:
    """Serve the daemon at `endpoint` until its run ends or `stop` is set. Raises InputError.

    At each grant, `sample` is called with the source's name for the data to send. The other
    options are those of `freshslot agent`.
    """
    scenario, seed = as_scenario(scenario), as_count("seed", seed, 0)
    with open_role(scenario, as_tuple(sources), radio, as_tuple(ports), receiver, seed) as role:
        serve(scenario, role, endpoint, sample, key, station_key, stop)


def radio_kind(scenario: Scenario, radio: str | None) -> str:
    """The kind asked for, or the scenario's. Raises InputError if ports would go unused."""
    settings = scenario.radio
    if radio:
        return radio
    if settings and settings.kind != EMULATED:
        return settings.kind
    if (settings and settings.receivers) or any(source.port for source in scenario.sources):
        raise InputError(
            f"{scenario.label}: radio.kind: ports are named, but no kind of radio; "
            f"add it, or give --radio {EMULATED} to leave them unused"
        )
    return EMULATED


def open_role(
    scenario: Scenario,
    sources: Sequence[str],
    radio: str | None,
    ports: Sequence[str],
    receiver: bool,
    seed: int,
    instant_air: bool = False,
) -> AbstractContextManager[Sender | Receiver]:
    """Raises InputError. Imports only what the role needs, as emulated links load numba."""
    kind = radio_kind(scenario, radio)
    if kind == EMULATED:
        if ports or receiver:
            raise InputError("--port and --receiver are for serial radios; add --radio KIND")
        from freshslot.agents.emulated import EmulatedSender

        return nullcontext(EmulatedSender(scenario, sources, seed))
    if not receiver:
        from freshslot.agents.radio_source import RadioSource

        return RadioSource(scenario, kind, sources, ports, instant_air)
    if sources:
        raise InputError("a receiver listens for every source; leave out --source")
    from freshslot.agents.radio_receiver import RadioReceiver

    return RadioReceiver(scenario, kind, ports, instant_air)
