"""`freshslot demo`"""

from contextlib import ExitStack, suppress

import click

from freshslot.cli import _live as live
from freshslot.cli._options import json_option, seed_option
from freshslot.cli._status_view import status_view
from freshslot.cli._verdict import print_verdict
from freshslot.errors import FreshslotError


@click.command("demo")
@click.option("--slots", type=live.SLOT_COUNT, default=40_000, metavar="N", show_default=True)
@seed_option
@live.metrics_option
@json_option
def command(slots: int, seed: int, metrics: str | None, as_json: bool) -> None:
    """Solve a small cell, run it with real processes, and watch it keep its promise.

    It needs no file and no service.

    \b
    Example:
      freshslot demo
    """
    live.on_termination(live.abort)
    view = _LiveView(slots)
    with view.display, ExitStack() as stack:
        view.begin("Loading the libraries")
        from freshslot.testbed.live.demo import DEMO, compiling_ahead

        await_compiler = stack.enter_context(compiling_ahead())
        view.begin("Solving for 3 sensors on 2 lossy channels (a first run also compiles)")
        from freshslot.offline.solve import solve_scenario
        from freshslot.testbed.live.harness import run_testbed

        table = solve_scenario(DEMO)
        view.begin("Compiling the scheduler, unless an earlier run has")
        await_compiler()
        view.begin("Starting the processes: a daemon, and an agent for each sensor")
        verdict = run_testbed(
            DEMO,
            table,
            slots,
            seed=seed,
            agents=3,
            lockstep=True,
            metrics=metrics,
            ready=view.ready,
            watch=view.watch,
        )
    print_verdict(DEMO, verdict, as_json)


class _LiveView:
    """The view of `freshslot status`. It shows on a terminal only, and gives way to the verdict."""

    def __init__(self, slots: int) -> None:
        from rich.console import Console
        from rich.live import Live

        self._slots, self._url = slots, ""
        console = Console(stderr=True)
        self.display = Live(console=console, transient=True)

    def begin(self, step: str) -> None:
        """Name a step, and show for how long it has run."""
        from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

        self.display.console.out(step, highlight=False)
        clock = Progress(SpinnerColumn(), TimeElapsedColumn())
        clock.add_task(step, total=None)
        self.display.update(clock, refresh=True)

    def ready(self, metrics_url: str) -> None:
        self._url = metrics_url.removesuffix("metrics")
        self.display.console.out(
            f"While it runs, its status page is at {self._url}", highlight=False
        )

    def watch(self, done: int, figures: object) -> None:
        from rich.console import Group

        from freshslot.runtime.station.status.client import read_status

        if 0 < done < self._slots and self.display.console.is_terminal:
            with suppress(FreshslotError):  # The testbed says so if the daemon has ended.
                view = status_view(read_status(self._url))
                progress = f"{done / self._slots:.0%} of {self._slots:,} slots"
                self.display.update(Group(view, progress), refresh=True)
