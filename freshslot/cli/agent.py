"""`freshslot agent`"""

import sys
import threading
from pathlib import Path

import click

from freshslot.cli import _live as live
from freshslot.cli._options import FILE, scenario_argument, seed_option
from freshslot.cli._samples import SampleInput, sample_options


@click.command("agent")
@scenario_argument
@click.option("--connect", required=True, metavar="ENDPOINT", help="The daemon's --bind.")
@click.option(
    "--source", "names", multiple=True, metavar="NAME", help="Host this source.  [default: all]"
)
@click.option(
    "--radio",
    metavar="KIND",
    help="emulated, xbee, rylr or nrf24.  [default: the scenario's, or emulated]",
)
@click.option("--port", "ports", multiple=True, metavar="PORT", help="Each radio's serial port.")
@click.option("--receiver", is_flag=True, help="Listen on the base station's radios.")
@click.option("--gateway", is_flag=True, help="Host every source, and poll their nodes by radio.")
@live.air_key_option
@click.option(
    "--joins",
    type=FILE,
    metavar="FILE",
    help="Where a gateway records joins, to know a replayed one.  [default: in the user's cache]",
)
@sample_options
@seed_option
@live.key_option
@click.option("--station-key", type=FILE, metavar="FILE", help="The daemon's NAME.key.")
@click.option(
    "--instant-air",
    is_flag=True,
    help="The radios are device models that take no air time; testbed sets this.",
)
@click.option("--uncompiled", is_flag=True, hidden=True)
@live.lifeline_option
def command(
    scenario_path: Path,
    connect: str,
    names: tuple[str, ...],
    radio: str | None,
    ports: tuple[str, ...],
    receiver: bool,
    gateway: bool,
    air_key: Path | None,
    joins: Path | None,
    samples: SampleInput,
    seed: int,
    key: Path | None,
    station_key: Path | None,
    instant_air: bool,
    uncompiled: bool,
    lifeline: int | None,
) -> None:
    """Host sources: take the daemon's grants, transmit, and report each outcome.

    It may start before the daemon, and outlives a restart of it. It exits when a run of
    --slots ends.

    \b
    Example:
      freshslot agent cell.toml --connect tcp://127.0.0.1:7450
      read-meter | freshslot agent cell.toml --connect tcp://127.0.0.1:7450 --source pump --stdin
      freshslot agent cell.toml --connect tcp://127.0.0.1:7450 --mqtt 127.0.0.1:1883
      freshslot agent cell.toml --connect tcp://127.0.0.1:7450 --gateway --port /dev/ttyUSB0
    """
    stop = threading.Event()
    live.on_termination(stop.set)
    live.hold_lifeline(lifeline)
    if uncompiled:
        # As on a gateway: importing it fails, and the kernels stay plain Python.
        sys.modules["numba"] = None  # type: ignore[assignment]
    from freshslot.agents.hosting import open_role
    from freshslot.agents.session import serve
    from freshslot.scenario.file import load_scenario

    scenario = load_scenario(scenario_path)
    with (
        live.service_log(),
        open_role(
            scenario,
            names,
            radio,
            ports,
            receiver,
            seed,
            instant_air,
            gateway=gateway,
            air_key=air_key,
            joins=joins,
        ) as role,
        samples.open(scenario, role.names) as sampler,
    ):
        serve(scenario, role, connect, sampler, key, station_key, stop)
