"""`freshslot status`"""

import sys
import time
from collections.abc import Callable

import click

from freshslot.cli._options import json_option
from freshslot.cli._output import print_json, print_view
from freshslot.cli._status_view import status_view
from freshslot.errors import FreshslotError
from freshslot.limits import MAX_SOURCES

_WATCH_SECONDS = 1.0
_LINES_BESIDE_THE_ROWS = 12


@click.command("status")
@click.option(
    "--metrics",
    default="127.0.0.1:7452",
    show_default=True,
    metavar="HOST:PORT",
    help="The daemon's --metrics.",
)
@click.option(
    "--worst", type=click.IntRange(1, MAX_SOURCES), metavar="N", help="Show only N sources."
)
@click.option("--watch", is_flag=True, help="Show it anew every second, until Ctrl-C.")
@json_option
def command(metrics: str, worst: int | None, watch: bool, as_json: bool) -> None:
    """Show a running daemon's sources, worst first, and what to do about any trouble.

    \b
    Example:
      freshslot status --watch
    """
    from freshslot.runtime.station.status.client import read_status

    def show() -> None:
        if as_json:
            print_json(read_status(metrics, worst))
        else:
            print_view(status_view(read_status(metrics, worst or MAX_SOURCES)))

    if not watch:
        show()
    elif as_json or not sys.stdout.isatty():
        _repeat(show, lambda error: click.echo(f"warning: {error}", err=True))
    else:
        _fill_the_terminal(metrics, worst)


def _fill_the_terminal(metrics: str, worst: int | None) -> None:
    from rich.live import Live
    from rich.text import Text

    from freshslot.runtime.station.status.client import read_status

    with Live(auto_refresh=False) as display:

        def show() -> None:
            rows = worst or max(1, display.console.height - _LINES_BESIDE_THE_ROWS)
            display.update(status_view(read_status(metrics, rows)), refresh=True)

        _repeat(show, lambda error: display.update(Text(str(error), "red"), refresh=True))


def _repeat(show: Callable[[], None], complain: Callable[[FreshslotError], None]) -> None:
    """Once the daemon has answered, the watch outlives its restarts."""
    show()
    while True:
        time.sleep(_WATCH_SECONDS)
        try:
            show()
        except FreshslotError as error:
            complain(error)
