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
    gateway: bool = False,
    air_key: str | Path | None = None,
    joins: str | Path | None = None,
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
    sources, ports = as_tuple(sources), as_tuple(ports)
    with open_role(
        scenario,
        sources,
        radio,
        ports,
        receiver,
        seed,
        gateway=gateway,
        air_key=air_key,
        joins=joins,
    ) as role:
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


def air_radio_kind(scenario: Scenario, radio: str | None) -> str:
    """As `radio_kind`, but emulated links cannot carry polls."""
    if (kind := radio_kind(scenario, radio)) == EMULATED:
        raise InputError(
            f"{scenario.label}: radio.kind: polls go over a radio; name one there, or give --radio "
            "with xbee, rylr or nrf24"
        )
    return kind


def open_role(
    scenario: Scenario,
    sources: Sequence[str],
    radio: str | None,
    ports: Sequence[str],
    receiver: bool,
    seed: int,
    instant_air: bool = False,
    *,
    gateway: bool = False,
    air_key: str | Path | None = None,
    joins: str | Path | None = None,
) -> AbstractContextManager[Sender | Receiver]:
    """Raises InputError. Imports only what the role needs, as emulated links load numba."""
    if gateway:
        if sources or receiver or instant_air:
            raise InputError(
                "a gateway hosts every source, and listens for them by the clock; "
                "leave out --source, --receiver and --instant-air"
            )
        return _open_gateway(scenario, air_radio_kind(scenario, radio), ports, air_key, joins)
    if air_key or joins:
        raise InputError("--air-key and --joins are for a gateway; add --gateway")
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


def _open_gateway(
    scenario: Scenario,
    kind: str,
    ports: Sequence[str],
    air_key: str | Path | None,
    joins: str | Path | None,
) -> AbstractContextManager[Sender]:
    from freshslot.agents.air.gateway_role import RadioGateway
    from freshslot.agents.air.join_record import default_record
    from freshslot.agents.air.keys import find_secret, load_secret
    from freshslot.radios.air_plan import AirPlan

    plan = AirPlan(scenario, kind)
    plan.check()  # Before a secret is made for a cell that cannot run.
    secret = load_secret(find_secret(scenario, air_key))
    return RadioGateway(plan, secret, ports, Path(joins) if joins else default_record(secret))
