"""The real bridge firmware in simavr, as a device on the medium."""

import functools
import subprocess
import tempfile
from pathlib import Path

from freshslot.testbed.devices.medium import Device, Emission
from tests.support import ROOT, require_tools

AIR_HEADER = 6


@functools.cache
def scratch():
    """A folder that is kept until exit."""
    require_tools("make", "gcc", "avr-gcc", "simavr", "/usr/include/simavr/sim_avr.h")
    return tempfile.TemporaryDirectory()


@functools.cache
def build_harness(name, *more):
    program = Path(scratch().name, name)
    sources = [Path(__file__).parent / "simavr" / f"{each}.c" for each in (name, "chip", *more)]
    flags = ["-O2", "-Wall", "-Werror", "-lsimavr", "-o", program]
    subprocess.run(["gcc", *sources, *flags], check=True)
    return program


@functools.cache
def build_bridge():
    firmware = ROOT / "agents" / "firmware"
    subprocess.run(["make", "-s", "-C", firmware, f"BUILD={scratch().name}"], check=True)
    return Path(scratch().name, "bridge.elf")


class FirmwareBoard(Device):
    """Speaks the messages that simavr/bridge_harness.c describes."""

    def __init__(self, medium, path, settings):
        command = [build_harness("bridge_harness"), build_bridge()]
        super().__init__(medium, path, settings)
        self._harness = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self._run_until_done()

    def close(self):
        super().close()
        self._harness.communicate()
        assert self._harness.returncode == 0, "the firmware crashed"

    def on_serial(self, data):
        for start in range(0, len(data), 255):
            self.tell(b"S", data[start : start + 255])

    def hear(self, emission):
        channel, address = emission.tuning
        return self.tell(b"H", bytes([channel]) + address + emission.payload)

    def tell(self, tag, body=b""):
        self._put(tag + bytes([len(body)]) + body)
        return self._run_until_done()

    def _put(self, data):
        self._harness.stdin.write(data)
        self._harness.stdin.flush()

    def _run_until_done(self):
        output = b""
        while True:
            tag, length = self._harness.stdout.read(2)
            body = self._harness.stdout.read(length)
            if tag == ord("S"):
                output += body
            elif tag == ord("E"):
                emission = Emission((body[0], body[1:AIR_HEADER]), 0, 0, body[AIR_HEADER:])
                self._put(bytes([self.medium.emit(self, emission)]))
            else:
                self.write(output)
                return bool(body[0])
