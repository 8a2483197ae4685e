"""`freshslot subscribe`"""

import math
import sys
from itertools import islice
from typing import Any

import click

from freshslot.cli import _live as live
from freshslot.cli._output import print_json
from freshslot.cli._samples import feed_options
from freshslot.errors import FreshslotError


@click.command("subscribe")
@click.option(
    "--source", "sources", multiple=True, metavar="NAME", help="Only this one.  [default: all]"
)
@click.option("--count", type=live.SLOT_COUNT, metavar="N", help="Stop after this many lines.")
@click.option("--timeout", type=live.DURATION, help="Fail if nothing comes for this long.")
@click.option("--new", "only_new", is_flag=True, help="Leave out the repeats of a sample.")
@click.option(
    "--json", is_flag=True, expose_value=False, help="Print JSON lines, as it always does."
)
@feed_options
def command(
    feed: str, count: int | None, timeout: float | None, only_new: bool, **options: Any
) -> None:
    """Print a running daemon's samples as JSON lines, with their times.

    A sample comes when it is delivered, and again about once a second until there is a fresher one.

    \b
    Example:
      freshslot subscribe --source pump --count 10
    """
    live.on_termination(sys.exit)
    from freshslot.agents.subscriber import sample_records, subscribe

    samples = subscribe(feed, timeout=math.inf if timeout is None else timeout, **options)
    records = (each for each in sample_records(samples) if not (only_new and each["repeat"]))
    printed = 0
    for record in islice(records, count):
        print_json(record)
        printed += 1
    if printed != count:
        raise FreshslotError(f"no sample came from {feed} within --timeout; is the daemon running?")
