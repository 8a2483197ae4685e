"""A faulty cable between a driver and a radio, modelled or real."""

import time

import serial

from freshslot.testbed.devices.terminal import Terminal

_BYTE_SECONDS = 0.0005


class Tap:
    """The driver opens `path`. Change it through `loop.call`."""

    def __init__(self, loop, path, port, baud):
        self.loop = loop
        self.path = str(path)
        self.silent = False
        self.splitting = False
        self.corrupt_next = False
        self.greeting = b""
        """Comes before the radio's next output."""
        self.radio = serial.Serial(port, baud, stopbits=2, timeout=0)  # As an XBee S1 needs.
        self.terminal = Terminal(loop, path, self._from_driver)
        self._free_at = 0.0
        loop.watch(self.radio.fileno(), self._from_radio)

    def close(self):
        self.terminal.unplug()
        self.radio.close()

    def _from_driver(self, data):
        if not self.silent:
            self.radio.write(data)

    def _from_radio(self):
        data = bytearray(self.radio.read(4096))
        if self.silent or not data:
            return
        if self.corrupt_next:
            data[len(data) // 2] ^= 0x84
            self.corrupt_next = False
        data[:0], self.greeting = self.greeting, b""
        if not self.splitting:
            self.terminal.write(data)
            return
        for byte in data:
            self._free_at = max(self._free_at, time.monotonic()) + _BYTE_SECONDS
            self.loop.at(self._free_at, lambda byte=byte: self.terminal.write(bytes([byte])))
