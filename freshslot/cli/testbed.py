"""`freshslot testbed`"""

import sys
from pathlib import Path
from typing import Any

import click

from freshslot.cli import _live as live
from freshslot.cli._options import FILE, json_option, policy_option, scenario_argument, seed_option
from freshslot.cli._output import progress_bar
from freshslot.cli._verdict import print_verdict
from freshslot.errors import FreshslotError, InputError


@click.command("testbed")
@scenario_argument
@policy_option
@click.option("--slots", type=live.SLOT_COUNT, required=True, metavar="N", help="How many to run.")
@seed_option
@click.option(
    "--agents",
    type=click.IntRange(1),
    default=2,
    metavar="K",
    help="Spread the sources over this many processes.  [default: 2]",
)
@click.option(
    "--radio",
    metavar="KIND",
    help="emulated, xbee, rylr or nrf24; device models unless the scenario names ports.",
)
@click.option(
    "--over-air",
    is_flag=True,
    help="Run a gateway that polls, and nodes that sleep, on the radios.",
)
@live.lockstep_option
@live.slot_option
@live.penalty_option
@live.metrics_option
@live.log_option
@live.stdin_option
@click.option(
    "--feed",
    metavar="ENDPOINT",
    help="Publish those samples here.  [default: tcp://127.0.0.1:7451, or any free port]",
)
@click.option("--check", is_flag=True, help="Exit with status 1 if the verdict is fail.")
@click.option("--junit", type=FILE, metavar="FILE", help="Write the verdict as JUnit XML.")
@json_option
def command(
    scenario_path: Path,
    policy: str,
    penalty_weight: float | None,
    slots: int,
    from_stdin: bool,
    check: bool,
    junit: Path | None,
    as_json: bool,
    **options: Any,
) -> int:
    """Run the daemon and agents as real processes, and judge what they measure.

    A table is held to its promise, and a scheduler to the tolerances and budgets, with
    allowance for sampling error.

    \b
    Example:
      freshslot testbed cell.toml --policy cell.fst --slots 20000 --lockstep --check
      freshslot testbed cell.toml --policy cell.fst --slots 5000 --lockstep --radio xbee --over-air
    """
    live.on_termination(live.abort)
    from freshslot.files.atomic import check_writable, write_atomically
    from freshslot.runtime.policies import resolve_policy
    from freshslot.scenario.file import load_scenario
    from freshslot.testbed.live.harness import run_testbed
    from freshslot.testbed.live.junit import junit_xml

    source_of = click.get_current_context().get_parameter_source
    if options["over_air"] and source_of("agents") is not click.core.ParameterSource.DEFAULT:
        raise InputError("over the air one gateway hosts every source; leave out --agents")
    scenario = load_scenario(scenario_path)
    resolved = resolve_policy(policy, penalty_weight)
    if junit is not None:
        check_writable(junit)
    options["lines"] = sys.stdin.fileno() if from_stdin else None
    with live.service_log(), progress_bar("Running") as progress:
        verdict = run_testbed(
            scenario, resolved, slots, watch=lambda done, _: progress(done / slots), **options
        )
    print_verdict(scenario, verdict, as_json)
    if junit is not None:
        write_atomically(junit, junit_xml(verdict, scenario_path.name))
    return FreshslotError.exit_status if check and not verdict.passed else 0
