"""Digi XBee 802.15.4 modules (S1, S2C and XBee 3), in API mode 1 or 2.

With acknowledgements on, the MAC repeats a packet up to three times and does not tell. So packets
go without them: each is emitted once, and the receiver reports whether it arrived.
"""

import time

from freshslot.agents.radios.interface import NOT_SENT, UNKNOWN, Fate, Radio, Sent
from freshslot.agents.radios.line import Conversation, RadioError, SerialLine, SilenceError
from freshslot.agents.radios.xbee_frames import NO_ACK, Frame, FrameParser, encode_frame
from freshslot.radios.traits import AIR_ADDRESS, RECEIVER_ADDRESS, Currents, Traits, serial_seconds
from freshslot.scenario.radio_settings import RadioSettings

BAUD_RATES = (1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200)
"""By the value of the BD setting."""
PRO_CHANNELS = range(12, 24)
_FACTORY_BAUD = 9600
_FACTORY_NETWORK = 0x3332
_GUARD_SECONDS = 1.1
_PLAIN_WITHOUT_ACK = 1
_FRAME_OVERHEAD = 9
_WORST_BACKOFF_SECONDS = 0.00896
_BROADCAST = 0xFFFF
_PIN_SLEEP = 1
# Those of an S1, which draws the most of the modules that are not PRO.
_CURRENTS = Currents(sending=45.0, listening=50.0, waking=50.0, sleeping=0.01)
_WAKE_SECONDS = 0.0132
_FIRMWARE_HINT = "is its firmware 802.15.4?"
_PRO_HINT = "an XBee-PRO has only channels 12 to 23, so choose radio.frequencies among them"
_RESETS = (b"\x00", b"\x01")
_PAYLOAD_START: dict[int, int] = {
    Frame.RECEIVED_16: 5,
    Frame.RECEIVED_64: 11,
    Frame.RECEIVED: 12,
    Frame.RECEIVED_EXPLICIT: 18,
}
_STATUSES = {
    0x00: Sent(Fate.SENT),
    # A module that asked for an acknowledgement after all has made every retry.
    0x01: Sent(Fate.LOST, 4),
    0x02: NOT_SENT,
    0x03: NOT_SENT,
    0x22: NOT_SENT,
    0x74: NOT_SENT,
}


def air_seconds(size: int) -> float:
    """Digi's figure for 16-bit addresses."""
    return 0.000416 + 0.000032 * size


