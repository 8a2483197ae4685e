"""REYAX RYLR998 and RYLR896 LoRa modules. `+OK` is not delivery, so the receiver reports."""

from time import monotonic

from freshslot.agents.radios.interface import NOT_SENT, Fate, Radio, Sent
from freshslot.agents.radios.line import Conversation, RadioError, SerialLine
from freshslot.agents.radios.rylr_limits import FREE_PREAMBLE_NETWORK, check_settings, module_for
from freshslot.agents.radios.rylr_lines import (
    BANDWIDTH_CODES,
    MAX_PAYLOAD,
    Line,
    LineParser,
    air_seconds,
    from_text,
    to_text,
)
from freshslot.radios.traits import AIR_ADDRESS, RECEIVER_ADDRESS, Traits, serial_seconds
from freshslot.scenario.radio_settings import RadioSettings

_NETWORK = 6  # Both models accept it.
_EVERYONE = 0
# REYAX gives no time for waking. This allows for asking twice.
_WAKE_SECONDS = 0.04
_SEND_OVERHEAD = len("AT+SEND=65533,240,\r\n")
_RECEIVE_OVERHEAD = len("+RCV=65532,240,,-100,-10\r\n")
_RECEPTION_ERRORS = (b"11", b"12", b"19")
_REFUSALS = (b"1", b"2", b"3", b"4", b"5", b"13", b"17")


