"""Models of XBee modules with 802.15.4 firmware, hidden retries and command mode included."""

import re
import time
from pathlib import Path

from freshslot.agents.radios.xbee import BAUD_RATES, PRO_CHANNELS, air_seconds
from freshslot.agents.radios.xbee_frames import NO_ACK, Frame, FrameParser, encode_frame
from freshslot.scenario.radio_settings import RadioSettings
from freshslot.testbed.devices.medium import Device, Emission, Medium

_BROADCAST = 0xFFFF
_MAX_PAYLOAD = 100
_MAC_ATTEMPTS = 4
_MODES_WITH_ACK = (0, 2)
_BACKOFF_SECONDS = 0.00125
_RSSI = 0x28
_DONE, _UNKNOWN_COMMAND, _BAD_VALUE = 0, 2, 3
_SUCCESS, _UNANSWERED, _TOO_LONG = 0x00, 0x01, 0x74
_DIGI_ENDPOINTS_CLUSTER_AND_PROFILE = bytes.fromhex("e8 e8 0011 c105")
_TEXT_COMMAND = re.compile(rb"AT([A-Z]{2}) ?([0-9A-F]{0,8})")

# Each setting's width in bytes, factory value and range.
_SETTINGS = {
    b"AO": (1, 2, range(3)),
    b"AP": (1, 0, range(3)),
    b"BD": (4, 3, range(len(BAUD_RATES))),
    b"CE": (1, 0, range(2)),
    b"CH": (1, 0x0C, range(0x0B, 0x1B)),
    b"GT": (2, 1000, range(2, 0x0CE5)),
    b"ID": (2, 0x3332, range(0x10000)),
    b"MM": (1, 0, range(4)),
    b"MY": (2, 0, range(0x10000)),
    b"PL": (1, 4, range(5)),
    b"RR": (1, 0, range(7)),
    b"SM": (1, 0, range(2)),
}
_CONSTANTS = {b"HV": b"\x2e\x45", b"VR": b"\x20\x03", b"SH": b"\x00\x13\xa2\x00", b"NI": b" "}


