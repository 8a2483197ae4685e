"""`freshslot paper`"""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from freshslot.cli._options import FILE
from freshslot.cli._output import print_json, progress_bar
from freshslot.cli._studies import running_options

# With more channels the least violation rates are finer than the solver resolves.
_MOST_CHANNELS = 24


@click.command("paper")
@click.option(
    "-o",
    "--output",
    "folder",
    type=FILE,
    default="figures",
    show_default=True,
    metavar="FOLDER",
    help="Write the five pictures here.",
)
@click.option(
    "--format", "kind", type=click.Choice(["png", "svg", "pdf"]), default="png", show_default=True
)
@click.option("--csv", "with_csv", is_flag=True, help="Write each picture's figures beside it.")
@click.option(
    "--channels",
    type=click.IntRange(2, _MOST_CHANNELS),
    default=20,
    show_default=True,
    metavar="L",
    help="For the three figures of one source. The paper does not give its own.",
)
@running_options
def command(
    folder: Path, kind: str, with_csv: bool, channels: int, as_json: bool, **running: Any
) -> None:
    """Redraw the settings of the five result figures of the paper behind freshslot.

    The paper is "Age-Optimal Multi-Channel-Scheduling under Energy and Tolerance Constraints", by
    Zhou, Koprulu and Eryilmaz.

    \b
    Example:
      freshslot paper -o figures --csv
    """
    from freshslot.testbed.studies.paper import draw_paper

    with progress_bar("Searching") as progress:
        drawn = draw_paper(folder, kind, with_csv, channels, progress, **running)
    if as_json:
        listed = {name: {"file": str(path), **asdict(each)} for name, (path, each) in drawn.items()}
        print_json({"channels": channels, "figures": listed})
    else:
        click.echo("\n".join(str(path) for path, _ in drawn.values()))
