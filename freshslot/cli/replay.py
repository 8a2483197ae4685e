"""`freshslot replay`"""

from dataclasses import asdict
from pathlib import Path

import click

from freshslot.cli._options import FILE, json_option
from freshslot.cli._output import print_json, print_table, warn
from freshslot.formatting import number, percent


@click.command("replay")
@click.argument("log", type=FILE)
@click.option(
    "--policy", metavar="MODULE:CLASS", help="Your own scheduler, if the log was made with one."
)
@json_option
def command(log: Path, policy: str | None, as_json: bool) -> None:
    """Recompute a recorded run and confirm each decision.

    The log holds its scenario and tables. Its rotated files (LOG.1, LOG.2 and so on) are read
    first. A decision or total that differs gives exit status 1. Decisions of a scheduler that has
    changed since the log was written are taken as logged.

    \b
    Example:
      freshslot testbed cell.toml --policy adaptive --slots 2000 --lockstep --log cell.log
      freshslot replay cell.log
    """
    from freshslot.runtime.station.replay import replay

    result = replay(log, policy)
    if result.torn:
        warn(f"{log}: the last record is torn, as after a crash, and is left out")
    if result.gaps:
        warn(f"{log}: the daemon could not write {result.gaps} stretches of it")
    if as_json:
        print_json(asdict(result))
        return
    print_table(
        ["source", "age", "violations", "energy"],
        [
            [each.name, number(each.age), percent(each.violation_rate), number(each.energy)]
            for each in result.sources
        ],
    )
    counts = f"(files: {result.files}, runs: {result.runs}, table swaps: {result.swaps})"
    if not (older := result.other_release_decisions):
        click.echo(f"\nConfirmed all {result.decisions:,} decisions {counts}")
        return
    click.echo(f"\nRead all {result.decisions:,} slots, and checked their ages and totals {counts}")
    click.echo(
        f"{older:,} of the decisions are another release's: its scheduler has changed since, "
        "so they are taken as logged"
    )