class XBee(Radio):
    def __init__(self, line: SerialLine, settings: RadioSettings) -> None:
        super().__init__(line, settings)
        self._escaped = settings.api_mode == 2
        self._frequency = 0
        self._destination = RECEIVER_ADDRESS
        self._has_answered = self._asleep = self._obeys_sleep_pin = False
        self._begin()

    @classmethod
    def traits(cls, settings: RadioSettings, size: int) -> Traits:
        if settings.baud not in BAUD_RATES:
            raise ValueError(f"baud: use one of {', '.join(map(str, BAUD_RATES))}")
        if settings.power not in (None, *range(5)):
            raise ValueError("power: use an XBee power level, 0 to 4")
        air = air_seconds(size)
        retuning = 2 * _FRAME_OVERHEAD if len(settings.frequencies or ()) > 1 else 0
        serial = serial_seconds(2 * (size + _FRAME_OVERHEAD) + retuning, settings.baud)
        return Traits(
            95,
            range(11, 27),
            15,
            air,
            serial + _WORST_BACKOFF_SECONDS + air,
            broadcasts=True,
            wake_seconds=_WAKE_SECONDS,
            jitter_seconds=_WORST_BACKOFF_SECONDS,
            currents=_CURRENTS,
        )

    def configure(self, address: int, frequency: int) -> str:
        self.wake()
        self._obeys_sleep_pin = False
        # An S1 runs 3.5% slow at 115200 baud, and loses bytes that have one stop bit. The second
        # adds a few tenths of a millisecond to a packet, which `latency_ms` covers.
        self.line.set_stop_bits(2 if self.settings.baud == BAUD_RATES[-1] else 1)
        # Stray bytes on either side can swallow one frame.
        if not (self._select_api_mode() or self._select_api_mode()):
            self._leave_transparent_mode()
            self._begin()
        self._has_answered = True
        self._talk.parser.damaged = False
        network = _FACTORY_NETWORK if self.settings.network is None else self.settings.network
        self._command("ID", network.to_bytes(2))
        self._destination = _BROADCAST if address == AIR_ADDRESS else RECEIVER_ADDRESS
        # With an address of 0xFFFF, the module would send its long one instead.
        self._command("MY", (0 if address == AIR_ADDRESS else address).to_bytes(2))
        self._command("MM", bytes([_PLAIN_WITHOUT_ACK]))
        self._command("RR", b"\x00")
        if self.settings.power is not None:
            self._command("PL", bytes([self.settings.power]))
        self._frequency = 0
        # A channel that the module lacks should show now, and not in some later slot.
        for channel in self.settings.frequencies or ():
            if channel not in PRO_CHANNELS:
                self.tune(channel)
        self.tune(frequency)
        hardware, firmware = (self._command(name).hex().upper() for name in ("HV", "VR"))
        return f"XBee, hardware {hardware}, firmware {firmware}, API mode {self.settings.api_mode}"

    def tune(self, frequency: int) -> None:
        if frequency != self._frequency:
            self.wake()
            hint = _PRO_HINT if frequency not in PRO_CHANNELS else _FIRMWARE_HINT
            self._command("CH", bytes([frequency]), hint)
            self._frequency = frequency

    def send(self, payload: bytes) -> Sent:
        self.wake()
        body = self._destination.to_bytes(2) + bytes([NO_ACK]) + payload
        status = self._ask(Frame.SEND_16, body, Frame.SEND_STATUS)
        return _STATUSES.get(status[-1], UNKNOWN)

    def poll(self, seconds: float = 0.0) -> None:
        self._talk.poll(seconds)

    def sync(self) -> None:
        if not self._asleep and int.from_bytes(self._command("CH")) != self._frequency:
            raise RadioError("the module has lost its settings")

    def sleep(self) -> None:
        """By the SLEEP_RQ pin, which the adapter's DTR must drive."""
        if not self._obeys_sleep_pin:
            self._command("SM", bytes([_PIN_SLEEP]))
            self._obeys_sleep_pin = True
        self.line.set_dtr(False)
        self._asleep = True

    def wake(self) -> None:
        if self._asleep:
            self.line.set_dtr(True)
            self.line.wait_for_air(_WAKE_SECONDS)
            self._asleep = False

    def _begin(self) -> None:
        self._talk = Conversation(self.line, FrameParser(self._escaped), self._on_other)
        self._frame_id = 0

    def _select_api_mode(self) -> bool:
        # With frame ID 1, neither this request nor its reply has a byte that one mode escapes.
        self._begin()
        try:
            self._command("AP", bytes([self.settings.api_mode]))
        except SilenceError:
            return False
        return True

    def _leave_transparent_mode(self) -> None:
        """Save the API mode and baud rate: the one flash write, so that a reset keeps them."""
        baud = self.settings.baud
        # The whole search takes 14 s, which would delay the return of a module that was here.
        others = () if self._has_answered else reversed(BAUD_RATES)
        rates = dict.fromkeys((_FACTORY_BAUD, baud, *others))
        try:
            # Each failed try ends in a silence that serves the next.
            time.sleep(_GUARD_SECONDS)
            if not any(map(self._enter_command_mode, rates)):
                raise SilenceError("no answer, in API mode or in command mode")
            changes = (f"AP{self.settings.api_mode}", f"BD{BAUD_RATES.index(baud)}")
            for command in (*changes, "WR", "CN"):
                if not self._says_ok(f"AT{command}\r"):
                    raise RadioError(f"the module refused AT{command}")
        finally:
            self.line.set_baud(baud)

    def _enter_command_mode(self, baud: int) -> bool:
        self.line.set_baud(baud)
        return self._says_ok("+++", _GUARD_SECONDS)

    def _says_ok(self, text: str, seconds: float = 0.0) -> bool:
        self.line.write(text.encode())
        deadline = time.monotonic() + seconds + self.line.patience
        reply = b""
        while b"OK\r" not in reply and (left := deadline - time.monotonic()) > 0:
            reply = reply[-2:] + self.line.read(left)
        return b"OK\r" in reply

    def _command(self, name: str, value: bytes = b"", hint: str = _FIRMWARE_HINT) -> bytes:
        reply = self._ask(Frame.AT, name.encode() + value, Frame.AT_REPLY)
        if reply[:3] != name.encode() + b"\x00":
            raise RadioError(f"the module refused {name} {value.hex()}; {hint}")
        return reply[3:]

    def _ask(self, kind: Frame, body: bytes, answer_kind: Frame) -> bytes:
        self._frame_id = self._frame_id % 255 + 1
        request = encode_frame(bytes([kind, self._frame_id]) + body, self._escaped)
        start = bytes([answer_kind, self._frame_id])
        due = serial_seconds(2 * len(request), self.settings.baud)
        return self._talk.ask(request, lambda data: data[:2] == start and len(data) > 2, due)[2:]

    def _on_other(self, data: bytes) -> None:
        if data[0] in _PAYLOAD_START:
            self.heard.append(data[_PAYLOAD_START[data[0]] :])
        elif data[0] == Frame.MODEM_STATUS and data[1:] in _RESETS:
            raise RadioError("the module restarted")
