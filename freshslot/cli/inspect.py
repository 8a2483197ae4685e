"""`freshslot inspect`"""

from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from freshslot.cli._options import FILE, json_option, table_argument
from freshslot.cli._output import print_json
from freshslot.cli._promise import all_option, print_listing, print_promise, promise_json
from freshslot.cli._studies import check_output
from freshslot.formatting import number

if TYPE_CHECKING:
    from freshslot.table.joint import JointTable


@click.command("inspect")
@table_argument
@click.option(
    "--plot", type=FILE, metavar="FILE", help="Also draw the policy, as .png, .svg or .pdf."
)
@all_option
@json_option
def command(table_path: Path, plot: Path | None, in_full: bool, as_json: bool) -> None:
    """Show what a table promises and what it does.

    \b
    Example:
      freshslot inspect cell.fst --plot cell.png
    """
    from freshslot.table.file import load_table, table_digest
    from freshslot.table.joint import JointTable

    table = load_table(table_path)
    if plot is not None:
        from freshslot.testbed.plots.policy import plot_policy

        check_output(plot, table_path)
        plot_policy(table, plot)
    scenario = table.scenario
    kind = "joint" if isinstance(table, JointTable) else "fleet"
    details = _joint_details(table) if isinstance(table, JointTable) else {}
    if as_json:
        identity = {"kind": kind, "digest": table_digest(table), "channels": scenario.channels}
        stored = {"scenario": scenario.model_dump(mode="json", exclude_defaults=True)}
        print_json({**promise_json(table), **identity, **details, **stored})
        return
    click.echo(f"{kind} table {table_digest(table)[:12]}")
    click.echo(
        f"sources: {len(scenario.sources):,}, channels: {scenario.channels}, "
        f"objective: {scenario.objective}"
    )
    if details:
        click.echo(
            f"states: {details['states']:,} ({details['randomised_states']:,} randomise), "
            f"actions: {details['actions']:,}"
        )
    print_promise(table, in_full)
    if details:
        _print_grants(scenario.names, details["mean_grant_by_age"], in_full)


def _joint_details(table: "JointTable") -> dict[str, Any]:
    from freshslot.offline.exact.solve import mean_grant_by_age

    return {
        "states": len(table.choice),
        "randomised_states": len(set(table.mixes[:, 0].tolist())),
        "actions": len(table.owners),
        "mean_grant_by_age": [grants.tolist() for grants in mean_grant_by_age(table)],
    }


def _print_grants(names: list[str], grants: list[list[float]], in_full: bool) -> None:
    """One row for each run of ages that are served alike."""
    oldest = max(map(len, grants))

    def cells(age: int) -> list[str]:
        return [number(round(means[min(age, len(means)) - 1], 4), 3) for means in grants]

    rows = []
    for row, run in groupby(range(1, oldest + 1), cells):
        ages = list(run)
        end = "+" if ages[-1] == oldest else f"-{ages[-1]}" if len(ages) > 1 else ""
        rows.append([f"{ages[0]}{end}", *row])
    click.echo("\nMean channels granted, by the source's age:")
    print_listing(["age", *names], rows, in_full)
