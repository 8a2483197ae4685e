"""`freshslot fit`"""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from freshslot.cli._options import FILE, json_option
from freshslot.cli._output import print_json, print_table, progress_bar, warn
from freshslot.cli._studies import check_output

if TYPE_CHECKING:
    from freshslot.offline.fit.statistics import LinkFit
    from freshslot.offline.fit.trace import Fit


def _channel_numbers(_: click.Context, __: click.Parameter, lists: tuple[str, ...]) -> list[int]:
    try:
        return [int(number) for numbers in lists for number in numbers.split(",")]
    except ValueError:
        raise click.BadParameter("give channel numbers, as in 15,20,25.") from None


def _roles(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    fields: dict[str, str] = {}
    for pair in pairs:
        role, _equals, name = (part.strip() for part in pair.partition("="))
        if not (role and name):
            raise click.BadParameter(f"{pair!r} is not ROLE=NAME, as in counter=seq.")
        if fields.setdefault(role, name) != name:
            raise click.BadParameter(f"the role {role} is given twice.")
    return fields


@click.command("fit")
@click.argument("paths", metavar="TRACE...", type=FILE, nargs=-1, required=True)
@click.option(
    "--field",
    "fields",
    metavar="ROLE=NAME",
    multiple=True,
    callback=_roles,
    help="The heading, column number or dotted JSON path that plays a role: source, receiver, "
    "counter, delivered, lost, channel, time or valid.",
)
@click.option(
    "--pattern",
    metavar="REGEX",
    help=r"Read the lines that match, with groups named for roles, as in seq=(?P<counter>\d+).",
)
@click.option(
    "--period",
    metavar="TIME",
    help="How often each source sends, for a log in which only the times show losses.",
)
@click.option(
    "--step",
    type=click.IntRange(1),
    metavar="N",
    help="How far the counter rises with each packet.  [default: as the log shows]",
)
@click.option(
    "--max-gap",
    type=click.IntRange(1),
    metavar="N",
    help="Take more than this many losses in a row for a pause in logging.",
)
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
@click.option(
    "--slot",
    metavar="TIME",
    help="Model bursts for slots of this length.  [default: one packet of the trace a slot]",
)
@click.option("-o", "--output", type=FILE, metavar="SCENARIO", help="Write a scenario to edit.")
@json_option
def command(
    paths: tuple[Path, ...], channels: list[int], output: Path | None, as_json: bool, **options: Any
) -> None:
    """Estimate links from measurements, and write a scenario.

    TRACE is a log of packets as a table, JSON or text, plain or gzipped; a K7 trace; or the
    daemon's slot log. Several files or a folder are one log. Logs of ChirpStack, The Things Stack,
    Helium, ping, Meshtastic and InfluxDB need no option.

    \b
    Examples:
      freshslot fit uplinks.ndjson -o cell.toml
      freshslot fit received.csv --field source=Node --field counter=Message
      freshslot fit grenoble-2018.k7.gz --receiver 5 --source 1,21,30 -o cell.toml
    """
    from freshslot.files.atomic import keep_copy, write_atomically
    from freshslot.links.traces.log_files import log_paths
    from freshslot.offline.fit.scenario_text import scenario_text
    from freshslot.offline.fit.trace import fit_trace

    if channels and not output:
        raise click.UsageError("--channel shapes the scenario, so it needs -o.")
    if output:
        check_output(output, *log_paths(paths), is_scenario=True)
    with progress_bar("Fitting") as progress:
        fit = fit_trace(paths, progress=progress, **options)
    if output:
        text = scenario_text(fit, output.parent, channels).encode()
        # The user may have added limits to an earlier fit.
        if copy := keep_copy(output, text):
            click.echo(f"Kept the old {output} as {copy}.", err=True)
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


def _report(fit: "Fit") -> None:
    title = fit.format if fit.logged else f"{fit.format} trace"
    title += f", receiver {fit.receiver}" if fit.receiver else ""
    title += f", {len(fit.channels)} channels" if len(fit.channels) > 1 else ""
    click.echo(title)
    if fit.fields:
        click.echo(f"Read {', '.join(f'{role} from {name}' for role, name in fit.fields.items())}.")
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
    if any(link.link_states for link in fit.sources):
        columns["states"] = lambda link: str(
            len(link.link_states.success) if link.link_states else 1
        )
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
