"""`freshslot solve`"""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import click

from freshslot.cli._backtest import print_backtest
from freshslot.cli._options import FILE, json_option, scenario_argument, seed_option
from freshslot.cli._output import print_json, progress_bar, warn
from freshslot.cli._promise import all_option, print_promise, promise_json
from freshslot.cli._studies import check_output
from freshslot.errors import InfeasibleError
from freshslot.limits import MAX_SLOT_NUMBER

if TYPE_CHECKING:
    from freshslot.offline.report import SolveReport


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
    help="auto takes a few seconds, joint goes on to the optimum, lp is the plain LP as a "
    "cross-check, and fleet is for many sources.",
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
    help="Work for up to this long, and then take the best table that keeps the limits.",
)
@click.option(
    "--estimate-slots",
    type=click.IntRange(1, MAX_SLOT_NUMBER),
    metavar="N",
    help="Simulate this many slots for figures that must be estimated.  [default: by size]",
)
@click.option(
    "--nearest", is_flag=True, help="If the limits conflict, loosen tolerances as little as works."
)
@click.option(
    "--margin", is_flag=True, help="Plan for tighter limits, which hold throughout the back-test."
)
@click.option("--no-backtest", is_flag=True, help="Do not test the table on the scenario's trace.")
@seed_option
@all_option
@json_option
def command(
    scenario_path: Path,
    output: Path | None,
    no_backtest: bool,
    margin: bool,
    seed: int,
    in_full: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Find the best policy for a scenario and write it as a table.

    A few sources get a joint table, proven optimal if a few seconds' work is enough. Otherwise
    you get the better of a joint and a fleet table, with its distance from a lower bound.

    If the limits cannot all be met, it says what would work, and exits with status 3.

    \b
    Example:
      freshslot solve cell.toml -o cell.fst
    """
    from freshslot.offline.report import solve_and_check
    from freshslot.offline.solve import solve_scenario, warm_up
    from freshslot.scenario.file import load_scenario, scenario_inputs
    from freshslot.table.file import save_table

    scenario = load_scenario(scenario_path)
    if output is not None:
        check_output(output, *scenario_inputs(scenario_path))
    with progress_bar("Solving") as progress:
        warm_up(scenario, options["method"])
        solver = partial(solve_scenario, progress=progress, seed=seed, **options)
        report = solve_and_check(scenario, solver, seed, test=not no_backtest, margin=margin)
    if isinstance(report.result, InfeasibleError):
        _fail(report, report.result, as_json)
    if output is not None:
        save_table(report.result, output)
    for warning in report.warnings:
        warn(warning)
    if as_json:
        print_json({**promise_json(report.result), **_report_json(report)})
        return
    print_promise(report.result, in_full)
    if report.backtest is not None:
        print_backtest(report.backtest, margin, in_full)
    outcome = "no table written; add -o TABLE" if output is None else f"wrote {output}"
    click.echo(f"\nSolved in {report.seconds:.2f} s; {outcome}")


def _report_json(report: "SolveReport") -> dict[str, object]:
    tested = report.backtest
    return {
        "solve_seconds": report.seconds,
        "advice": report.advice and asdict(report.advice),
        "backtest": tested and {**asdict(tested), "limits_kept": tested.limits_kept},
    }


def _fail(report: "SolveReport", error: InfeasibleError, as_json: bool) -> NoReturn:
    """Raises the error, with the advice in its message."""
    advice = report.advice
    if advice is not None and str(advice) not in str(error):
        error.args = (f"{error}; alternatively, {advice}",)
    if advice is not None and advice.tolerance_factor:
        error.args = (f"{error}; --nearest gives the table for the nearest tolerances",)
    if as_json:
        changes = {
            key: list(map(asdict, getattr(error, key, ()))) for key in ("conflict", "together")
        }
        nothing: dict[str, object] = {
            "status": "infeasible",
            "objective": None,
            "lower_bound": None,
            "sources": [],
        }
        print_json({**nothing, **_report_json(report), "message": str(error), **changes})
    raise error
