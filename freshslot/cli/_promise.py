"""A table's promise, as `solve` and `inspect` show it."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, TypeVar

import click

from freshslot.cli._output import print_table
from freshslot.formatting import number, percent

if TYPE_CHECKING:
    from freshslot.figures import LimitFigures, SourceFigures
    from freshslot.scenario.model import Scenario, Source
    from freshslot.table.model import Table

SHORT_LISTING = 20

Figures = TypeVar("Figures", bound="SourceFigures")

all_option = click.option(
    "--all", "in_full", is_flag=True, help=f"List every row, not only the first {SHORT_LISTING}."
)


def promise_json(table: "Table") -> dict[str, object]:
    from freshslot.table.joint import JointTable

    promise = table.promise
    caps = {"max_age": table.max_age} if isinstance(table, JointTable) else {}
    fields = {**asdict(promise), "gap": promise.gap, "estimated": promise.estimated_slots > 0}
    for source, days in zip(fields["sources"], _battery(table)[0], strict=True):
        source["battery_days"] = days
    return fields | caps


def print_promise(table: "Table", in_full: bool) -> None:
    promise, gap = table.promise, table.promise.gap
    distance = "" if gap is None else f", gap {percent(gap, 2)}"
    click.echo(
        f"{promise.status} ({promise.method} method): objective {number(promise.objective, 7)}, "
        f"lower bound {number(promise.lower_bound, 7)}{distance}"
    )
    if promise.estimated_slots:
        click.echo(f"The figures are estimates, from {promise.estimated_slots:,} simulated slots.")
    click.echo()
    pairs = in_listing_order(table.scenario, promise.sources, in_full)
    headers = ["source", "mean age", "violations", "tolerance", "energy", "budget"]
    rows = [_source_row(source, figures) for source, figures in pairs]
    days, battery_note = _battery(table)
    if any(days):
        by_name = dict(zip(table.scenario.names, days, strict=True))
        headers.append("battery days")
        rows = [[*row, number(by_name[row[0]], 3)] for row in rows]
    print_listing(headers, rows, in_full)
    priced = [limit for limit in promise.limits if limit.price > 0 or limit.kind == "constraint"]
    if priced:
        click.echo()
        print_listing(
            ["limit", "value", "used", "price", "1% more buys"],
            [_limit_row(limit) for limit in sorted(priced, key=_worth, reverse=True)],
            in_full,
        )
        click.echo("A price is the fall in the objective for each further unit of its limit.")
    for note in filter(None, (*promise.notes, battery_note)):
        click.echo(f"note: {note}")


def in_listing_order(
    scenario: "Scenario", figures: Sequence[Figures], in_full: bool
) -> list[tuple["Source", Figures]]:
    """Where the listing is cut short, the sources furthest over a limit come first."""

    def overshoot(pair: tuple["Source", Figures]) -> float:
        source, got = pair
        uses = ((got.violation_rate, source.tolerance), (got.energy, source.energy_budget))
        return max([1.0, *(used / limit for used, limit in uses if used and limit)])

    pairs = list(zip(scenario.sources, figures, strict=True))
    whole = in_full or len(pairs) <= SHORT_LISTING
    return pairs if whole else sorted(pairs, key=overshoot, reverse=True)


def print_listing(headers: list[str], rows: list[list[str]], in_full: bool) -> None:
    shown = rows if in_full else rows[:SHORT_LISTING]
    print_table(headers, shown)
    if len(shown) < len(rows):
        click.echo(f"... and {len(rows) - len(shown):,} more; --all or --json lists them")


def _battery(table: "Table") -> tuple[list[float | None], str | None]:
    """Each source's days of life, and where they come from."""
    from freshslot.radios.battery import BatteryModel

    model = BatteryModel(table.scenario)
    return model.planned_days([source.energy for source in table.promise.sources]), model.note


def _worth(limit: "LimitFigures") -> float:
    return limit.price * abs(limit.limit) / 100


def _source_row(source: "Source", figures: "SourceFigures") -> list[str]:
    return [
        figures.name,
        "unbounded" if figures.age is None else number(figures.age),
        percent(figures.violation_rate),
        percent(source.tolerance),
        number(figures.energy),
        number(source.energy_budget),
    ]


def _limit_row(limit: "LimitFigures") -> list[str]:
    figures = (limit.limit, limit.used, limit.price, _worth(limit))
    return [f"{limit.name} {limit.kind}".strip(), *map(number, figures)]
