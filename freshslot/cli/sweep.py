"""`freshslot sweep`"""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from freshslot.cli._options import scenario_argument
from freshslot.cli._output import print_json, print_table, progress_bar
from freshslot.cli._studies import (
    check_results,
    csv_option,
    plot_option,
    running_options,
    save_results,
)
from freshslot.formatting import number, percent

if TYPE_CHECKING:
    from freshslot.testbed.studies.sweep import SweepPoint

_HEADERS = ("policy", "status", "objective", "mean age", "most violations", "mean energy")


@click.command("sweep")
@scenario_argument
@click.option(
    "--vary",
    "key",
    required=True,
    metavar="KEY",
    help="success, energy_budget, deadline, tolerance, weight, max_age, burst_length, channels, "
    "or the limit of an extra constraint.",
)
@click.option(
    "--values",
    required=True,
    metavar="LIST",
    help="Such as 1%,2%,5% or 40ms,80ms, or FIRST:LAST:STEP.",
)
@click.option(
    "--source",
    "--constraint",
    "names",
    multiple=True,
    metavar="NAME",
    help="Vary it for this one; repeat it.  [default: for all]",
)
@click.option(
    "--policy",
    "policies",
    multiple=True,
    default=["optimal"],
    show_default=True,
    metavar="POLICY",
    help="optimal (the promise of solve), solved (that table, simulated), a scheduler or a "
    "table; repeat it.",
)
@csv_option
@plot_option
@running_options
def command(
    scenario_path: Path,
    key: str,
    values: str,
    csv_path: Path | None,
    plot_path: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Solve or simulate a scenario at each of several values of one key.

    \b
    Example:
      freshslot sweep cell.toml --vary energy_budget --values 0.2:1:0.2 \\
        --policy optimal --policy adaptive --plot age.png
    """
    from freshslot.scenario.file import load_scenario
    from freshslot.testbed.plots.results import plot_sweep
    from freshslot.testbed.studies.sweep import run_sweep

    scenario = load_scenario(scenario_path)
    check_results(scenario_path, options["policies"], csv_path, plot_path)
    with progress_bar("Sweeping") as progress:
        sweep = run_sweep(scenario, key, values.split(","), progress=progress, **options)
    with save_results(sweep, csv_path, plot_sweep, plot_path):
        if as_json:
            print_json(asdict(sweep))
        else:
            print_table([key, *_HEADERS], map(_row, sweep.points))


def _row(point: "SweepPoint") -> list[str]:
    head = [number(point.value, 10), point.policy, point.status, number(point.objective, 6)]
    if not point.sources:
        return [*head, "-", "-", "-"]
    count = len(point.sources)
    ages = [source.age for source in point.sources if source.age is not None]
    rates = [each.violation_rate for each in point.sources if each.violation_rate is not None]
    return [
        *head,
        number(sum(ages) / count) if len(ages) == count else "unbounded",
        percent(max(rates, default=None)),
        number(sum(source.energy for source in point.sources) / count),
    ]
