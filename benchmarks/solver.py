"""The joint solver: its speed against the plain LP and Storm, and its growth to five sources."""

import argparse
import json
import math
import resource
import statistics
import time
from importlib.util import find_spec

from benchmarks.scenarios import CASES, reference_case
from benchmarks.solver_peers import PEERS, time_peer
from freshslot.offline.exact.problem import formulate
from freshslot.offline.exact.solve import solve, warm_up
from freshslot.table.file import encode_table

SPEED_TARGETS = {"three-large": 20, "four-small": 100}
REPEATS = {"three-small": 5, "three-large": 5, "four-small": 5, "four-large": 5, "five": 1}
EXPECTED = json.loads((CASES / "expected.json").read_text())["cases"]


def time_case(name: str) -> tuple[float, int]:
    """Print the case's row, and return its median CPU seconds and its state-action pairs."""
    scenario, runs = reference_case(name), []
    for _ in range(REPEATS[name]):
        started = time.process_time()
        table = solve(scenario)
        runs.append(time.process_time() - started)
    seconds, pairs = statistics.median(runs), len(table.choice) * len(formulate(scenario).actions)
    error = abs(table.promise.objective / EXPECTED[name]["objective"] - 1)
    size = len(encode_table(table)) / 1000
    print(f"| `{name}` | {pairs:,} | {seconds:.2f} s | {error:.0e} | {size:.1f} KB |", flush=True)
    return seconds, pairs


def compare(name: str, seconds: float, limit: float) -> None:
    fastest, finished = math.inf, False
    for peer in PEERS:
        if peer == "Storm" and not find_spec("stormpy"):
            print("  Storm: not installed; pip install -e '.[bench]'")
            continue
        # A peer that is slower than another cannot change the ratio.
        timing = time_peer(peer, CASES / f"{name}.toml", min(limit, 2 * fastest))
        if timing.objective is not None:
            print(f"  {peer}: {timing.objective:.6f} in {timing.seconds:.1f} s", flush=True)
        else:
            ending = "failed" if timing.failed else f"stopped at {timing.seconds:.1f} s"
            print(f"  {peer}: {ending}", flush=True)
        if timing.seconds < fastest:
            fastest, finished = timing.seconds, timing.objective is not None
    ratio = f"{'' if finished else 'over '}{fastest / seconds:.0f}x"
    print(f"  {ratio} the fastest peer (target: {SPEED_TARGETS[name]}x)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=45, help="CPU seconds for each peer")
    limit = parser.parse_args().limit
    warm_up()
    print("| Case | State-action pairs | Time | Error (target: 1e-5) | Table |")
    figures = {name: time_case(name) for name in REPEATS}
    five, four = (seconds / pairs for seconds, pairs in (figures["five"], figures["four-large"]))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"five: {five / four:.1f}x the time a pair of four-large (target: at most 3x)")
    print(f"five: {peak:.0f} MiB at the peak, for the whole process (target: at most 1 GB)")
    for name in SPEED_TARGETS:
        print(f"{name}:")
        compare(name, figures[name][0], limit)


if __name__ == "__main__":
    main()
