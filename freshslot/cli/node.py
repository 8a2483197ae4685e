"""`freshslot node`"""

import threading
from pathlib import Path

import click

from freshslot.cli import _live as live
from freshslot.cli._options import json_option, scenario_argument
from freshslot.cli._output import print_json
from freshslot.cli._samples import SampleInput, sample_options


@click.command("node")
@scenario_argument
@click.option("--source", required=True, metavar="NAME", help="The source that this node is.")
@click.option("--radio", metavar="KIND", help="xbee, rylr or nrf24.  [default: the scenario's]")
@click.option("--port", metavar="PORT", help="The radio's serial port.  [default: the source's]")
@live.air_key_option
@sample_options
@json_option
def command(
    scenario_path: Path,
    source: str,
    radio: str | None,
    port: str | None,
    air_key: Path | None,
    samples: SampleInput,
    as_json: bool,
) -> None:
    """Be a sensor with a serial radio and no IP link: answer a gateway's polls, and sleep.

    It runs until it is stopped, and outlives a restart of the gateway or the daemon.

    \b
    Example:
      read-meter | freshslot node cell.toml --source pump --port /dev/ttyUSB0 --stdin
    """
    stop = threading.Event()
    live.on_termination(stop.set)
    from freshslot.agents.air.node_host import run_node
    from freshslot.scenario.file import load_scenario

    scenario = load_scenario(scenario_path)
    with live.service_log(), samples.open(scenario, [source]) as sampler:
        summary = run_node(
            scenario, source, sample=sampler, radio=radio, port=port, air_key=air_key, stop=stop
        )
    if as_json:
        print_json(summary._asdict())
    else:
        click.echo(
            f"{summary.acknowledged:,} answers acknowledged, {summary.rejected:,} packets rejected"
        )
