"""Real node images in simavr, on an air whose time is simulated."""

import bisect
import struct
import subprocess
from typing import NamedTuple

from freshslot.agents.node_project import write_firmware
from freshslot.agents.radios.nrf24 import pipe_address
from freshslot.radios.air_packets import Kind
from tests.agents.radios.firmware_board import AIR_HEADER, build_harness
from tests.support import require_tools

FLASH_LIMIT, RAM_LIMIT = 12 * 1024, 512
# By the data sheets, at 3 V and 8 MHz. The order is that of the harness's tally.
MILLIAMPERES = {
    "processor active": 3.4,
    "processor idle": 0.6,
    "processor in power-save": 0.0009,
    "processor in power-down": 0.0042,
    "radio powered down": 0.0009,
    "radio starting": 0.4,
    "radio in standby": 0.026,
    "radio in standby with CE high": 0.32,
    "radio listening": 13.1,
    "radio sending": 11.3,
}
_WAKE_CYCLES = {"crystal": 6, "watchdog": 16384}
_STEP_SECONDS = 0.001


class Memory(NamedTuple):
    flash: int
    static_ram: int


def memory_of(image):
    sizes = subprocess.check_output(["avr-size", image], text=True).splitlines()[1]
    text, data, bss = map(int, sizes.split()[:3])
    return Memory(text + data, data + bss)


def build_image(scenario, name, folder, clock, secret, edit=lambda folder: None):
    require_tools("make", "avr-gcc")
    write_firmware(scenario, name, folder, clock=clock, air_key=secret)
    edit(folder)
    subprocess.run(["make", "-s", "-C", folder, "CFLAGS=-Werror"], check=True, capture_output=True)
    return folder / "build" / "node.elf"


class NodeBoard:
    """Speaks the messages that simavr/node_harness.c describes. Times are seconds from its start.

    The processor runs at `speed` times 8 MHz, and the crystal or watchdog at `slow_speed` times
    its nominal rate.
    """

    def __init__(self, image, clock, speed=1.0, slow_speed=1.0):
        harness = build_harness("node_harness", "sleep_rules")
        arguments = map(str, (harness, image, 8e6 * speed, slow_speed, _WAKE_CYCLES[clock]))
        self._harness = subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.time = 0.0
        self.emissions, self.faults = [], set()

    def close(self):
        self._harness.communicate()
        assert self._harness.returncode == 0, "the firmware crashed"

    def run(self, until):
        self._ask(b"R", struct.pack("Q", int(1e6 * until) + 1))

    def hear(self, packet):
        self._ask(b"H", packet)

    def restart(self):
        self._ask(b"P")

    def tally(self):
        """The seconds in each state, and the most bytes of stack in use so far."""
        *microseconds, stack = struct.unpack(f"{len(MILLIAMPERES) + 1}Q", self._ask(b"T")["T"])
        return dict(zip(MILLIAMPERES, (each / 1e6 for each in microseconds), strict=True)), stack

    def _ask(self, tag, body=b""):
        self._harness.stdin.write(tag + bytes([len(body)]) + body)
        self._harness.stdin.flush()
        said = {}
        while "D" not in said:
            kind, length = self._harness.stdout.read(2)
            said[chr(kind)] = self._harness.stdout.read(length)
            if chr(kind) == "F":
                self.faults.add(said["F"].decode())
        self.time = struct.unpack("Q", said["D"])[0] / 1e6
        if "E" in said:
            self.emissions.append((self.time, said["E"]))
        return said


def microamperes(before, after):
    """The mean current of each state, between two tallies of seconds."""
    spent = {state: after[state] - before[state] for state in MILLIAMPERES}
    seconds = sum(spent.values()) / 2
    return {state: 1000 * MILLIAMPERES[state] * each / seconds for state, each in spent.items()}


class BoardAir:
    """A gateway's radio, behind a serial line that takes half of each packet's time.

    The boards run while the gateway waits on it. `reaches(name, packet)` makes the losses.
    """

    def __init__(self, plan, boards, reaches):
        self.now = 0.0
        self.sent_up = []
        self._plan, self._boards, self._reaches = plan, boards, reaches
        self._arrivals = []

    def clock(self):
        return self.now

    def send(self, packet, channel):
        half = self._serial_seconds(packet)
        self._run(self.now + half)
        for name, board in self._boards.items():
            # One that has run further ahead was deaf at this moment.
            if board.time < self.now + _STEP_SECONDS and self._reaches(name, packet):
                board.hear(self._header(channel) + packet)
        self._run(self.now + half)
        return True

    def receive(self, seconds):
        self._run(self.now + seconds, until_heard=True)
        heard = [packet for time, packet in self._arrivals if time <= self.now]
        del self._arrivals[: len(heard)]
        return heard

    def power(self, on):
        """A gateway's radio never sleeps."""

    def _serial_seconds(self, packet):
        return self._plan.traits(len(packet)).send_seconds / 2

    def _header(self, channel):
        radios = self._plan.radios
        frequency = radios.frequencies[channel % len(radios.frequencies)]
        return bytes([frequency]) + pipe_address(radios.settings)

    def _run(self, end, until_heard=False):
        while True:
            if until_heard and self._arrivals:
                end = min(end, self._arrivals[0][0])
            if self.now >= end:
                return
            slowest = min(board.time for board in self._boards.values())
            self.now = min(end, max(self.now, slowest) + _STEP_SECONDS)
            for name, board in self._boards.items():
                while board.time < self.now:
                    board.run(self.now)
                while board.emissions:
                    self._carry_up(name, *board.emissions.pop(0))

    def _carry_up(self, name, time, emission):
        header, packet = emission[:AIR_HEADER], emission[AIR_HEADER:]
        channel = packet[1] if packet[0] == Kind.ANSWER else 0
        assert header == self._header(channel), "a packet went to the wrong frequency or address"
        self.sent_up.append(packet)
        if self._reaches(name, packet):
            bisect.insort(self._arrivals, (time + self._serial_seconds(packet), packet))
