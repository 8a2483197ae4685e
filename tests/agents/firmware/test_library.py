"""The portable part of the C node, on the host under the sanitizers."""

import random
import re
import subprocess

import pytest

from freshslot.agents.air import tags
from freshslot.agents.air.node import Node
from freshslot.agents.air.node_settings import NodeSettings
from freshslot.radios.air_packets import DISMISS, GRANT, Order, Poll, Timetable, Welcome
from tests.agents.air.test_vectors import RFC_MESSAGE, VECTORS, WRAP, outputs
from tests.support import ROOT, require_tools

pytestmark = pytest.mark.slow

LIBRARY = ROOT / "agents" / "firmware" / "FreshslotNode" / "src"
PORTABLE = sorted(LIBRARY.glob("*.c"))
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Werror"]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    require_tools("gcc")
    program = tmp_path_factory.mktemp("library") / "vector_runner"
    sources = [LIBRARY / f"freshslot_{name}.c" for name in ("node", "timing", "packets", "cmac")]
    sources.append(ROOT / "tests" / "agents" / "firmware" / "vector_runner.c")
    checks = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    options = [*STRICT, *checks, "-DFRESHSLOT_MAX_PACKET=255", f"-I{LIBRARY}"]
    subprocess.run(["gcc", *options, *sources, "-o", program], check=True)
    return lambda lines: subprocess.check_output([program], input="\n".join(lines), text=True)


def assert_steps(run, lines):
    steps = [line for line in lines if line.startswith(("tick", "receive"))]
    for step, printed in zip(steps, run(lines).splitlines(), strict=True):
        assert printed == step.partition(" = ")[2], step


def test_tags_are_those_of_rfc_4493(run):
    key = "2b7e151628aed2a6abf7158809cf4f3c"
    lines = [f"cmac {key} {RFC_MESSAGE[:size].hex() or '-'} -" for size in (0, 16, 40, 64)]
    assert run(lines).split() == [
        "bb1d6929e95937287fa37d129b756746",
        "070a16b46b4d4144f79bdd9dd04a287c",
        "dfa66747de9ae63030ca32611497c827",
        "51f0bebf7e3b9d92fc49741779363cfe",
    ]


def test_tags_equal_those_of_cryptography_at_every_length(run):
    draw = random.Random(1).randbytes
    cases = [(draw(16), draw(size), draw(size % 11)) for size in range(256)]
    lines = ["cmac " + " ".join(part.hex() or "-" for part in case) for case in cases]
    assert run(lines).split() == [tags.cmac(key, body + rest).hex() for key, body, rest in cases]


def test_it_takes_every_step_of_the_python_nodes_vectors(run):
    assert_steps(run, VECTORS.read_text().splitlines())


class ErraticGateway:
    """Sends sound packets with any orders, near enough in time, and spoils some of them."""

    def __init__(self, chance, settings):
        self._chance, self._settings = chance, settings
        self._timetable = Timetable(chance.choice([900, 60_000, 3_600_000]), 30, 3, 0, 12)

    def packet_for(self, node):
        chance = self._chance
        packet = self._welcome(node) if node.phase.name == "JOIN" else self._poll(node)
        if chance.random() < 0.15:
            return (packet + b"x")[: chance.randrange(40)] + chance.randbytes(chance.randrange(2))
        return packet

    def _welcome(self, node):
        timetable = self._timetable._replace(acknowledgement_ms=self._chance.choice([0, 820]))
        welcome = Welcome(self._settings.node_id % 2**16, 1, 7, WRAP - 9, 40, timetable)
        return tags.with_tag(welcome.encode(), self._settings.node_key, node._nonce())

    def _poll(self, node):
        chance = self._chance
        values = [GRANT | chance.randrange(256), chance.randrange(2**15), 0x4002, 1] * 9 + [DISMISS]
        orders = tuple(Order(chance.randrange(1, 3), value) for value in chance.sample(values, 3))
        same = node.phase.name == "EXTRA"
        slot = node._slot if same else node._wake_slot
        offset_ms = chance.choice([node._offset_ms % 900 + 5, 825]) if same else 5
        poll = Poll(slot, offset_ms, chance.getrandbits(16), orders, chance.random() < 0.2)
        return tags.with_tag(poll.encode(), self._settings.cell_key, tags.poll_context(7, slot))


def erratic_steps(seed):
    chance = random.Random(seed)
    keys = chance.randbytes(16), chance.randbytes(16)
    clock = chance.choice([(150, 30), (200_000, 5_000)])
    settings = NodeSettings(*keys, chance.getrandbits(32), 20, 100, 200, 90_000, *clock)
    now, gateway = chance.getrandbits(32), ErraticGateway(chance, settings)
    reading = chance.randbytes(chance.randrange(1, 25)), chance.getrandbits(chance.randrange(32))
    node = Node(settings, seed, lambda: reading, now)
    yield f"start {now} {seed} {keys[0].hex()} {keys[1].hex()} {' '.join(map(str, settings[2:]))}"
    yield f"reading {reading[1]} {reading[0].hex()}"
    for _ in range(300):
        if node.listening and chance.random() < 0.7:
            now = max(now, (now + node.deadline) // 2)
            packet = gateway.packet_for(node)
            node.receive(now, packet)
            yield f"receive {now % WRAP} {packet.hex() or '-'} = {outputs(node)}"
        else:
            now = max(now, node.deadline + chance.choice([-1, 0, 0, 0, 1, 25]))
            sent = node.tick(now)
            shown = f"{sent.channel} {sent.packet.hex()}" if sent else "- -"
            yield f"tick {now % WRAP} = {outputs(node)} {shown}"


def test_it_does_as_the_python_node_under_an_erratic_gateway(run):
    lines = [line for seed in range(60) for line in erratic_steps(seed)]
    assert sum(line.startswith("tick") and " 14" in line[-80:] for line in lines) > 500
    assert_steps(run, lines)


def test_it_needs_no_c_library_and_no_floating_point_on_a_cortex_m0(tmp_path):
    require_tools("arm-none-eabi-gcc")
    options = [*STRICT, "-Wconversion", "-Os", "-mcpu=cortex-m0", "-mthumb", "-ffreestanding"]
    linked = tmp_path / "library.o"
    command = ["arm-none-eabi-gcc", *options, "-nostdlib", "-r", *PORTABLE, "-o", linked]
    subprocess.run(command, check=True)
    needed = subprocess.check_output(["arm-none-eabi-nm", "-uj", linked], text=True).split()
    wires_or_integer_arithmetic = re.compile(r"board_\w+|__aeabi_(lmul|u?[il]div(mod)?)")
    assert [name for name in needed if not wires_or_integer_arithmetic.fullmatch(name)] == []
