"""A model of a REYAX RYLR998."""

import re
from pathlib import Path

from freshslot.agents.radios.rylr_lines import BANDWIDTH_CODES, MAX_DATA, air_seconds, from_text
from freshslot.scenario.radio_settings import RadioSettings
from freshslot.testbed.devices.medium import Device, Emission, Medium

_FACTORY = {
    b"ADDRESS": b"0",
    b"NETWORKID": b"18",
    b"BAND": b"915000000",
    b"PARAMETER": b"9,7,1,12",
    b"CRFOP": b"22",
}
_RANGES = {
    b"ADDRESS": range(0x10000),
    b"NETWORKID": (*range(3, 16), 18),
    b"BAND": range(410_000_000, 1_020_000_001),
    b"CRFOP": range(23),
}
_BANDWIDTHS = {code: kilohertz for kilohertz, code in BANDWIDTH_CODES.items()}
_SEND = re.compile(rb"AT\+SEND=(\d{1,5}),(\d{1,3}),(.*)", re.DOTALL)
_SETTING = re.compile(rb"AT\+([A-Z]+)(?:\?|=([\d,]{1,20}))")
_PARAMETERS = re.compile(rb"(?:[7-9]|1[0-2]),[7-9],[1-4],(?:[4-9]|1\d|2[0-4])")
_NOT_AT, _UNKNOWN_COMMAND, _WRONG_LENGTH, _TOO_LONG, _BUSY = 2, 4, 5, 13, 17


class RylrModel(Device):
    """What REYAX does not document is taken at its worst, or left as a setting."""

    answers_before_emission = True

    def __init__(self, medium: Medium, path: Path, settings: RadioSettings) -> None:
        super().__init__(medium, path, settings)
        self._in_ram = {b"BAND"} if settings.band_in_ram else set()
        self._flash = dict(_FACTORY)
        self._text = b""
        self._sending = False
        self._restart()

    def on_serial(self, data: bytes) -> None:
        *lines, self._text = (self._text[-2 * MAX_DATA :] + data).split(b"\r\n")
        for line in lines:
            self._on_command(line)

    def hear(self, emission: Emission) -> bool:
        mine = (0, int(self._active[b"ADDRESS"]))
        if self._sending or emission.tuning != self._tuning() or emission.destination not in mine:
            return False
        data = emission.payload
        self._say(b"RCV=%d,%d,%b,-61,9" % (emission.source, len(data), data))
        return True

    def unwrap(self, payload: bytes) -> bytes:
        return from_text(payload) or b""

    def _restart(self) -> None:
        self._active = dict(self._flash)
        self._say(b"READY")

    def _tuning(self) -> tuple[bytes, ...]:
        return tuple(self._active[name] for name in (b"BAND", b"NETWORKID", b"PARAMETER"))

    def _say(self, text: bytes) -> None:
        self.write(b"+%b\r\n" % text)

    def _fail(self, code: int) -> None:
        self._say(b"ERR=%d" % code)

    def _on_command(self, line: bytes) -> None:
        if line == b"AT":
            self._say(b"OK")
        elif line == b"AT+RESET":
            self._say(b"RESET")
            self._restart()
        elif send := _SEND.fullmatch(line):
            self._on_send(int(send[1]), int(send[2]), send[3])
        elif (setting := _SETTING.fullmatch(line)) and setting[1] in _FACTORY:
            self._on_setting(setting[1], setting[2])
        else:
            self._fail(_UNKNOWN_COMMAND if line.startswith(b"AT") else _NOT_AT)

    def _on_setting(self, name: bytes, value: bytes | None) -> None:
        if value is None:
            self._say(b"%b=%b" % (name, self._active[name]))
        elif _is_valid(name, value):
            self._active[name] = value
            if name not in self._in_ram:
                self._flash[name] = value
                self.flash_writes += 1
            self._say(b"OK")
        else:
            self._fail(_UNKNOWN_COMMAND)

    def _on_send(self, destination: int, length: int, data: bytes) -> None:
        if self._sending:
            self._fail(_BUSY)
        elif length > MAX_DATA:
            self._fail(_TOO_LONG)
        elif length != len(data):
            self._fail(_WRONG_LENGTH)
        else:
            self._emit(Emission(self._tuning(), int(self._active[b"ADDRESS"]), destination, data))

    def _emit(self, emission: Emission) -> None:
        # With no air time, an early answer would let the host run ahead of the emission.
        early = self.answers_before_emission and not self.medium.instant

        def finish() -> None:
            self._sending = False
            self.medium.emit(self, emission)
            if not early:
                self._say(b"OK")

        if early:
            self._say(b"OK")
        self._sending = True
        factor, code, rate, preamble = map(int, self._active[b"PARAMETER"].split(b","))
        air = air_seconds(len(emission.payload), factor, _BANDWIDTHS[code], rate, preamble)
        self.medium.after(air, finish)


def _is_valid(name: bytes, value: bytes) -> bool:
    if name == b"PARAMETER":
        return _PARAMETERS.fullmatch(value) is not None
    return value.isdigit() and int(value) in _RANGES[name]
