"""The time of a lockstep slot on 4 agents, against a bare pyzmq and msgpack round trip to 4."""

import argparse
import multiprocessing
import statistics
import time

import msgpack
import zmq

from benchmarks.live import AGENTS, live_cell, policies
from benchmarks.scenarios import reference_case
from freshslot.protocol import wire

# The slots of one run, and the most that one may cost in bare round trips.
CASES = {"fleet-20": (8_000, 1.5), "fleet-1000": (4_000, 3.0)}
_MORE = int(zmq.SNDMORE)


def bare_agent(endpoint: str) -> None:
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.connect(endpoint)
        socket.send(b"")
        while grant := msgpack.unpackb(socket.recv()):
            socket.send(msgpack.packb((wire.REPORT, grant[1], bytes(len(grant[4])), None, [])))


def bare_round_trip(case: str, slots: int) -> float:
    """Seconds to send each process a grant of the real size, and to read its report."""
    scenario = reference_case(case)
    channels = list(range(scenario.channels))
    sources = [channel * len(scenario.sources) // len(channels) for channel in channels]
    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        endpoint = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
        spawn = multiprocessing.get_context("spawn")
        processes = [spawn.Process(target=bare_agent, args=(endpoint,)) for _ in range(AGENTS)]
        for process in processes:
            process.start()
        shares = {
            socket.recv_multipart()[0]: (channels[first::AGENTS], sources[first::AGENTS])
            for first in range(AGENTS)
        }
        started = time.perf_counter()
        for slot in range(slots):
            for identity, share in shares.items():
                socket.send(identity, _MORE)
                socket.send(msgpack.packb((wire.GRANT, slot, started, started, *share)))
            for _ in shares:
                socket.recv()
                msgpack.unpackb(socket.recv())
        seconds = time.perf_counter() - started
        for identity in shares:
            socket.send_multipart([identity, msgpack.packb(None)])
        for process in processes:
            process.join()
    return seconds / slots


def lockstep_slot(case: str, policy: str, slots: int) -> float:
    """Seconds for a whole slot: the decision, the agents' emulated links and the accounts."""
    with live_cell(case, policy, "--lockstep", f"--slots={slots}", "--patience=60s") as cell:
        for number in range(AGENTS):
            cell.start_agent(number)
        summary = cell.summary()
    assert summary["unknown_outcomes"] == 0
    return float(summary["wall_seconds"]) / slots


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="the median of this many is given")
    rounds = parser.parse_args().rounds
    print("| Case | Policy | Slot | Bare round trip | Ratio | Target |")
    with policies(list(CASES)) as by_case:
        for case, (slots, target) in CASES.items():
            # A slot sends nothing to an agent with no channel in it; round robin spares few.
            by_case[case]["round-robin"] = "round-robin"
            times: dict[str, list[float]] = {name: [] for name in ("bare", *by_case[case])}
            for _ in range(rounds):
                times["bare"].append(bare_round_trip(case, slots))
                for name, policy in by_case[case].items():
                    times[name].append(lockstep_slot(case, policy, slots))
            bare = statistics.median(times.pop("bare"))
            for name, each in times.items():
                slot = statistics.median(each)
                print(
                    f"| {case} | {name} | {slot * 1e6:.0f} µs | {bare * 1e6:.0f} µs "
                    f"| {slot / bare:.2f} | {target:g} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
