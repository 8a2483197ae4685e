"""`freshslot firmware`."""

import shlex
from pathlib import Path

import click

from freshslot.cli._options import FILE, json_option, scenario_argument
from freshslot.cli._output import print_json


@click.command("firmware")
@scenario_argument
@click.option("--source", required=True, metavar="NAME", help="The source that the node serves.")
@click.option("-o", "--output", required=True, type=FILE, metavar="FOLDER", help="The project.")
@click.option(
    "--clock",
    type=click.Choice(["crystal", "watchdog"]),
    default="crystal",
    show_default=True,
    help="A 32 kHz crystal on a bare chip, or the watchdog of an Arduino Pro Mini.",
)
@click.option(
    "--air-key",
    type=FILE,
    metavar="FILE",
    help="The node's key file, or the cell's secret.  [default: the one beside the scenario]",
)
@json_option
def command(
    scenario_path: Path, source: str, output: Path, clock: str, air_key: Path | None, as_json: bool
) -> None:
    """Write a battery node as a C project, for an ATmega328P with an nRF24L01+.

    Fill in read_sensor in node/sensor.c, which a later run keeps, and build with make, Arduino or
    PlatformIO.

    \b
    Example:
      freshslot firmware garden.toml --source soil -o soil
      make -C soil flash
    """
    from freshslot.agents.node_project import write_firmware

    files = write_firmware(scenario_path, source, output, clock=clock, air_key=air_key)
    if as_json:
        print_json({"source": source, "clock": clock, "files": [str(path) for path in files]})
    else:
        sensor = output / "node" / "sensor.c"
        step = f"fill in read_sensor in {sensor}, and" if sensor in files else "kept read_sensor;"
        click.echo(
            f"Wrote {output} for {source}; {step} build with: make -C {shlex.quote(str(output))}"
        )
