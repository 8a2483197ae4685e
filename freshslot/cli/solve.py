"""`freshslot solve`"""

import time
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from freshslot.cli._options import FILE, json_option, scenario_argument, seed_option
from freshslot.cli._output import print_json, progress_bar, warn
from freshslot.cli._promise import all_option, print_promise, promise_json
from freshslot.cli._studies import check_output
from freshslot.errors import InfeasibleError
from freshslot.limits import MAX_SLOT_NUMBER

if TYPE_CHECKING:
    from freshslot.offline.exact.solve import Method


@click.command("solve")
@scenario_argument
@click.option(
    "-o", "--output", type=FILE, metavar="TABLE", help="Write the table here; else only report."
)
@click.option(
    "--method",
    type=click.Choice(["auto", "joint", "lp", "fleet"]),
    default="auto",
    show_default=True,
    help="joint is exact, lp is the plain LP as a cross-check, fleet is for many sources.",
)
@click.option(
    "--gap",
    type=float,
    default=1e-6,
    show_default=True,
    help="Stop when a joint table is proven this near the optimum, as a share of it.",
)
@click.option(
    "--time-limit",
    type=float,
    metavar="SECONDS",
    help="After this long, take the best table that keeps the limits.",
)
@click.option(
    "--estimate-slots",
    type=click.IntRange(1, MAX_SLOT_NUMBER),
    metavar="N",
    help="Estimate a fleet table's figures from this many simulated slots.  [default: by size]",
)
@seed_option
@all_option
@json_option
def command(
    scenario_path: Path,
    output: Path | None,
    method: "Method",
    gap: float,
    time_limit: float | None,
    estimate_slots: int | None,
    seed: int,
    in_full: bool,
    as_json: bool,
) -> None:
    """Find the best policy for a scenario and write it as a table.

    A few sources get a joint table, proven optimal. Many get a fleet table, with a lower bound
    and figures estimated by simulation.

    If the limits cannot all be met, it names those that conflict and the nearest values that
    work, and exits with status 3.

    \b
    Example:
      freshslot solve cell.toml -o cell.fst
    """
    from freshslot.offline.solve import solve_scenario, warm_up
    from freshslot.scenario.file import load_scenario, scenario_inputs
    from freshslot.table.file import save_table

    scenario = load_scenario(scenario_path)
    if output is not None:
        check_output(output, *scenario_inputs(scenario_path))
    with progress_bar("Solving") as progress:
        warm_up(scenario, method)
        started = time.perf_counter()
        try:
            table = solve_scenario(
                scenario,
                method=method,
                gap=gap,
                time_limit=time_limit,
                progress=progress,
                seed=seed,
                estimate_slots=estimate_slots,
            )
        except InfeasibleError as error:
            if as_json:
                print_json(_infeasible_json(error, time.perf_counter() - started))
            raise
        seconds = time.perf_counter() - started
    if output is not None:
        save_table(table, output)
    if not table.promise.limits_kept:
        warn(f"{scenario.label}: this table misses some of its limits; see its notes")
    if as_json:
        print_json({**promise_json(table), "solve_seconds": seconds})
    else:
        print_promise(table, in_full)
        outcome = "no table written; add -o TABLE" if output is None else f"wrote {output}"
        click.echo(f"\nSolved in {seconds:.2f} s; {outcome}")


def _infeasible_json(error: InfeasibleError, seconds: float) -> dict[str, object]:
    from freshslot.offline.exact.solve import ConflictError

    conflict, together = (
        (error.conflict, error.together) if isinstance(error, ConflictError) else ((), ())
    )
    return {
        "status": "infeasible",
        "objective": None,
        "lower_bound": None,
        "sources": [],
        "solve_seconds": seconds,
        "message": str(error),
        "conflict": [asdict(change) for change in conflict],
        "together": [asdict(change) for change in together],
    }
