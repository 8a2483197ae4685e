"""`freshslot init`"""

from pathlib import Path

import click

from freshslot.cli._options import FILE
from freshslot.errors import InputError
from freshslot.files.atomic import write_atomically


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
    from freshslot.scenario.starter import STARTER

    if str(path) == "-":
        click.echo(STARTER, nl=False)
        return
    if path.is_file() and not force:
        raise InputError(f"{path}: it exists already; choose another name, or add --force")
    write_atomically(path, STARTER.encode())
    click.echo(f"Wrote {path}. Edit it, then run `freshslot solve`.", err=True)
