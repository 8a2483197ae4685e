"""An nRF24L01+ behind the bridge in agents/firmware. It emits once and hears an ACK or not.

The far chip acknowledges by itself, even when its host is dead, so the receiver reports delivery.
"""

from freshslot.agents.radios.bridge_frames import (
    MAX_PAYLOAD,
    VERSION,
    Frame,
    FrameParser,
    Kind,
    Role,
    Status,
)
from freshslot.agents.radios.interface import Fate, Radio, Sent
from freshslot.agents.radios.line import Conversation, RadioError, SerialLine, SilenceError
from freshslot.radios.traits import AIR_ADDRESS, RECEIVER_ADDRESS, Currents, Traits, serial_seconds
from freshslot.scenario.radio_settings import RadioSettings

CHANNELS = range(126)
POWER_LEVELS = (-18, -12, -6, 0)
_FRAME_OVERHEAD = 7
_EXCHANGE_SECONDS = 0.001
_BOOT_SECONDS = 2.5
_ROLES = {RECEIVER_ADDRESS: Role.RECEIVER, AIR_ADDRESS: Role.AIR}
# The data sheet has 1.5 ms; the bridge waits longer, for the slowest crystals and for clones.
_WAKE_SECONDS = 0.006
_CURRENTS = Currents(sending=11.3, listening=13.1, waking=0.4, sleeping=0.0009)
_FAULTS: dict[int, str] = {
    Status.NOT_CONFIGURED: "the radio chip has lost its settings; check its power supply",
    Status.NO_CHIP: "the bridge finds no radio chip; check the wiring",
    Status.CHIP_TIMEOUT: "the radio chip did not finish sending; check the CE wire",
}


def air_seconds(size: int) -> float:
    """At 1 Mbit/s, with a preamble byte, a 5-byte address, 9 control bits and a 2-byte CRC."""
    return (8 * (1 + 5 + size + 2) + 9) / 1e6


def pipe_address(settings: RadioSettings) -> bytes:
    """In the order in which it is written to the chip."""
    return b"\xc3" + (settings.network or 0).to_bytes(2) + b"fs"


def power_level(settings: RadioSettings) -> int:
    return POWER_LEVELS.index(settings.power or 0)


class Nrf24(Radio):
    hears_acks = True

    def __init__(self, line: SerialLine, settings: RadioSettings) -> None:
        super().__init__(line, settings)
        self._talk = Conversation(line, FrameParser(), self._on_other)
        self._sequence = 0
        self._frequency = 0
        self._role = Role.SENDER
        self._asleep = False

    @classmethod
    def traits(cls, settings: RadioSettings, size: int) -> Traits:
        if settings.power not in (None, *POWER_LEVELS):
            raise ValueError("power: use -18, -12, -6 or 0 dBm")
        serial = serial_seconds(2 * (size + _FRAME_OVERHEAD), settings.baud)
        return Traits(
            MAX_PAYLOAD,
            CHANNELS,
            76,
            air_seconds(size),
            serial + _EXCHANGE_SECONDS,
            broadcasts=True,
            wake_seconds=_WAKE_SECONDS,
            currents=_CURRENTS,
        )

    def configure(self, address: int, frequency: int) -> str:
        self._role, self._asleep = _ROLES.get(address, Role.SENDER), False
        settings = self.settings
        body = bytes([self._role, frequency, power_level(settings)]) + pipe_address(settings)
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
        if self._role == Role.AIR and frequency != self._frequency:
            self._listen_on(frequency)
        self._frequency = frequency

    def send(self, payload: bytes) -> Sent:
        self.wake()
        status, emissions = self._ask(Kind.SEND, bytes([self._frequency]) + payload)
        return Sent(Fate.SENT if status == Status.OK else Fate.LOST, emissions)

    def poll(self, seconds: float = 0.0) -> None:
        self._talk.poll(seconds)

    def sync(self) -> None:
        self._ask(Kind.SYNC)

    def sleep(self) -> None:
        if not self._asleep:
            self._ask(Kind.SLEEP)
            self._asleep = True

    def wake(self) -> None:
        if self._asleep:
            self._listen_on(self._frequency)

    def _listen_on(self, frequency: int) -> None:
        self._ask(Kind.LISTEN, bytes([frequency]))
        self._asleep = False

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
