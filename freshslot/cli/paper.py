"""`freshslot paper`"""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from freshslot.cli._options import FILE
from freshslot.cli._output import print_json, progress_bar, warn
from freshslot.cli._studies import running_options
from freshslot.errors import InputError
from freshslot.formatting import percent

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
    from freshslot.testbed.studies.paper import GrantFigure, paper_figures

    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot make this folder ({error.strerror}); choose another"
        ) from error
    with progress_bar("Searching") as progress:
        figures = paper_figures(channels, progress, **running)
    paths = {name: folder / f"paper-{name}.{kind}" for name in figures}
    for name, figure in figures.items():
        figure.plot(paths[name])
        if with_csv:
            figure.write_csv(paths[name].with_suffix(".csv"))
        if isinstance(figure, GrantFigure):
            for value in figure.infeasible:
                warn(f"{name}: {channels} channels cannot meet {percent(value)}; it has no curve")
        else:
            for note in figure.region.notes:
                warn(f"{name}: {note}")
    if as_json:
        listed = {name: {"file": str(paths[name]), **asdict(figures[name])} for name in figures}
        print_json({"channels": channels, "figures": listed})
    else:
        click.echo("\n".join(map(str, paths.values())))
