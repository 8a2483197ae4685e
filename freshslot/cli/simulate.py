"""`freshslot simulate`"""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from freshslot.cli._options import POLICY_HELP, json_option, scenario_argument, seed_option
from freshslot.cli._output import print_json, print_table, progress_bar, warn
from freshslot.cli._promise import all_option, in_listing_order, print_listing
from freshslot.errors import FreshslotError, InputError
from freshslot.formatting import number, percent, with_margin

if TYPE_CHECKING:
    from freshslot.offline.remedies import Advice
    from freshslot.runtime.simulator.statistics import MeasuredFigures, Simulation
    from freshslot.scenario.model import Scenario, Source


@click.command("simulate")
@scenario_argument
@click.option(
    "--policy",
    "policies",
    multiple=True,
    required=True,
    metavar="POLICY",
    help=f"{POLICY_HELP} Or module:Class, your own. Repeat it to compare on the same losses.",
)
@click.option(
    "--slots",
    type=click.IntRange(1, 2**40),
    default=100_000,
    metavar="N",
    help="Slots to measure.  [default: 100000]",
)
@click.option(
    "--warmup",
    type=click.IntRange(0, 2**40),
    default=0,
    metavar="N",
    help="Slots to run first, unmeasured.",
)
@seed_option
@click.option("--penalty-weight", type=float, metavar="M", help="For lyapunov.  [default: 10]")
@click.option("--check", is_flag=True, help="Exit with status 1 if a limit is missed.")
@all_option
@json_option
def command(
    scenario_path: Path,
    policies: tuple[str, ...],
    slots: int,
    warmup: int,
    seed: int,
    penalty_weight: float | None,
    check: bool,
    in_full: bool,
    as_json: bool,
) -> None:
    """Run policies on emulated links, in this process, and measure them.

    \b
    Example:
      freshslot simulate cell.toml --policy adaptive --policy whittle --slots 1000000
    """
    from freshslot.runtime.policies import resolve_policy
    from freshslot.runtime.simulator.run import simulate
    from freshslot.runtime.simulator.statistics import (
        missed_limits,
        short_run_warning,
        unmet_warning,
    )
    from freshslot.scenario.file import load_scenario

    scenario = load_scenario(scenario_path)
    if penalty_weight is not None and "lyapunov" not in policies:
        raise InputError("--penalty-weight belongs to --policy lyapunov; leave it out")
    resolved = [resolve_policy(p, penalty_weight if p == "lyapunov" else None) for p in policies]
    runs = []
    for policy in resolved:
        with progress_bar(f"Simulating {Path(policy.name).name}") as progress:
            runs.append(simulate(scenario, policy, slots, seed, warmup=warmup, progress=progress))
        if runs[-1].unmet:
            warn(unmet_warning(runs[-1]))
        if warning := short_run_warning(runs[-1]):
            warn(warning)
    missed = [missed_limits(scenario, run) for run in runs]
    # One policy that keeps the limits shows that they do not conflict.
    in_doubt = all(limits or run.unmet for run, limits in zip(runs, missed, strict=True))
    if as_json:
        advice = _advice(scenario)[0] if in_doubt else None
        shared = {"seed": seed, "advice": advice and asdict(advice)}
        results = [_json(*pair) | shared for pair in zip(runs, missed, strict=True)]
        print_json(results[0] if len(runs) == 1 else {**results[0], "policies": results})
    else:
        for run, limits in zip(runs, missed, strict=True):
            _print_run(scenario, run, limits, in_full)
        if len(runs) > 1:
            _print_comparison(scenario, runs, missed)
        if in_doubt:
            click.echo(_advice(scenario)[1])
    if check and any(missed):
        raise FreshslotError("a limit was missed by more than sampling error")


def _advice(scenario: "Scenario") -> tuple["Advice | None", str]:
    """What would work if the limits conflict, and a sentence that says so."""
    try:
        from freshslot.offline.advice import advise

        with progress_bar("Checking whether the limits conflict"):
            advice = advise(scenario)
    except (FreshslotError, ImportError) as error:
        # A trace may come without `success`, and a lean install without the solvers.
        return None, f"Whether any policy can keep the limits is not known: {error}"
    if advice is None:
        return None, "On the links as stated, the table from `freshslot solve` keeps the limits."
    return advice, f"The limits conflict; {advice}."


def _json(run: "Simulation", missed: list[str]) -> dict[str, object]:
    from freshslot.runtime.simulator.sampling_error import interval

    sources = [
        {
            **asdict(source),
            "age_interval": interval(source.age, source.age_error),
            "violation_interval": None
            if source.violation_rate is None or source.violation_error is None
            else interval(source.violation_rate, source.violation_error),
            "energy_interval": interval(source.energy, source.energy_error),
        }
        for source in run.sources
    ]
    return {**vars(run), "missed_limits": missed, "sources": sources}


def _print_run(scenario: "Scenario", run: "Simulation", missed: list[str], in_full: bool) -> None:
    from freshslot.files.quantities import some

    click.echo(f"{run.policy}: objective {number(run.objective, 6)} over {run.slots:,} slots\n")
    headers = ["source", "mean age", "p50/90/99", "violations", "tolerance", "energy", "budget"]
    headers += ["battery days"] if run.battery_note else []
    pairs = in_listing_order(scenario, run.sources, in_full)
    print_listing(headers, [_source_row(*pair)[: len(headers)] for pair in pairs], in_full)
    if run.battery_note:
        click.echo(f"note: {run.battery_note}")
    for constraint in scenario.constraints:
        used = run.constraints[constraint.name]
        click.echo(f"constraint {constraint.name}: {number(used)} of {number(constraint.limit)}")
    verdict = f"Missed: {some(missed)}." if missed else "No limit was missed beyond sampling error."
    click.echo(f"\n{verdict} Each +- is a 95% interval.\n")


def _source_row(source: "Source", figures: "MeasuredFigures") -> list[str]:
    from freshslot.runtime.simulator.sampling_error import INTERVAL_ERRORS

    def shown(mean: float | None, error: float | None, unit: float = 1) -> str:
        if mean is None or error is None:
            return "-"
        return with_margin(unit * mean, unit * INTERVAL_ERRORS * error)

    violations = shown(figures.violation_rate, figures.violation_error, 100)
    return [
        source.name,
        # A margin as large as the age says only that the run was too short.
        shown(figures.age, figures.age_error)
        if INTERVAL_ERRORS * figures.age_error < figures.age
        else f"{number(figures.age)}+-?",
        "/".join(number(age) for age in figures.age_percentiles.values()),
        violations if source.deadline is None else f"{violations}%",
        percent(source.tolerance),
        shown(figures.energy, figures.energy_error),
        number(source.energy_budget),
        number(figures.battery_days, 3),
    ]


def _print_comparison(
    scenario: "Scenario", runs: list["Simulation"], missed: list[list[str]]
) -> None:
    rows = []
    for run, limits in zip(runs, missed, strict=True):
        rates = [each.violation_rate for each in run.sources if each.violation_rate is not None]
        rows.append(
            [
                run.policy,
                number(run.objective, 6),
                number(sum(each.age for each in run.sources) / len(scenario.sources)),
                percent(max(rates, default=None)),
                number(sum(each.energy for each in run.sources)),
                str(len(limits)),
            ]
        )
    headers = ["policy", "objective", "mean age", "worst violations", "energy", "limits missed"]
    print_table(headers, rows)
