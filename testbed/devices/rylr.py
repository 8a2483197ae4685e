"""A model of a REYAX RYLR998 or, if the settings are for one, a RYLR896."""

import re
from pathlib import Path

from freshslot.agents.radios.rylr_limits import FREE_PREAMBLE_NETWORK, RYLR896, module_for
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
_FACTORY_896 = {b"NETWORKID": b"0", b"PARAMETER": b"12,7,1,4", b"CRFOP": b"15"}
_WAKE_SECONDS = 0.005
_BANDWIDTHS = {code: kilohertz for kilohertz, code in BANDWIDTH_CODES.items()}
_SEND = re.compile(rb"AT\+SEND=(\d{1,5}),(\d{1,3}),(.*)", re.DOTALL)
_SETTING = re.compile(rb"AT\+([A-Z]+)(?:\?|=([\d,]{1,20}))")
_PARAMETERS = re.compile(rb"([7-9]|1[0-2]),([7-9]),[1-4],([4-9]|1\d|2[0-4])")
_NOT_AT, _UNKNOWN_COMMAND, _WRONG_LENGTH, _TOO_LONG, _BUSY, _BAD_PREAMBLE = 2, 4, 5, 13, 17, 18


class RylrModel(Device):
    """What REYAX does not document is taken at its worst, or left as a setting."""

    answers_before_emission = True

    def __init__(self, medium: Medium, path: Path, settings: RadioSettings) -> None:
        super().__init__(medium, path, settings)
        self._in_ram = {b"BAND"} if settings.band_in_ram else set()
        self._module = module_for(settings)
        self._flash = _FACTORY | (_FACTORY_896 if self._module is RYLR896 else {})
        self._text = b""
        self._sending = False
        self._restart()

    def on_serial(self, data: bytes) -> None:
        *lines, self._text = (self._text[-2 * MAX_DATA :] + data).split(b"\r\n")
        for line in lines:
            self._on_command(line)

    @property
    def asleep(self) -> bool:
        return self._asleep

    def hear(self, emission: Emission) -> bool:
        mine = (0, int(self._active[b"ADDRESS"]))
        if self._sending or self._deaf:
            return False
        if emission.tuning != self._tuning() or emission.destination not in mine:
            return False
        data = emission.payload
        self._say(b"RCV=%d,%d,%b,-61,9" % (emission.source, len(data), data))
        return True

    def unwrap(self, payload: bytes) -> bytes:
        return from_text(payload) or b""

    def _restart(self) -> None:
        self._active = dict(self._flash)
        self._deaf = self._asleep = False
        self._say(b"READY")

    def _wake(self) -> None:
        self._asleep = False

    def _tuning(self) -> tuple[bytes, ...]:
        return tuple(self._active[name] for name in (b"BAND", b"NETWORKID", b"PARAMETER"))

    def _say(self, text: bytes) -> None:
        self.write(b"+%b\r\n" % text)

    def _fail(self, code: int) -> None:
        self._say(b"ERR=%d" % code)

    def _on_command(self, line: bytes) -> None:
        if self._asleep:
            # The command that wakes it is lost, and so are those that come while it wakes.
            self.medium.after(_WAKE_SECONDS, self._wake)
        elif line in (b"AT", b"AT+MODE=0", b"AT+MODE=1"):
            self._asleep = line == b"AT+MODE=1"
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
        elif error := self._objection(name, value):
            self._fail(error)
        else:
            self._active[name] = value
            self._deaf = name == b"CRFOP" or (self._deaf and name != b"PARAMETER")
            if name not in self._in_ram:
                self._flash[name] = value
                self.flash_writes += 1
            self._say(b"OK")

    def _objection(self, name: bytes, value: bytes) -> int | None:
        """The error code with which the module refuses a setting."""
        module = self._module
        if name == b"PARAMETER":
            match = _PARAMETERS.fullmatch(value)
            if not match or int(match[1]) > module.highest_factor[_BANDWIDTHS[int(match[2])]]:
                return _UNKNOWN_COMMAND
        else:
            valid = {
                b"ADDRESS": range(0x10000),
                b"NETWORKID": module.networks,
                b"BAND": module.frequencies,
                b"CRFOP": range(module.full_power + 1),
            }
            if not value.isdigit() or int(value) not in valid[name]:
                return _UNKNOWN_COMMAND
        after = self._active | {name: value}
        preamble = int(after[b"PARAMETER"].split(b",")[-1])
        if module is RYLR896:
            return None if preamble <= 7 else _UNKNOWN_COMMAND
        is_free = int(after[b"NETWORKID"]) == FREE_PREAMBLE_NETWORK
        return None if is_free or preamble == 12 else _BAD_PREAMBLE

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
            self._sending = self._deaf = False
            self.medium.emit(self, emission)
            if not early:
                self._say(b"OK")

        if early:
            self._say(b"OK")
        self._sending = True
        factor, code, rate, preamble = map(int, self._active[b"PARAMETER"].split(b","))
        air = air_seconds(len(emission.payload), factor, _BANDWIDTHS[code], rate, preamble)
        self.medium.after(air, finish)
