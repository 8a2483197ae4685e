"""A back-test, as `solve` shows it beside the promise."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import click

from freshslot.cli._promise import print_listing
from freshslot.formatting import number, percent

if TYPE_CHECKING:
    from freshslot.offline.fit.backtest import Backtest, Range, SourceBacktest


def print_backtest(result: "Backtest", has_margin: bool, in_full: bool) -> None:
    from freshslot.offline.fit.backtest import PARTS

    click.echo(
        f"\nBack-test: each of {PARTS} parts of the trace, under a table fitted to the rest."
    )
    if result.parts < PARTS:
        click.echo(f"{PARTS - result.parts} left out, as the rest makes the limits infeasible.")
    sources = sorted(result.sources, key=lambda source: not _margin(source))
    rows = [
        [
            source.name,
            _range(source.age, number),
            _range(source.violation_rate, percent),
            _range(source.energy, number),
            _margin(source) or "none needed",
        ]
        for source in sources
    ]
    click.echo()
    print_listing(["source", "mean age", "violations", "energy", "margin: plan for"], rows, in_full)
    if result.limits_kept:
        click.echo("The scenario's limits hold on every part.")
    elif has_margin:
        click.echo(
            "No margin was found that keeps the limits on every part. Allow for the top of each "
            "range, or run `adaptive`, which follows the link as it drifts."
        )
    else:
        click.echo("Some parts miss a limit. Add --margin to search for a plan that covers them.")


def _range(spread: "Range | None", shown: Callable[[float, int], str]) -> str:
    return "-" if spread is None else f"{shown(spread[0], 3)} to {shown(spread[1], 3)}"


def _margin(source: "SourceBacktest") -> str:
    limits = []
    if source.safe_tolerance is not None:
        limits.append(f"tolerance {percent(source.safe_tolerance, 2)}")
    if source.safe_energy_budget is not None:
        limits.append(f"budget {number(source.safe_energy_budget, 3)}")
    return ", ".join(limits)