class XBeeModel(Device):
    """An XBee 3, with the API mode and baud rate of `settings` saved, and all else as new."""

    _settings = _SETTINGS

    def __init__(self, medium: Medium, path: Path, settings: RadioSettings) -> None:
        super().__init__(medium, path, settings)
        self._constants = _CONSTANTS | {b"SL": (0x40000000 + len(medium.devices)).to_bytes(4)}
        self._long_address = int.from_bytes(self._constants[b"SH"] + self._constants[b"SL"])
        self.flash = {name: factory for name, (_, factory, _) in self._settings.items()}
        self.flash |= {b"AP": settings.api_mode, b"BD": BAUD_RATES.index(settings.baud)}
        self.restart()

    def restart(self) -> None:
        self._queued = dict(self.flash)
        self._apply()
        self._parser = FrameParser(self._active[b"AP"] == 2)
        self._command_text: bytes | None = None
        self._last_input = 0.0
        self._write_frame(bytes([Frame.MODEM_STATUS, 0]))

    def on_serial(self, data: bytes) -> None:
        now = time.monotonic()
        silence, self._last_input = now - self._last_input, now
        guard = self._active[b"GT"] / 1000
        if not self.terminal.runs_at(self.baud):
            return
        if self._command_text is not None:
            *lines, self._command_text = (self._command_text[-100:] + data).split(b"\r")
            for line in lines:
                self._on_text_command(line)
        elif data == b"+++" and silence >= guard:
            self.medium.loop.at(now + guard, lambda: self._enter_command_mode(now))
        elif self._active[b"AP"]:
            for frame in self._parser.feed(data):
                self._on_frame(frame)

    @property
    def asleep(self) -> bool:
        return self._active[b"SM"] == 1 and not self.terminal.is_dtr_asserted()

    def hear(self, emission: Emission) -> bool:
        mine = (self._active[b"MY"], self._long_address, _BROADCAST)
        if emission.tuning != self._tuning() or emission.destination not in mine:
            return False
        self._write_frame(self._reception_header(emission) + emission.payload)
        return True

    def _reception_header(self, emission: Emission) -> bytes:
        """The AO setting chooses among the four frames that tell of a received packet."""
        options = bytes([0x02 if emission.destination == _BROADCAST else 0])
        source, is_long = emission.source, emission.source > 0xFFFF
        both = source.to_bytes(8) + b"\xff\xfe" if is_long else b"\xff" * 8 + source.to_bytes(2)
        form = self._active.get(b"AO")
        if form == 0:
            return bytes([Frame.RECEIVED]) + both + options
        if form == 1:
            explicit = both + _DIGI_ENDPOINTS_CLUSTER_AND_PROFILE
            return bytes([Frame.RECEIVED_EXPLICIT]) + explicit + options
        kind, width = (Frame.RECEIVED_64, 8) if is_long else (Frame.RECEIVED_16, 2)
        return bytes([kind]) + source.to_bytes(width) + bytes([_RSSI]) + options

    def _tuning(self) -> tuple[int, int]:
        return self._active[b"CH"], self._active[b"ID"]

    def _apply(self) -> None:
        self._active = dict(self._queued)
        self.baud = BAUD_RATES[self._active[b"BD"]]

    def _write_frame(self, data: bytes) -> None:
        if self._active[b"AP"]:
            self.write(encode_frame(data, self._active[b"AP"] == 2))

    def _enter_command_mode(self, asked_at: float) -> None:
        if self._last_input == asked_at:
            self._command_text = b""
            self.write(b"OK\r")

    def _on_text_command(self, line: bytes) -> None:
        match = _TEXT_COMMAND.fullmatch(line.upper())
        name, digits = match.groups() if match else (b"", b"")
        status, value = self._execute(name, int(digits, 16).to_bytes(4) if digits else b"")
        answer = b"%X" % int.from_bytes(value) if value else b"OK"
        self.write((answer if status == _DONE else b"ERROR") + b"\r")
        if name == b"CN":
            self._command_text = None
            self._apply_and_reframe()

    def _apply_and_reframe(self) -> None:
        if self._queued[b"AP"] != self._active[b"AP"]:
            self._parser = FrameParser(self._queued[b"AP"] == 2)
        self._apply()

    def _on_frame(self, data: bytes) -> None:
        if data[0] in (Frame.AT, Frame.AT_QUEUED) and len(data) >= 4:
            name = data[2:4]
            status, value = self._execute(name, data[4:])
            if data[1]:
                self._write_frame(bytes([Frame.AT_REPLY, *data[1:4], status]) + value)
            if name == b"FR":
                self.restart()
            elif data[0] == Frame.AT or name == b"AC":
                self._apply_and_reframe()
        elif data[0] in (Frame.SEND_16, Frame.SEND_64):
            self._on_send(data, options_at=4 if data[0] == Frame.SEND_16 else 10)

    def _execute(self, name: bytes, value: bytes) -> tuple[int, bytes]:
        if name == b"WR":
            self.flash = dict(self._queued)
            self.flash_writes += 1
        if name in (b"WR", b"AC", b"CN", b"FR"):
            return _DONE, b""
        if name in self._constants:
            return _DONE, self._constants[name]
        if name not in self._settings:
            return _UNKNOWN_COMMAND, b""
        width, _, valid = self._settings[name]
        if not value:
            return _DONE, self._queued[name].to_bytes(width)
        if int.from_bytes(value) not in valid:
            return _BAD_VALUE, b""
        self._queued[name] = int.from_bytes(value)
        return _DONE, b""

    def _on_send(self, data: bytes, options_at: int) -> None:
        if len(data) <= options_at:
            return
        frame_id, options, payload = data[1], data[options_at], data[options_at + 1 :]
        if len(payload) > _MAX_PAYLOAD:
            self._report(frame_id, _TOO_LONG)
            return
        destination = int.from_bytes(data[2:options_at])
        source = self._long_address if self._active[b"MY"] >= 0xFFFE else self._active[b"MY"]
        wants_ack = self._active[b"MM"] in _MODES_WITH_ACK and not options & NO_ACK
        emission = Emission(self._tuning(), source, destination, payload)
        self._attempt(frame_id, emission, wants_ack and destination != _BROADCAST, 0)

    def _attempt(self, frame_id: int, emission: Emission, wants_ack: bool, attempt: int) -> None:
        def finish() -> None:
            if self.medium.emit(self, emission, attempt) or not wants_ack:
                self._report(frame_id, _SUCCESS)
            elif attempt + 1 < _MAC_ATTEMPTS:
                self._attempt(frame_id, emission, wants_ack, attempt + 1)
            else:
                self._report(frame_id, _UNANSWERED)

        self.medium.after(_BACKOFF_SECONDS + air_seconds(len(emission.payload)), finish)

    def _report(self, frame_id: int, status: int) -> None:
        if frame_id:
            self._write_frame(bytes([Frame.SEND_STATUS, frame_id, status]))


class XBeeProS1Model(XBeeModel):
    """The oldest module: it has no AO setting, fewer channels, and a slow clock on its UART."""

    _settings = {name: each for name, each in _SETTINGS.items() if name != b"AO"} | {
        b"CH": (1, 0x0C, PRO_CHANNELS)
    }

    def on_serial(self, data: bytes) -> None:
        falls_behind = self.baud == BAUD_RATES[-1] and not self.terminal.has_two_stop_bits()
        super().on_serial(data[:4] + data[5:] if falls_behind else data)
