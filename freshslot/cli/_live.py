"""What the long-running commands share: options, a log that never blocks, and signals."""

import contextlib
import logging
import os
import queue
import signal
import sys
import threading
from collections.abc import Callable, Iterator

import click

from freshslot.cli._options import FILE
from freshslot.files.quantities import parse_duration

_QUEUED_LINES = 1000
_FLUSH_SECONDS = 1.0


class _Duration(click.ParamType[float]):
    name = "time"

    def convert(
        self, value: object, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            seconds = parse_duration(str(value))
        except ValueError as error:
            self.fail(f"{error}.", param, ctx)
        if seconds < 0:
            self.fail("it is negative.", param, ctx)
        return seconds


DURATION = _Duration()
SLOT_COUNT = click.IntRange(1, 10**15)

lockstep_option = click.option(
    "--lockstep", is_flag=True, help="Start each slot when the last one's reports are in."
)
slot_option = click.option(
    "--slot", type=DURATION, help="The slot's length.  [default: the scenario's, or 10ms]"
)
penalty_option = click.option(
    "--penalty-weight", type=float, metavar="M", help="lyapunov's weight of cost against queues."
)
log_option = click.option(
    "--log", type=FILE, metavar="FILE", help="Record each slot here, for replay and fit."
)
metrics_option = click.option(
    "--metrics",
    metavar="HOST:PORT",
    help="Serve Prometheus metrics here.  [default: 127.0.0.1:7452, or any free port]",
)
key_option = click.option(
    "--key", type=FILE, metavar="FILE", help="Its own NAME.key_secret, from keygen."
)
air_key_option = click.option(
    "--air-key",
    type=FILE,
    metavar="FILE",
    help="Its key for the air, from keygen --air.  [default: the one beside the scenario]",
)
stdin_option = click.option(
    "--stdin",
    "from_stdin",
    is_flag=True,
    help="Send the newest input line: SAMPLE for one source, NAME SAMPLE for several.",
)
lifeline_option = click.option("--lifeline", type=int, hidden=True)


class _BackgroundLog(logging.Handler):
    """Drops lines when nobody reads standard error, as waiting for that would stop the slots."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._writer = threading.Thread(target=self._write_all, daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._lines.qsize() < _QUEUED_LINES:
            prefix = "warning: " if record.levelno >= logging.WARNING else ""
            self._lines.put(f"{prefix}{record.getMessage()}\n")

    def finish(self) -> None:
        self._lines.put(None)
        self._writer.join(_FLUSH_SECONDS)

    def _write_all(self) -> None:
        for line in iter(self._lines.get, None):
            with contextlib.suppress(OSError):
                if (stream := sys.stderr) is not sys.__stderr__:
                    stream.write(line)  # A progress bar has taken over, and prints it above itself.
                elif stream is not None:
                    os.write(2, line.encode(stream.encoding, "backslashreplace"))


@contextlib.contextmanager
def service_log() -> Iterator[None]:
    logger, handler = logging.getLogger("freshslot"), _BackgroundLog()
    logger.setLevel(logging.INFO)
    logger.handlers, logger.propagate = [handler], False
    try:
        yield
    finally:
        handler.finish()


def on_termination(stop: Callable[[], object]) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop())


def abort() -> None:
    """Unwind, as after Ctrl-C, so that child processes are stopped."""
    raise click.Abort


def hold_lifeline(descriptor: int | None) -> None:
    """Terminate when the pipe closes, which it does however the parent process dies."""

    def watch(pipe: int) -> None:
        os.read(pipe, 1)
        os.kill(os.getpid(), signal.SIGTERM)

    if descriptor is not None:
        threading.Thread(target=watch, args=(descriptor,), daemon=True).start()
