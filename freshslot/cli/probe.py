"""`freshslot probe`."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from freshslot.cli._options import FILE, json_option, seed_option
from freshslot.cli._output import print_json, print_table, progress_bar, warn
from freshslot.errors import InputError
from freshslot.formatting import number, percent

if TYPE_CHECKING:
    from freshslot.agents.radios.plan import RadioPlan
    from freshslot.agents.radios.probe import ChannelSummary, Measurement, Probe

_MAX_PACKETS = 100_000


@click.command("probe")
@click.argument("scenario_path", metavar="[SCENARIO]", type=FILE, required=False)
@click.option("--radio", "kind", metavar="KIND", help="xbee, rylr, nrf24 or an installed driver.")
@click.option("--port", metavar="PORT", help="The sending radio.  [default: the source's port]")
@click.option(
    "--receiver",
    metavar="PORT",
    help="The receiving radio.  [default: the scenario's first, if --port is not given]",
)
@click.option("--source", metavar="NAME", help="The source to send as.  [default: the first]")
@click.option(
    "--frequency",
    "frequencies",
    type=int,
    multiple=True,
    metavar="F",
    help="Measure this frequency as a channel, in place of the scenario's. May be repeated.",
)
@click.option(
    "--packets",
    type=click.IntRange(1, _MAX_PACKETS),
    default=100,
    metavar="N",
    help="Packets on each channel.  [default: 100]",
)
@click.option("--models", is_flag=True, help="Try it on device models and the scenario's links.")
@click.option("-o", "--output", type=FILE, metavar="TRACE", help="Write a CSV that fit reads.")
@seed_option
@json_option
def command(
    scenario_path: Path | None,
    kind: str | None,
    port: str | None,
    receiver: str | None,
    source: str | None,
    frequencies: tuple[int, ...],
    packets: int,
    models: bool,
    output: Path | None,
    seed: int,
    as_json: bool,
) -> None:
    """Check a radio, and measure each channel's success and round trip.

    The scenario, if given, supplies the radio's settings, and its slot the pace. An xbee or rylr
    sender cannot tell what arrived, so measuring success takes the receiver's port too.

    \b
    Example:
      freshslot probe --radio xbee --port /dev/ttyUSB0 --receiver /dev/ttyUSB1 -o link.csv
      freshslot fit link.csv -o cell.toml
    """
    from freshslot.agents.radios.keeper import check_distinct, open_radio
    from freshslot.agents.radios.probe import Probe, summarise, trace_csv
    from freshslot.files.atomic import write_atomically

    if models and (port or receiver or frequencies or not scenario_path):
        raise click.UsageError("--models takes a SCENARIO, and no port or frequency.")
    if output and (output.is_dir() or not os.access(output.parent, os.W_OK)):
        raise InputError(f"{output}: cannot write it; choose another path")
    if output and scenario_path and output.resolve() == scenario_path.resolve():
        raise InputError(f"{output}: this is the scenario; give the trace another name")
    plan = _plan(scenario_path, kind, source, frequencies)
    index = plan.index_of(source) if source else 0
    name = plan.scenario.names[index]
    with ExitStack() as stack:
        if models:
            from freshslot.testbed.devices.models import running_models

            port, receiver = stack.enter_context(running_models(plan, 2, seed, instant=True))
        elif not port:
            port = plan.port_of(index)
            receiver = receiver or next(iter(plan.settings.receivers), None)
        check_distinct([port, *filter(None, [receiver])])
        sending = stack.enter_context(open_radio(plan, port, models))
        listening = stack.enter_context(open_radio(plan, receiver, models)) if receiver else None
        probe = Probe(plan, index, sending, listening)
        measurements: list[Measurement] = []
        try:
            _measure(probe, plan, packets, measurements)
        finally:
            # What was measured before an interruption or a fault is worth keeping.
            if output and measurements:
                write_atomically(output, trace_csv(name, measurements))
    _show(name, probe.descriptions, summarise(plan, measurements), as_json)


def _plan(
    path: Path | None, kind: str | None, source: str | None, frequencies: tuple[int, ...]
) -> "RadioPlan":
    from freshslot.agents.radios.plan import RadioPlan
    from freshslot.scenario.file import load_scenario
    from freshslot.scenario.parser import parse_scenario
    from freshslot.scenario.radio_settings import RadioSettings

    bare = {"channels": 1, "sources": [{"name": source or "probe"}]}
    scenario = load_scenario(path) if path else parse_scenario(bare)
    settings = scenario.radio or RadioSettings()
    if frequencies:
        settings = settings.model_copy(update={"frequencies": frequencies})
        scenario = scenario.model_copy(update={"radio": settings, "channels": len(frequencies)})
    try:
        return RadioPlan(scenario, kind or settings.kind)
    except InputError as error:
        if path or not frequencies:
            raise
        reason = str(error).removeprefix(f"{scenario.label}: ")
        raise InputError(f"{reason} (a SCENARIO's [radio] table holds such settings)") from error


def _measure(probe: "Probe", plan: "RadioPlan", packets: int, into: "list[Measurement]") -> None:
    with progress_bar("probing") as advance:
        for measurement in probe.measure(packets, plan.scenario.slot or 0.0):
            into.append(measurement)
            advance(len(into) / (packets * plan.scenario.channels))


def _show(name: str, radios: dict[str, str], rows: "list[ChannelSummary]", as_json: bool) -> None:
    if all(row.success is None for row in rows):
        warn("no packet's outcome is known; add --receiver PORT to measure success")
    if as_json:
        print_json({"source": name, "radios": radios, "channels": [r._asdict() for r in rows]})
        return
    for port, description in radios.items():
        click.echo(f"{port}: {description}")
    print_table(
        ("channel", "frequency", "packets", "unknown", "success", "median ms", "slowest ms"),
        (
            (
                *map(str, (row.channel, row.frequency, row.packets, row.unknown)),
                percent(row.success),
                number(row.rtt_median_ms, 3),
                number(row.rtt_max_ms, 3),
            )
            for row in rows
        ),
    )
