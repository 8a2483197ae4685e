"""The serial line to a radio, and an exchange of requests and answers over it."""

import contextlib
import errno
import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from typing import Generic, Protocol, TypeVar

import serial

from freshslot.errors import FreshslotError
from freshslot.scenario.radio_settings import RadioSettings

_PORT_ERRORS: tuple[type[Exception], ...] = (OSError, ValueError, NotImplementedError)
if sys.platform != "win32":
    import termios

    _PORT_ERRORS += (termios.error,)

_READ_SIZE = 4096
# A model shares its machine with the daemon and the agents, so it may be slow without a fault.
_MODEL_PATIENCE = 40

Message = TypeVar("Message")


class RadioError(FreshslotError):
    """The radio is gone, restarted or talking nonsense, and needs configuring again."""


class SilenceError(RadioError):
    """The radio did not answer in time."""


def patience(settings: RadioSettings, instant: bool) -> float:
    """How many seconds overdue an answer may be."""
    return settings.timeout_ms / 1000 * (_MODEL_PATIENCE if instant else 1)


class SerialLine:
    """A port or pyserial URL that can be opened again, and whose every failure is a RadioError.

    An `instant` line leads to a device model that takes no air time.
    """

    def __init__(self, port: str, settings: RadioSettings, instant: bool = False) -> None:
        self.port = port
        self.patience = patience(settings, instant)
        self._baud = settings.baud
        self.instant = instant
        self._serial = serial.Serial()

    def open(self) -> None:
        self.close()
        with _as_radio_error():
            self._serial = serial.serial_for_url(
                self.port, self._baud, timeout=0, write_timeout=self.patience, exclusive=True
            )
        # Some USB adapters otherwise hold input back for 16 ms. Other ports have no such mode.
        with contextlib.suppress(AttributeError, *_PORT_ERRORS):
            self._serial.set_low_latency_mode(True)

    def close(self) -> None:
        with contextlib.suppress(*_PORT_ERRORS):
            self._serial.close()

    def set_baud(self, baud: int) -> None:
        with _as_radio_error():
            self._serial.baudrate = baud

    def set_stop_bits(self, count: int) -> None:
        with _as_radio_error():
            self._serial.stopbits = count

    def set_dtr(self, asserted: bool) -> None:
        """On a port with no modem lines, this hangs up as POSIX has it: by a speed of zero."""
        with _as_radio_error():
            try:
                self._serial.dtr = asserted
            except OSError as error:
                if error.errno != errno.ENOTTY:
                    raise
                self._serial.baudrate = self._baud if asserted else 0

    def write(self, data: bytes) -> None:
        with _as_radio_error():
            self._serial.write(data)

    def read(self, seconds: float) -> bytes:
        """What has come in, after waiting up to `seconds` for a first byte."""
        with _as_radio_error():
            first = b""
            if seconds > 0:
                self._serial.timeout = seconds
                first = self._serial.read(1)
                self._serial.timeout = 0
            return first + self._serial.read(_READ_SIZE)

    def wait_for_air(self, seconds: float) -> None:
        if seconds > 0 and not self.instant:
            time.sleep(seconds)


@contextlib.contextmanager
def _as_radio_error() -> Iterator[None]:
    try:
        yield
    except _PORT_ERRORS as error:
        code = error.args[0] if error.args else None
        raise RadioError(os.strerror(code) if isinstance(code, int) else str(error)) from error


class Parser(Protocol[Message]):
    damaged: bool
    """Set once any input has been thrown away."""

    def feed(self, data: bytes) -> list[Message]: ...


class Conversation(Generic[Message]):
    """One request at a time. Messages that are not its answer go to `on_other`."""

    def __init__(
        self, line: SerialLine, parser: Parser[Message], on_other: Callable[[Message], None]
    ) -> None:
        self._line = line
        self.parser = parser
        self._on_other = on_other
        self._unread: list[Message] = []

    def ask(
        self,
        request: bytes,
        is_answer: Callable[[Message], bool],
        seconds: float = 0.0,
        repeat_after: float = math.inf,
    ) -> Message:
        """The answer, which is due within `seconds`. Raises SilenceError once it is overdue."""
        self._line.write(request)
        asked_at = time.monotonic()
        deadline = asked_at + seconds + self._line.patience
        while True:
            now = time.monotonic()
            if now >= asked_at + repeat_after:
                self._line.write(request)
                asked_at = now
            left = deadline - now
            self._unread += self.parser.feed(self._line.read(min(left, repeat_after)))
            while self._unread:
                message = self._unread.pop(0)
                if is_answer(message):
                    return message
                self._on_other(message)
            if left <= 0:
                raise SilenceError("no answer")

    def poll(self, seconds: float = 0.0) -> None:
        """Raises RadioError after damaged input, which may have been a packet or a restart."""
        self._unread += self.parser.feed(self._line.read(0 if self._unread else seconds))
        while self._unread:
            self._on_other(self._unread.pop(0))
        if self.parser.damaged:
            raise RadioError("damaged input on the serial line")
