from pathlib import Path

import pytest

from freshslot.agents.air.node import Node
from freshslot.agents.air.node_settings import NodeSettings
from freshslot.agents.air.tags import cmac

VECTORS = Path(__file__).with_name("node-vectors.txt")
WRAP = 2**32
RFC_MESSAGE = bytes.fromhex(
    "6bc1bee22e409f96e93d7e117393172aae2d8a571e03ac9c9eb76fac45af8e51"
    "30c81c46a35ce411e5fbc1191a0a52eff69f2445df4f9b17ad2b417be66c3710"
)


def outputs(node):
    return f"{node.listening:d} {node.deadline % WRAP} {node.rejected} {node.acknowledged}"


def unhex(text):
    return bytes.fromhex(text.strip("-"))


def test_the_node_takes_every_step_of_the_vectors():
    readings, steps = [None], 0
    for line in VECTORS.read_text().splitlines():
        given, _, expected = line.partition(" = ")
        verb, *fields = given.split()
        if verb == "start":
            now, boot = map(int, fields[:2])
            settings = NodeSettings(*map(unhex, fields[2:4]), *map(int, fields[4:]))
            node = Node(settings, boot, lambda: readings[-1], now)
        elif verb == "reading":
            readings.append(None if fields[0] == "-" else (unhex(fields[1]), int(fields[0])))
        elif verb in ("tick", "receive"):
            now += (int(fields[0]) - now + WRAP // 2) % WRAP - WRAP // 2
            steps += 1
            if verb == "receive":
                node.receive(now, unhex(fields[1]))
                assert outputs(node) == expected, line
            else:
                sent = node.tick(now)
                shown = f"{sent.channel} {sent.packet.hex()}" if sent else "- -"
                assert f"{outputs(node)} {shown}" == expected, line
    assert steps > 500


@pytest.mark.parametrize(
    ("length", "tag"),
    [
        (0, "bb1d6929e95937287fa37d129b756746"),
        (16, "070a16b46b4d4144f79bdd9dd04a287c"),
        (40, "dfa66747de9ae63030ca32611497c827"),
        (64, "51f0bebf7e3b9d92fc49741779363cfe"),
    ],
)
def test_tags_are_those_of_rfc_4493(length, tag):
    key = bytes.fromhex("2b7e151628aed2a6abf7158809cf4f3c")
    assert cmac(key, RFC_MESSAGE[:length]).hex() == tag
