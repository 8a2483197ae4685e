"""A pseudo-terminal that stands in for a USB serial adapter."""

import contextlib
import os
import termios
import tty
from collections.abc import Callable
from pathlib import Path

from freshslot.testbed.devices.loop import Loop


class Terminal:
    """The host opens `path`, which keeps its name across a replug as /dev/serial/by-id does."""

    def __init__(self, loop: Loop, path: Path, on_input: Callable[[bytes], None]) -> None:
        self.path = path
        self._loop = loop
        self._on_input = on_input
        self._ends: tuple[int, int] | None = None
        self.plug()

    def plug(self) -> None:
        # Holding the host's end open too keeps ours from hanging up between two users.
        ours, hosts = self._ends = os.openpty()
        tty.setraw(hosts)
        os.set_blocking(ours, False)
        self.path.symlink_to(os.ttyname(hosts))
        self._loop.watch(ours, lambda: self._read(ours))

    def unplug(self) -> None:
        if self._ends:
            self.path.unlink()
            self._loop.forget(self._ends[0])
            for end in self._ends:
                os.close(end)
        self._ends = None

    def runs_at(self, baud: int) -> bool:
        """Whether that is the rate the host has chosen."""
        speed = getattr(termios, f"B{baud}")
        return self._ends is not None and termios.tcgetattr(self._ends[1])[5] == speed

    def is_dtr_asserted(self) -> bool:
        """A pseudo-terminal has no modem lines, so the host lowers DTR by a speed of zero."""
        return not self.runs_at(0)

    def has_two_stop_bits(self) -> bool:
        return self._ends is not None and termios.tcgetattr(self._ends[1])[2] & termios.CSTOPB != 0

    def write(self, data: bytes) -> None:
        """Like a UART, this loses what the host does not read in time."""
        if self._ends:
            with contextlib.suppress(BlockingIOError):
                os.write(self._ends[0], data)

    def _read(self, ours: int) -> None:
        with contextlib.suppress(BlockingIOError):
            self._on_input(os.read(ours, 4096))
