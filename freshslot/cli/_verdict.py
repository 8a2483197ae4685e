"""Shows what a live run measured, beside what was asked of it."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from freshslot.cli._output import print_json, print_table
from freshslot.formatting import number, percent

if TYPE_CHECKING:
    from freshslot.figures import SourceFigures
    from freshslot.runtime.station.summary import RunSummary
    from freshslot.scenario.model import Scenario
    from freshslot.testbed.live.verdict import Check, Verdict

Rows = tuple[list[str], list[list[str]]]

_FAILURES_SHOWN = 10


def figure_rows(
    scenario: "Scenario",
    measured: Iterable["SourceFigures"],
    promised: Sequence["SourceFigures"] | None = None,
) -> Rows:
    """Headers and rows: each figure beside its promise or, with no table, beside its limit."""
    rows = []
    for place, (source, figures) in enumerate(zip(scenario.sources, measured, strict=True)):
        ages, rate, energy = [figures.age], source.tolerance, source.energy_budget
        if promised is not None:
            ages.append(promised[place].age)
            rate, energy = promised[place].violation_rate, promised[place].energy
        rates = map(percent, (figures.violation_rate, rate))
        rows.append(
            [source.name, *map(number, ages), *rates, *map(number, (figures.energy, energy))]
        )
    if promised is None:
        return ["source", "age", "violations", "tolerance", "energy", "budget"], rows
    return ["source", "age", "promised", "violations", "promised", "energy", "promised"], rows


def print_summary(scenario: "Scenario", run: "RunSummary") -> None:
    print_table(*figure_rows(scenario, run.sources))
    _print_health(run)


def print_verdict(scenario: "Scenario", verdict: "Verdict", as_json: bool) -> None:
    if as_json:
        print_json(_verdict_json(verdict))
        return
    headers, rows = figure_rows(scenario, verdict.run.sources, verdict.promised)
    failures = [check for check in verdict.checks if not check.passed]
    words = {check.source: "ok" for check in verdict.checks}
    doubts = [check for check in verdict.checks if check.inconclusive]
    words |= {check.source: "unsure" for check in doubts}
    words |= {check.source: "MISSED" for check in failures}
    for check in failures:
        # Beside promises, the row does not show the scenario's limits.
        if verdict.promised is not None and check.against != "promise":
            words[check.source] += f" {check.against} {check.shown(check.target)}"
    for header, values, show in (
        ("awake", verdict.awake_shares, percent),
        ("battery days", verdict.battery_days, number),
    ):
        if values is not None:
            headers.append(header)
            rows = [[*row, show(value, 3)] for row, value in zip(rows, values, strict=True)]
    print_table([*headers, "verdict"], [[*row, words.get(row[0], "-")] for row in rows])
    _print_health(verdict.run)
    if verdict.battery_note:
        click.echo(f"Note: {verdict.battery_note}")
    for check in failures[:_FAILURES_SHOWN]:
        click.echo(f"Missed: {check}")
    for check in doubts[:_FAILURES_SHOWN]:
        click.echo(f"Too short to tell: {check}")
    if failures:
        click.echo(f"Verdict: fail; {len(failures)} of {len(verdict.checks)} checks missed")
    elif doubts:
        click.echo("Verdict: inconclusive; run more slots")
    elif verdict.checks:
        click.echo(f"Verdict: pass; all {len(verdict.checks)} checks hold within sampling error")
    else:
        click.echo("Verdict: pass, with nothing to check: there is no table and no limit")


def _verdict_json(verdict: "Verdict") -> dict[str, object]:
    def check_json(check: "Check") -> dict[str, object]:
        return {**asdict(check), "passed": check.passed}

    run = asdict(verdict.run)
    days = verdict.battery_days or [None] * len(verdict.run.sources)
    for key, values in (
        ("awake_share", verdict.awake_shares),
        ("sending_share", verdict.sending_shares),
        ("battery_days", days),
    ):
        for source, value in zip(run["sources"], values or (), strict=False):
            source[key] = value
    return {
        **run,
        "battery_note": verdict.battery_note,
        "verdict": verdict.result,
        "bench": verdict.bench,
        "promised": verdict.promised and [asdict(each) for each in verdict.promised],
        "checks": [check_json(check) for check in verdict.checks],
    }


def _print_health(run: "RunSummary") -> None:
    from freshslot.files.quantities import some

    click.echo(
        f"\n{run.slots:,} slots of {run.policy} in {run.wall_seconds:.2f} s; "
        f"{run.missed_slots:,} missed, {run.unknown_outcomes:,} outcomes unknown"
    )
    for label, names in (
        ("Rejected", [f"{count:,} {why}" for why, count in run.rejected.items() if count]),
        ("Limits that cannot be met", run.unmet),
        ("Links that do not fit the table", run.mismatched),
    ):
        if names:
            click.echo(f"{label}: {some(names)}")
    if run.advice:
        click.echo(run.advice)
