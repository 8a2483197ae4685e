"""`freshslot run`"""

import math
import signal
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from freshslot.cli import _live as live
from freshslot.cli._options import FILE, json_option, policy_option, scenario_argument, seed_option
from freshslot.cli._output import print_json
from freshslot.cli._verdict import print_summary
from freshslot.errors import InputError
from freshslot.limits import MIB


@click.command("run")
@scenario_argument
@policy_option
@click.option(
    "--bind",
    default="tcp://127.0.0.1:7450",
    show_default=True,
    metavar="ENDPOINT",
    help="Where agents connect.",
)
@live.metrics_option
@click.option(
    "--feed",
    metavar="ENDPOINT",
    help="Publish samples here.  [default: tcp://127.0.0.1:7451, or any free port]",
)
@click.option("--slots", type=live.SLOT_COUNT, metavar="N", help="End after this many slots.")
@live.slot_option
@live.lockstep_option
@click.option("--wait", type=live.DURATION, help="Wait this long for all agents before starting.")
@click.option(
    "--patience",
    type=live.DURATION,
    help="In lockstep, wait this long for a report.  [default: 2s]",
)
@click.option("--needs-receiver", is_flag=True, help="Count a receiver among the agents awaited.")
@click.option(
    "--hold", type=live.DURATION, default=0, help="Serve metrics this long after the end."
)
@seed_option
@live.penalty_option
@click.option(
    "--checkpoint", type=FILE, metavar="FILE", help="Save state here, and resume from it."
)
@click.option("--checkpoint-every", type=live.DURATION, default="1s", show_default=True)
@live.log_option
@click.option(
    "--log-size",
    type=click.FloatRange(1e-3, 1e6),
    default=64,
    metavar="MIB",
    help="Rotate the log at this size.  [default: 64]",
)
@click.option(
    "--log-keep",
    type=click.IntRange(0, 10_000),
    default=5,
    metavar="N",
    help="Keep this many rotated logs.  [default: 5]",
)
@live.key_option
@click.option("--allow", type=FILE, metavar="FILE", help="The list of what each key may do.")
@click.option("--insecure", is_flag=True, help="Bind beyond loopback without keys.")
@click.option("--announce", type=FILE, metavar="FILE", help="Write the endpoints here once ready.")
@live.lifeline_option
@json_option
def command(
    scenario_path: Path,
    policy: str,
    penalty_weight: float | None,
    slots: int | None,
    hold: float,
    log_size: float,
    lifeline: int | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Run the base station: grant channels to agents, slot by slot.

    SIGTERM stops it cleanly. SIGHUP reloads the scenario, the allow-list and the table, with no
    break in the slots. When a run of --slots ends, its agents exit too.

    \b
    Example:
      freshslot run cell.toml --policy cell.fst --checkpoint cell.ckpt
      freshslot agent cell.toml --connect tcp://127.0.0.1:7450
    """
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    live.on_termination(sys.exit)
    live.hold_lifeline(lifeline)
    from freshslot.runtime.policies import resolve_policy
    from freshslot.runtime.station.daemon import Station
    from freshslot.runtime.station.settings import StationSettings

    if math.isnan(log_size):  # Which click's range lets through.
        raise InputError("--log-size is not a number; give the size in MiB")
    given = {name: value for name, value in options.items() if value is not None}
    settings = StationSettings(**given, log_bytes=round(log_size * MIB))
    resolved = resolve_policy(policy, penalty_weight)
    with live.service_log(), Station(scenario_path, resolved, settings) as station:
        live.on_termination(station.stop)
        signal.signal(signal.SIGHUP, lambda *_: station.reload())
        summary = station.run(slots)
        if as_json:
            print_json(asdict(summary))
        else:
            print_summary(station.scenario, summary)
        station.hold(hold)
