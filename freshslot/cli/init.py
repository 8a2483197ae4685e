"""`freshslot init`"""

from pathlib import Path

import click

from freshslot.cli._options import FILE
from freshslot.errors import InputError
from freshslot.files.atomic import write_atomically

_STARTER = """\
# A freshslot scenario: sensors that share lossy channels to one base station.
# A source's age is 1 after a slot in which its sample arrives, and otherwise grows by 1.

version = 1
channels = 2             # transmissions that fit in one slot, shared by all sources
objective = "age"        # or violation, throughput, feasibility; summed over sources
slot = "50ms"            # the daemon's slot length; it also lets a deadline be a time

# For many sources, put the keys below in the columns of a CSV file, and replace the tables with:
# sources = "nodes.csv"

[[sources]]
name = "pump"
success = 0.7            # chance that one transmission arrives; `freshslot fit` measures it
energy_budget = 0.8      # optional: mean transmissions a slot
deadline = 4             # optional: a slot is a violation when the age is above this
tolerance = "2%"         # optional: the largest share of slots in violation
weight = 2               # optional: its share of the objective; 1 if left out

[[sources]]
name = "tank"
success = 0.5            # or one for each channel, as in [0.6, 0.4]
energy_budget = 0.6
deadline = "400ms"       # 8 slots
tolerance = "5%"
# burst_length = 5       # emulate losses that come in bursts of this many slots
"""


@click.command("init")
@click.argument("path", metavar="[SCENARIO]", type=FILE, default="scenario.toml")
@click.option("--force", is_flag=True, help="Replace the file if it exists.")
def command(path: Path, force: bool) -> None:
    """Write a commented scenario to start from.

    It goes to scenario.toml unless you name a file, or - for standard output.

    \b
    Example:
      freshslot init cell.toml
    """
    if str(path) == "-":
        click.echo(_STARTER, nl=False)
        return
    if path.is_file() and not force:
        raise InputError(f"{path}: it exists already; choose another name, or add --force")
    write_atomically(path, _STARTER.encode())
    click.echo(f"Wrote {path}. Edit it, then run `freshslot solve`.", err=True)
