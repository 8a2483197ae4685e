"""Rewrites node-vectors.txt. Run `python -m tests.agents.air.record_vectors`."""

from freshslot.agents.air import node_runner
from freshslot.agents.air.node import Node
from tests.agents.air.cell import AirCell
from tests.agents.air.test_vectors import VECTORS, WRAP, outputs

HEADER = """\
# What a node must do, step by step. The Python node and the C library both run this file.
# Numbers are decimal and bytes are hex, with - for none. Times are milliseconds modulo 2^32.
#
# case NAME
# start NOW BOOT CELL_KEY NODE_KEY NODE_ID, then the rest of NodeSettings in its order
# reading AGE SAMPLE     what the sensor gives from now on; AGE is - if it has no reading
# tick NOW = LISTENING DEADLINE REJECTED ACKNOWLEDGED CHANNEL PACKET     - - if nothing is sent
# receive NOW PACKET = LISTENING DEADLINE REJECTED ACKNOWLEDGED
"""
lines = []


class RecordedNode(Node):
    def __init__(self, settings, boot, sensor, now):
        def noted_sensor():
            sample, age = (reading := sensor()) or (b"", "-")
            lines.append(f"reading {age} {sample.hex() or '-'}")
            return reading

        super().__init__(settings, boot, noted_sensor, now)
        fields = [now % WRAP, boot, settings.cell_key.hex(), settings.node_key.hex(), *settings[2:]]
        lines.append(" ".join(map(str, ["start", *fields])))

    def tick(self, now):
        sent = super().tick(now)
        shown = f"{sent.channel} {sent.packet.hex()}" if sent else "- -"
        lines.append(f"tick {now % WRAP} = {outputs(self)} {shown}")
        return sent

    def receive(self, now, packet):
        super().receive(now, packet)
        lines.append(f"receive {now % WRAP} {packet.hex() or '-'} = {outputs(self)}")


def recorded(case, cell, **options):
    lines.append(f"case {case}")
    node_runner.Node = RecordedNode
    node = cell.boot_node("a", **options)
    node_runner.Node = Node
    return node


def losses_and_wrapping():
    cell = AirCell(loss=0.25, slot=6.0)
    cell.slot = 2**32 - 70
    recorded("crystal-losses-wrapping", cell, rate=1.0001, zero=WRAP / 1000 - 300)
    cell.run(130)


def watchdogs():
    for case, rate in (("watchdog-slow", 0.85), ("watchdog-fast", 1.15)):
        cell = AirCell(loss=0.1, slot=1.0, wait=20)
        node = recorded(case, cell, clock="watchdog", rate=rate)
        cell.run(70)
        node.set_rate(rate * 1.015)
        cell.run(60)


def several_channels():
    cell = AirCell(channels=6, loss=0.2, seed=2)
    recorded("several-channels", cell)
    cell.boot_node("b")
    cell.run(6)
    for sources in ([0] * 6, [1, 0, 1, 0], [1] * 5 + [0], [1, 1], [0, 0], [0, 1, 0]) * 2:
        cell.step(sources)
        cell.run(10)


def duty_cycle():
    cell = AirCell("rylr", "a", slot=0.5, loss=0.1, duty_cycle=0.01)
    assert not cell.plan.acknowledges_at_once
    recorded("acknowledgement-on-next-poll", cell)
    cell.run(60)


def readings():
    cell = AirCell(wait=2)
    ages = (0, 2047, 2048, 4097, 86_400_000, WRAP - 1)
    queue = [None, (b"", 0), *((bytes(range(4 * n + 4)), age) for n, age in enumerate(ages))]
    recorded("readings", cell, sensor=queue.pop)
    cell.audited = False
    cell.run_until(lambda: not queue)


def restarts():
    cell = AirCell(names="a", slot=0.5)
    recorded("gateway-restart-dismissal-backoff", cell)
    cell.run(15)
    cell.boot_gateway()
    cell.run(40)
    cell.change({1: "b"})
    cell.run(900)


def bad_packets():
    cell = AirCell(names="a")
    node = recorded("forged-damaged-replayed-late", cell).runner.node
    cell.run(25)
    now = round(1000 * cell.air.now)
    genuine = [packet for _, packet in cell.packets]
    for packet in [*genuine, b"", b"\x12", b"\x11" * 31, b"\xff" * 32]:
        node.receive(now, packet)
    held = []
    cell.drops = lambda name, packet: held.append(packet) or True
    cell.run_until(lambda: held)
    arrival = round(1000 * (cell.start - cell.plan.slot + cell.plan.lead))
    arrival += int.from_bytes(held[0][3:5])
    for place in range(len(held[0])):
        node.receive(arrival, bytes(byte ^ (at == place) for at, byte in enumerate(held[0])))
    node.receive(arrival + 500, held[0])
    node.receive(arrival, held[0])
    node.receive(arrival, held[0])
    node.tick(node.deadline - 1)
    node.tick(node.deadline + 50)


if __name__ == "__main__":
    for record in (
        losses_and_wrapping,
        watchdogs,
        several_channels,
        duty_cycle,
        readings,
        restarts,
        bad_packets,
    ):
        record()
    VECTORS.write_text(HEADER + "\n".join(lines) + "\n")
