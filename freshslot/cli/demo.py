"""`freshslot demo`"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

from freshslot.cli import _live as live
from freshslot.cli._options import json_option, seed_option
from freshslot.cli._output import build_table
from freshslot.cli._verdict import figure_rows, print_verdict

if TYPE_CHECKING:
    from freshslot.figures import SourceFigures
    from freshslot.table.model import Table
    from freshslot.testbed.live.harness import Watch


@click.command("demo")
@click.option("--slots", type=live.SLOT_COUNT, default=40_000, metavar="N", show_default=True)
@seed_option
@live.metrics_option
@json_option
def command(slots: int, seed: int, metrics: str | None, as_json: bool) -> None:
    """Solve a small cell, run it with real processes, and watch it keep its promise.

    It needs no file and no service.

    \b
    Example:
      freshslot demo
    """
    live.on_termination(live.abort)
    click.echo("Solving for 3 sensors on 2 lossy channels (a first run also compiles)", err=True)
    from freshslot.offline.solve import solve_scenario
    from freshslot.testbed.live.demo import DEMO
    from freshslot.testbed.live.harness import run_testbed

    table = solve_scenario(DEMO)
    click.echo("Running the table in a daemon, with an agent process for each sensor", err=True)
    with _live_table(table, slots) as watch:
        verdict = run_testbed(
            DEMO, table, slots, seed=seed, agents=3, lockstep=True, metrics=metrics, watch=watch
        )
    print_verdict(DEMO, verdict, as_json)


@contextmanager
def _live_table(table: "Table", slots: int) -> Iterator["Watch"]:
    """It shows on a terminal only, and gives way to the final one."""
    from rich.console import Console
    from rich.live import Live

    console = Console(stderr=True)
    with Live(
        "Starting the processes", console=console, transient=True, auto_refresh=False
    ) as display:

        def watch(done: int, figures: Sequence["SourceFigures"]) -> None:
            if not done:
                return
            view = build_table(*figure_rows(table.scenario, figures, table.promise.sources))
            view.caption = f"slot {done:,} of {slots:,}"
            display.update(view, refresh=True)

        yield watch
