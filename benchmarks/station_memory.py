"""The resident memory of a daemon and an agent over 1,000,000 slots, as others come and go."""

import argparse
import time
from pathlib import Path

import msgpack
import zmq

from benchmarks.live import live_cell
from benchmarks.scenarios import reference_case
from freshslot.limits import MIB
from freshslot.outcomes import DELIVERED
from freshslot.protocol import wire

CASE = "fleet-20"
GRANTS_A_VISIT = 1000
TARGET_MIB = 1.0


def visit(context: zmq.Context, endpoint: str, names: list[str]) -> None:
    """Join, deliver samples for a while, send some junk, and vanish without a word."""
    with context.socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo = 0, 60_000
        socket.connect(endpoint)
        hello = [wire.HELLO, {"protocol": wire.PROTOCOL, "role": "source", "sources": names}]
        socket.send(msgpack.packb(hello))
        socket.send(b"junk")
        grants = 0
        while grants < GRANTS_A_VISIT:
            kind, *fields = msgpack.unpackb(socket.recv())
            if kind == wire.GRANT:
                slot, _, _, channels, sources = fields
                outcomes = bytes([DELIVERED]) * len(channels)
                samples = [(source, slot, b"%d" % slot) for source in set(sources)]
                socket.send(msgpack.packb([wire.REPORT, slot, outcomes, None, samples]))
                grants += 1
            elif kind in (wire.REFUSAL, wire.WHO):
                time.sleep(0.02)
                socket.send(msgpack.packb(hello))


def resident_mib(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0]) * 1024 / MIB


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=1_000_000)
    step = parser.parse_args().slots // 10
    flags = ("--lockstep", "--checkpoint={folder}/state", "--log={folder}/log", "--log-size=1")
    names, rows, visits = reference_case(CASE).names[1::2], [], 0
    print("| Slots | Agents that came and went | Daemon | Agent that stayed |")
    with live_cell(CASE, "adaptive", *flags) as cell, zmq.Context() as context:
        processes = cell.daemon.process, cell.start_agent(0, agents=2).process
        while len(rows) < 10:
            visit(context, cell.endpoints["agents"], names)
            visits += 1
            [slots] = cell.scrape("freshslot_slots_total")
            if slots >= step * (len(rows) + 1):
                rows.append(sizes := [resident_mib(process.pid) for process in processes])
                print(f"| {slots:,.0f} | {visits} | {sizes[0]:.1f} MiB | {sizes[1]:.1f} MiB |")
    growth = [last - first for first, last in zip(rows[0], rows[-1], strict=True)]
    print(
        f"Growth after the first tenth: daemon {growth[0]:.2f} MiB, agent {growth[1]:.2f} MiB; "
        f"target: under {TARGET_MIB:g} MiB"
    )


if __name__ == "__main__":
    main()