class Rylr(Radio):
    def __init__(self, line: SerialLine, settings: RadioSettings) -> None:
        super().__init__(line, settings)
        self._talk = Conversation(line, LineParser(), self._on_other)
        self._frequency = 0
        self._destination = RECEIVER_ADDRESS
        self._asleep = False
        # Another program may have set its power last.
        self._may_be_deaf = True

    @classmethod
    def traits(cls, settings: RadioSettings, size: int) -> Traits:
        check_settings(settings)
        length = len(to_text(bytes(size)))
        air = _air_allowance(settings, length)
        retuning = len("AT+BAND=915000000\r\n+OK\r\n") if settings.band_in_ram else 0
        characters = 2 * length + _SEND_OVERHEAD + _RECEIVE_OVERHEAD + retuning
        send = air + serial_seconds(characters, settings.baud)
        module = module_for(settings)
        return Traits(
            MAX_PAYLOAD,
            module.frequencies,
            915_000_000,
            air,
            send,
            broadcasts=True,
            wake_seconds=_WAKE_SECONDS,
            jitter_seconds=air - _air_by_formula(settings, length),
            currents=module.currents(settings.power),
        )

    def configure(self, address: int, frequency: int) -> str:
        settings = self.settings
        self._talk = Conversation(self.line, LineParser(), self._on_other)
        parameters = (
            f"{settings.spreading_factor},{BANDWIDTH_CODES[settings.bandwidth_khz]},"
            f"{settings.coding_rate},{settings.preamble}"
        )
        self._destination = _EVERYONE if address == AIR_ADDRESS else RECEIVER_ADDRESS
        # A node that has stopped leaves its module asleep.
        if self._wake_and_read_address(2 * _WAKE_SECONDS) != str(address):
            self._set("ADDRESS", address)
        self._talk.parser.damaged = False
        if settings.power is not None and self._query("CRFOP") != str(settings.power):
            # A RYLR998 stops receiving at this command, until it is given its parameters again.
            self._may_be_deaf = True
            self._set("CRFOP", settings.power)
        # In this order, the module never holds a preamble that its network forbids.
        network = _NETWORK if settings.network is None else settings.network
        if network == FREE_PREAMBLE_NETWORK:
            self._ensure("NETWORKID", network)
        if self._may_be_deaf or self._query("PARAMETER") != parameters:
            self._set("PARAMETER", parameters)
            self._may_be_deaf = False
        self._ensure("NETWORKID", network)
        self._ensure("BAND", frequency)
        self._frequency = frequency
        return f"{module_for(settings).name}, parameters {parameters}"

    def tune(self, frequency: int) -> None:
        if frequency != self._frequency:
            self.wake()
            self._set("BAND", frequency)
            self._frequency = frequency

    def send(self, payload: bytes) -> Sent:
        self.wake()
        text = to_text(payload)
        request = b"AT+SEND=%d,%d,%b\r\n" % (self._destination, len(text), text)
        air = _air_allowance(self.settings, len(text))
        due = serial_seconds(len(request), self.settings.baud) + air
        start = monotonic()
        reply = self._ask(request, "OK", due)
        if reply.name == "ERR":
            if reply.value in _REFUSALS:
                return NOT_SENT
            raise RadioError(f"the send ended in +ERR={reply.value.decode()}")
        # Some modules answer before the emission and some after it.
        self.line.wait_for_air(start + due - monotonic())
        return Sent(Fate.SENT)

    def poll(self, seconds: float = 0.0) -> None:
        self._talk.poll(seconds)

    def sync(self) -> None:
        if not self._asleep and self._query("BAND") != str(self._frequency):
            raise RadioError("the module has lost its settings")

    def sleep(self) -> None:
        if not self._asleep:
            self._set("MODE", 1)
            self._asleep = True

    def wake(self) -> None:
        if self._asleep:
            self.line.write(b"AT\r\n")
            self._wake_and_read_address(_WAKE_SECONDS / 2)

    def _wake_and_read_address(self, repeat_after: float) -> str:
        """Any input wakes the module, which may or may not obey it. So the query is repeated."""
        repeat_after += serial_seconds(len("AT+ADDRESS?\r\n+ADDRESS=65535\r\n"), self.settings.baud)
        reply = self._talk.ask(
            b"AT+ADDRESS?\r\n", lambda line: line.name == "ADDRESS", repeat_after=repeat_after
        )
        self._asleep = False
        return reply.value.decode().strip()

    def _ensure(self, name: str, value: int | str) -> None:
        """Setting may write flash, so a module that has the value already is left alone."""
        if self._query(name) != str(value):
            self._set(name, value)

    def _query(self, name: str) -> str:
        # The guide has `+NETWORK=` where modules say `+NETWORKID=`.
        return self._command(f"AT+{name}?", name.removesuffix("ID")).replace(" ", "")

    def _set(self, name: str, value: int | str) -> None:
        self._command(f"AT+{name}={value}", "OK")

    def _command(self, command: str, answer: str) -> str:
        reply = self._ask(f"{command}\r\n".encode(), answer)
        if reply.name == "ERR":
            raise RadioError(
                f"the module refused {command} with +ERR={reply.value.decode()}; "
                f"the settings are those of a {module_for(self.settings).name}"
            )
        return reply.value.decode()

    def _ask(self, request: bytes, answer: str, seconds: float = 0.0) -> Line:
        def is_answer(line: Line) -> bool:
            if line.name == "ERR":
                return line.value not in _RECEPTION_ERRORS
            return line.name.startswith(answer)

        return self._talk.ask(request, is_answer, seconds)

    def _on_other(self, line: Line) -> None:
        if line.name == "READY":
            raise RadioError("the module restarted")
        if line.name == "RCV":
            payload = from_text(line.value)
            if payload is None:
                self._talk.parser.damaged = True
            else:
                self.heard.append(payload)


def _air_allowance(settings: RadioSettings, length: int) -> float:
    """REYAX measured up to 1.06 times the formula below factor 10, and up to 1.9 times above."""
    return _air_by_formula(settings, length) * (1.1 if settings.spreading_factor < 10 else 2.0)


def _air_by_formula(settings: RadioSettings, length: int) -> float:
    return air_seconds(
        length,
        settings.spreading_factor,
        settings.bandwidth_khz,
        settings.coding_rate,
        settings.preamble,
    )
