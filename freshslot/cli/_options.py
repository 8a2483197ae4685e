"""Arguments and options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Command = Callable[..., Any]


def stacked(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """One decorator for several options, which `--help` lists in this order."""

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


FILE = click.Path(path_type=Path, readable=False)

scenario_argument = click.argument("scenario_path", metavar="SCENARIO", type=FILE)
table_argument = click.argument("table_path", metavar="TABLE", type=FILE)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
seed_option = click.option(
    "--seed",
    type=click.IntRange(0, 2**63 - 1),
    default=0,
    metavar="S",
    help="Seed of the random choices and emulated losses.  [default: 0]",
)
POLICY_HELP = "A table file, or adaptive, lyapunov, round-robin, max-age, whittle or cyclic."
policy_option = click.option("--policy", required=True, metavar="POLICY", help=POLICY_HELP)
