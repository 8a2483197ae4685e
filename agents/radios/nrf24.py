"""An nRF24L01+ behind the bridge in agents/firmware. It emits once and hears an ACK or not.

The far chip acknowledges by itself, even when its host is dead, so the receiver reports delivery.
"""

from freshslot.agents.radios.bridge_frames import (
    MAX_PAYLOAD,
    VERSION,
    Frame,
    FrameParser,
    Kind,
    Status,
)
from freshslot.agents.radios.interface import Fate, Radio, Sent
from freshslot.agents.radios.line import Conversation, RadioError, SerialLine, SilenceError
from freshslot.radios.traits import RECEIVER_ADDRESS, Traits, serial_seconds
from freshslot.scenario.radio_settings import RadioSettings

CHANNELS = range(126)
POWER_LEVELS = (-18, -12, -6, 0)
_FRAME_OVERHEAD = 7
_EXCHANGE_SECONDS = 0.001
_BOOT_SECONDS = 2.5
_FAULTS: dict[int, str] = {
    Status.NOT_CONFIGURED: "the radio chip has lost its settings; check its power supply",
    Status.NO_CHIP: "the bridge finds no radio chip; check the wiring",
    Status.CHIP_TIMEOUT: "the radio chip did not finish sending; check the CE wire",
}


def air_seconds(size: int) -> float:
    """At 1 Mbit/s, with a preamble byte, a 5-byte address, 9 control bits and a 2-byte CRC."""
    return (8 * (1 + 5 + size + 2) + 9) / 1e6


class Nrf24(Radio):
    hears_acks = True

    def __init__(self, line: SerialLine, settings: RadioSettings) -> None:
        super().__init__(line, settings)
        self._talk = Conversation(line, FrameParser(), self._on_other)
        self._sequence = 0
        self._frequency = 0

    @classmethod
    def traits(cls, settings: RadioSettings, size: int) -> Traits:
        if settings.power not in (None, *POWER_LEVELS):
            raise ValueError("power: use -18, -12, -6 or 0 dBm")
        serial = serial_seconds(2 * (size + _FRAME_OVERHEAD), settings.baud)
        return Traits(MAX_PAYLOAD, CHANNELS, 76, air_seconds(size), serial + _EXCHANGE_SECONDS)

    def configure(self, address: int, frequency: int) -> str:
        power = POWER_LEVELS.index(self.settings.power or 0)
        pipe = b"\xc3" + (self.settings.network or 0).to_bytes(2) + b"fs"
        body = bytes([address == RECEIVER_ADDRESS, frequency, power]) + pipe
        try:
            _, version = self._ask(Kind.CONFIGURE, body)
        except SilenceError:
            # An Arduino restarts when its port opens, and sits in its boot loader for a while.
            self._talk.ask(b"", lambda frame: frame.kind == Kind.READY, _BOOT_SECONDS)
            _, version = self._ask(Kind.CONFIGURE, body)
        if version != VERSION:
            raise RadioError(f"the bridge speaks protocol {version}, not {VERSION}; flash it anew")
        self._talk.parser.damaged = False
        self._frequency = frequency
        return f"nRF24L01+ bridge, protocol {version}"

    def tune(self, frequency: int) -> None:
        self._frequency = frequency

    def send(self, payload: bytes) -> Sent:
        status, emissions = self._ask(Kind.SEND, bytes([self._frequency]) + payload)
        return Sent(Fate.SENT if status == Status.OK else Fate.LOST, emissions)

    def poll(self, seconds: float = 0.0) -> None:
        self._talk.poll(seconds)

    def sync(self) -> None:
        self._ask(Kind.SYNC)

    def _ask(self, kind: Kind, body: bytes = b"") -> tuple[int, int]:
        self._sequence = self._sequence % 255 + 1
        start = (Kind.REPLY, self._sequence)
        status, value = self._talk.ask(
            Frame(kind, self._sequence, body).encode(),
            lambda frame: frame[:2] == start and len(frame.body) == 2,
        ).body
        if status not in (Status.OK, Status.NO_ACK):
            raise RadioError(_FAULTS.get(status, "the bridge refused a request; flash it anew"))
        return status, value

    def _on_other(self, frame: Frame) -> None:
        if frame.kind == Kind.READY:
            raise RadioError("the bridge restarted")
        if frame.kind == Kind.PACKET:
            self.heard.append(frame.body)
