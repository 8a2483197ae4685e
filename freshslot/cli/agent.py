"""`freshslot agent`"""

import math
import sys
import threading
from pathlib import Path

import click

from freshslot.cli import _live as live
from freshslot.cli._options import FILE, scenario_argument, seed_option
from freshslot.errors import InputError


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
@live.stdin_option
@click.option(
    "--sample-life",
    type=live.DURATION,
    help="Stop sending an input line once it is this old.",
)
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
    from_stdin: bool,
    sample_life: float | None,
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
    """
    stop = threading.Event()
    live.on_termination(stop.set)
    live.hold_lifeline(lifeline)
    if uncompiled:
        # As on a gateway: importing it fails, and the kernels stay plain Python.
        sys.modules["numba"] = None  # type: ignore[assignment]
    from freshslot.agents.hosting import open_role
    from freshslot.agents.samples import NewestLines
    from freshslot.agents.session import serve
    from freshslot.scenario.file import load_scenario

    scenario = load_scenario(scenario_path)
    if sample_life is not None and not (from_stdin and sample_life > 0):
        raise InputError("--sample-life is for input lines; give a time above 0, and --stdin")
    with (
        live.service_log(),
        open_role(scenario, names, radio, ports, receiver, seed, instant_air) as role,
    ):
        life = sample_life or math.inf
        lines = NewestLines(sys.stdin.fileno(), role.names, life) if from_stdin else None
        serve(scenario, role, connect, lines, key, station_key, stop)
