"""`freshslot region`"""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from freshslot.cli._options import scenario_argument
from freshslot.cli._output import print_json, print_table, progress_bar, warn
from freshslot.cli._studies import (
    check_results,
    csv_option,
    plot_option,
    running_options,
    save_results,
)
from freshslot.errors import InputError
from freshslot.formatting import percent

if TYPE_CHECKING:
    from freshslot.testbed.studies.region import Region


@click.command("region")
@scenario_argument
@click.option(
    "--source",
    "sources",
    multiple=True,
    metavar="NAME",
    help="Give it twice to choose the pair.  [default: the first two with deadlines]",
)
@click.option("--tolerances", metavar="LIST", help="The first source's, such as 3%,5%,0.1.")
@click.option(
    "--points",
    type=click.IntRange(2, 1000),
    metavar="N",
    help="Or how many to spread from its least to 100%.  [default: 12]",
)
@click.option(
    "--policy",
    "policies",
    multiple=True,
    metavar="POLICY",
    help="A scheduler or table to try; repeat it. `optimal` alone simulates nothing.  "
    "[default: every scheduler]",
)
@csv_option
@plot_option
@running_options
def command(
    scenario_path: Path,
    sources: tuple[str, ...],
    tolerances: str | None,
    points: int | None,
    policies: tuple[str, ...],
    csv_path: Path | None,
    plot_path: Path | None,
    as_json: bool,
    **running: Any,
) -> None:
    """Show which tolerances two sources can have, at best and under each scheduler.

    For each tolerance of the first source it finds the least of the second. Budgets and all other
    limits must hold too.

    \b
    Example:
      freshslot region pair.toml --plot region.png --csv region.csv
    """
    from freshslot.runtime.policies import NAMES
    from freshslot.scenario.file import load_scenario
    from freshslot.testbed.plots.results import plot_region
    from freshslot.testbed.studies.region import DEFAULT_POINTS, find_region

    if tolerances is not None and points is not None:
        raise InputError("--tolerances and --points both set the grid; give one")
    scenario = load_scenario(scenario_path)
    check_results(scenario_path, policies, csv_path, plot_path)
    with progress_bar("Searching") as progress:
        region = find_region(
            scenario,
            sources=sources,
            tolerances=None if tolerances is None else tolerances.split(","),
            points=points or DEFAULT_POINTS,
            policies=policies or NAMES,
            progress=progress,
            **running,
        )
    with save_results(region, csv_path, plot_region, plot_path):
        _print_region(region, as_json)


def _print_region(region: "Region", as_json: bool) -> None:
    for note in region.notes:
        warn(note)
    if as_json:
        print_json(asdict(region))
        return
    first, second = region.sources
    click.echo(f"The least tolerance of {second} for each of {first} (-: none is met)\n")
    rows = zip(region.tolerances, *region.least.values(), strict=True)
    print_table([first, *region.least], [list(map(percent, row)) for row in rows])
