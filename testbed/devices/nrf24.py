"""A model of the bridge with its nRF24L01+. Tests hold it to what the firmware does in simavr."""

from pathlib import Path

from freshslot.agents.radios.bridge_frames import (
    MAX_PAYLOAD,
    VERSION,
    Frame,
    FrameParser,
    Kind,
    Role,
    Status,
)
from freshslot.agents.radios.nrf24 import CHANNELS, POWER_LEVELS, air_seconds
from freshslot.scenario.radio_settings import RadioSettings
from freshslot.testbed.devices.medium import Device, Emission, Medium

_SETTLING_AND_ACK_SECONDS = 0.00034
_CONFIGURE_LENGTH = 8


class Nrf24Model(Device):
    def __init__(self, medium: Medium, path: Path, settings: RadioSettings) -> None:
        super().__init__(medium, path, settings)
        self._parser = FrameParser()
        self._restart()

    def on_serial(self, data: bytes) -> None:
        for request in self._parser.feed(data):
            if request.kind == Kind.CONFIGURE:
                self._reply(request, self._configure(request.body), VERSION)
            elif request.kind == Kind.SEND:
                self._send(request)
            elif request.kind == Kind.SYNC:
                self._reply(request, Status.OK if self._address else Status.NOT_CONFIGURED)
            elif request.kind in (Kind.SLEEP, Kind.LISTEN):
                self._reply(request, self._sleep_or_listen(request))
            elif request.kind == Kind.RESTART:
                self._restart()
            else:
                self._reply(request, Status.BAD_REQUEST)

    @property
    def asleep(self) -> bool:
        return self._asleep

    def hear(self, emission: Emission) -> bool:
        if self._role == Role.SENDER or emission.tuning != (self._channel, self._address):
            return False
        self.write(Frame(Kind.PACKET, 0, emission.payload).encode())
        return True

    def _restart(self) -> None:
        self._address = b""
        self._role, self._channel, self._asleep = Role.SENDER, 0, False
        self.write(Frame(Kind.READY, 0, bytes([VERSION])).encode())

    def _configure(self, body: bytes) -> Status:
        if len(body) != _CONFIGURE_LENGTH:
            return Status.BAD_REQUEST
        role, channel, power = body[:3]
        if role > Role.AIR or channel not in CHANNELS or power >= len(POWER_LEVELS):
            return Status.BAD_REQUEST
        self._address = body[3:]
        self._role, self._channel, self._asleep = Role(role), channel, False
        return Status.OK

    def _sleep_or_listen(self, request: Frame) -> Status:
        listens = request.kind == Kind.LISTEN
        if listens and (len(request.body) != 1 or request.body[0] not in CHANNELS):
            return Status.BAD_REQUEST
        if not self._address:
            return Status.NOT_CONFIGURED
        self._asleep = not listens
        if listens:
            self._channel = request.body[0]
        return Status.OK

    def _send(self, request: Frame) -> None:
        payload = request.body[1:]

        def finish() -> None:
            self._channel = request.body[0]
            taken = self.medium.emit(self, Emission((self._channel, self._address), 0, 0, payload))
            self._reply(request, Status.OK if taken or self._role == Role.AIR else Status.NO_ACK, 1)

        fits = 0 < len(payload) <= MAX_PAYLOAD
        may_send = self._role != Role.RECEIVER and not self._asleep
        if not fits or request.body[0] not in CHANNELS or not may_send:
            self._reply(request, Status.BAD_REQUEST)
        elif not self._address:
            self._reply(request, Status.NOT_CONFIGURED)
        else:
            self.medium.after(air_seconds(len(payload)) + _SETTLING_AND_ACK_SECONDS, finish)

    def _reply(self, request: Frame, status: Status, value: int = 0) -> None:
        self.write(Frame(Kind.REPLY, request.sequence, bytes([status, value])).encode())
