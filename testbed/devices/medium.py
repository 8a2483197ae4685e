"""The air between device models, and what all the models have in common."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import NamedTuple

from freshslot.radios.traits import serial_seconds
from freshslot.scenario.radio_settings import RadioSettings
from freshslot.testbed.devices.loop import Action, Loop
from freshslot.testbed.devices.terminal import Terminal


class Emission(NamedTuple):
    tuning: Hashable
    """All that a receiver must share with the sender: frequency, network and modulation."""
    source: int
    destination: int
    payload: bytes


Reaches = Callable[["Device", "Device", bytes], bool]
"""Whether a packet gets from the first device to the second."""


class Medium:
    """Carries each emission to the devices tuned to it, if `arrives(payload, attempt)` says so.

    `reaches` can lose it for one device alone. In an `instant` medium nothing takes time.
    Emissions never collide, and no ACK is ever lost.
    """

    def __init__(
        self,
        loop: Loop,
        arrives: Callable[[bytes, int], bool],
        instant: bool,
        reaches: Reaches | None = None,
    ) -> None:
        self.loop = loop
        self.instant = instant
        self.devices: list[Device] = []
        self._arrives = arrives
        self._reaches = reaches

    def emit(self, sender: "Device", emission: Emission, attempt: int = 0) -> bool:
        """Whether any device took it."""
        sender.emissions += 1
        packet = sender.unwrap(emission.payload)
        if not self._arrives(packet, attempt):
            return False
        takers = [
            device
            for device in self.devices
            if device is not sender
            and not device.asleep
            and (self._reaches is None or self._reaches(sender, device, packet))
            and device.hear(emission)
        ]
        return bool(takers)

    def after(self, seconds: float, action: Action) -> None:
        if self.instant:
            action()
        else:
            self.loop.at(time.monotonic() + seconds, action)

    def close(self) -> None:
        for device in self.devices:
            device.close()


class _Wire:
    """One direction of a UART: bytes come out in order, after the time they take."""

    def __init__(self, medium: Medium, deliver: Callable[[bytes], None]) -> None:
        self._medium = medium
        self._deliver = deliver
        self._free_at = 0.0

    def carry(self, data: bytes, baud: int) -> None:
        if self._medium.instant:
            self._deliver(data)
        else:
            self._free_at = max(self._free_at, time.monotonic()) + serial_seconds(len(data), baud)
            self._medium.loop.at(self._free_at, lambda: self._deliver(data))


class Device(ABC):
    """A radio as its host sees it, behind a pseudo-terminal at `path`."""

    def __init__(self, medium: Medium, path: Path, settings: RadioSettings) -> None:
        self.medium = medium
        self.path = path
        self.baud = settings.baud
        self.emissions = 0
        self.flash_writes = 0
        self.terminal = Terminal(medium.loop, path, self._from_host)
        self._input = _Wire(medium, self.on_serial)
        self._output = _Wire(medium, self.terminal.write)
        medium.devices.append(self)

    @property
    def asleep(self) -> bool:
        """A device that sleeps is offered no emission."""
        return False

    @abstractmethod
    def on_serial(self, data: bytes) -> None: ...

    @abstractmethod
    def hear(self, emission: Emission) -> bool:
        """Take the emission if it is for this device, and say whether it was."""

    def unwrap(self, payload: bytes) -> bytes:
        """The packet that the driver was given, from what it made of it for the air."""
        return payload

    def write(self, data: bytes) -> None:
        self._output.carry(data, self.baud)

    def close(self) -> None:
        self.terminal.unplug()

    def _from_host(self, data: bytes) -> None:
        self._input.carry(data, self.baud)
