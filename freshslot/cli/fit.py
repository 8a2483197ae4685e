"""`freshslot fit`"""

from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import click

from freshslot.cli._options import FILE, json_option
from freshslot.cli._output import print_json, print_table, warn
from freshslot.errors import InputError

if TYPE_CHECKING:
    from freshslot.offline.fit.statistics import LinkFit
    from freshslot.offline.fit.trace import Fit


def _channel_numbers(_: click.Context, __: click.Parameter, lists: tuple[str, ...]) -> list[int]:
    try:
        return [int(number) for numbers in lists for number in numbers.split(",")]
    except ValueError:
        raise click.BadParameter("give channel numbers, as in 15,20,25.") from None


@click.command("fit")
@click.argument("trace_path", metavar="TRACE", type=FILE)
@click.option(
    "--receiver",
    metavar="ID",
    help="The node or gateway that stands for the base station.  "
    "[default: the node that hears the most senders; any gateway]",
)
@click.option(
    "--source",
    "senders",
    metavar="NAME",
    multiple=True,
    help="Keep these senders only: repeat it, or separate names by commas.",
)
@click.option(
    "--channel",
    "channels",
    metavar="N",
    multiple=True,
    callback=_channel_numbers,
    help="Give the scenario these channels of the trace, each with its own success.",
)
@click.option(
    "--absent",
    type=click.Choice(["skip", "lost"]),
    default="skip",
    show_default=True,
    help="How to count the rounds for which a K7 trace has no row.",
)
@click.option(
    "--deadline",
    type=click.IntRange(1, 1_000_000),
    default=4,
    show_default=True,
    metavar="SLOTS",
    help="The deadline at which to judge bursts.",
)
@click.option(
    "--last",
    type=click.IntRange(1),
    metavar="SLOTS",
    help="Of a slot log, read only this many of the newest slots.",
)
@click.option("-o", "--output", type=FILE, metavar="SCENARIO", help="Write a scenario to edit.")
@json_option
def command(
    trace_path: Path,
    receiver: str | None,
    senders: tuple[str, ...],
    channels: list[int],
    absent: Literal["skip", "lost"],
    deadline: int,
    last: int | None,
    output: Path | None,
    as_json: bool,
) -> None:
    """Estimate links from measurements, and write a scenario.

    TRACE is a K7 trace, a ChirpStack uplink log, or a per-packet CSV file, plain or gzipped; or the
    daemon's slot log.

    \b
    Example:
      freshslot fit grenoble-2018.k7.gz --receiver 5 --source 1,21,30 -o cell.toml
    """
    from freshslot.files.atomic import write_atomically
    from freshslot.offline.fit.scenario_text import scenario_text
    from freshslot.offline.fit.trace import fit_trace

    if channels and not output:
        raise click.UsageError("--channel shapes the scenario, so it needs -o.")
    if output and output.exists() and trace_path.exists() and output.samefile(trace_path):
        raise InputError(f"{output}: this is the trace itself; give -o another path")
    fit = fit_trace(
        trace_path, receiver=receiver, senders=senders, absent=absent, deadline=deadline, last=last
    )
    if output:
        text = scenario_text(fit, output.parent, channels).encode()
        _keep_copy(output, text)
        write_atomically(output, text)
    if as_json:
        print_json(fit.as_json())
    else:
        _report(fit)
    for warning in fit.warnings:
        warn(warning)
    if output:
        first = "Check it" if fit.logged else "Add limits to it"
        click.echo(f"Wrote {output}. {first}, then run `freshslot solve`.", err=True)


def _keep_copy(scenario: Path, replacement: bytes) -> None:
    """The user may have added limits to an earlier fit."""
    from freshslot.files.atomic import write_atomically

    if not scenario.is_file() or (old := scenario.read_bytes()) in (replacement, b""):
        return
    names = (scenario.with_name(f"{scenario.name}.{number}.bak") for number in count(1))
    copy = next(name for name in names if not name.exists())
    write_atomically(copy, old)
    click.echo(f"Kept the old {scenario} as {copy}.", err=True)


def _report(fit: "Fit") -> None:
    title = fit.format if fit.logged else f"{fit.format} trace"
    title += f", receiver {fit.receiver}" if fit.receiver else ""
    title += f", {len(fit.channels)} channels" if len(fit.channels) > 1 else ""
    click.echo(title)
    columns: dict[str, Callable[[LinkFit], str]] = {
        "source": lambda link: link.name,
        "success": lambda link: f"{link.success:.4f}",
        "95% interval": lambda link: "{:.3f}-{:.3f}".format(*link.interval),
        "rows" if fit.absent else "packets": lambda link: str(link.samples),
    }
    if fit.absent:
        columns["absent"] = lambda link: f"{link.absent_share:.0%}"
    else:
        columns["loss after loss"] = _bursts
    if len(fit.channels) > 1:
        columns["worst and best channel"] = _channels
    print_table(list(columns), ([cell(link) for cell in columns.values()] for link in fit.sources))
    if fit.absent:
        click.echo("A K7 trace shows drift and differences between channels, not bursts.")


def _bursts(link: "LinkFit") -> str:
    if link.bursts is None:
        return "-"
    return f"{'bursty: ' if link.bursts.bursty else ''}{link.bursts.loss_after_loss:.3f}"


def _channels(link: "LinkFit") -> str:
    if not link.channels_differ:
        return "alike" if len(link.channels) > 1 else "-"
    ranked = sorted(link.channels.items(), key=lambda pair: pair[1])
    return ", ".join(f"{success:.2f} on {name}" for name, success in (ranked[0], ranked[-1]))
