"""Tells systemd that this process is ready, alive or stopping, as sd_notify(3) describes."""

import contextlib
import os
import socket
import threading
import time


class Supervisor:
    """Does nothing unless NOTIFY_SOCKET is set."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        period = os.environ.get("WATCHDOG_USEC", "")
        watched = period.isdigit() and os.environ.get("WATCHDOG_PID") in (None, str(os.getpid()))
        self._period = int(period) / 1e6 if watched else 0.0
        self._fed_at = self._busy_until = 0.0
        self._stand_in: threading.Thread | None = None

    def tell(self, state: str) -> None:
        if self._address:
            unix = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
            with unix, contextlib.suppress(OSError):
                unix.sendto(state.encode(), socket.MSG_DONTWAIT, self._address)

    def feed_watchdog(self) -> None:
        """Call it from the main loop, so that it stops if that does."""
        if self._period and (now := time.monotonic()) - self._fed_at > self._period / 4:
            self._fed_at = now
            self.tell("WATCHDOG=1")

    def expect_pause(self, seconds: float) -> None:
        """The main loop may block for this long, as in a LoRa slot, but a longer hang is caught."""
        if not self._period:
            return
        self._busy_until = time.monotonic() + seconds
        if self._stand_in is None:
            self._stand_in = threading.Thread(target=self._feed_during_pauses, daemon=True)
            self._stand_in.start()

    def _feed_during_pauses(self) -> None:
        while True:
            if time.monotonic() < self._busy_until:
                self.feed_watchdog()
            time.sleep(self._period / 8)
