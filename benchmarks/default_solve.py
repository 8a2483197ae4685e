"""The default `solve` on awkward and bursty cells, and the joint method against the release."""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.scenarios import CASES, reference_case
from freshslot.formatting import number, percent
from freshslot.offline.solve import solve_scenario, warm_up
from freshslot.table.model import Table

AWKWARD = ("five", "five-one-channel", "weights-spread", "slow-violation-three")
BURSTY = ("burst-on-off", "burst-on-off-wide", "burst-soft", "burst-slow", "burst-pair")
BOUNDS = json.loads((CASES / "bounds.json").read_text())["cases"]

_TIME_JOINT = """
import sys, time
from freshslot import load_scenario, solve_scenario
solve_scenario(load_scenario(sys.argv[1]))
scenario, started = load_scenario(sys.argv[2]), time.process_time()
status = solve_scenario(scenario, method="joint").promise.status
print(time.process_time() - started, status)
"""


def timed(name: str) -> tuple[Table, float]:
    scenario = reference_case(name)
    warm_up(scenario)
    started = time.process_time()
    return solve_scenario(scenario), time.process_time() - started


def joint_seconds(checkout: Path) -> tuple[float, str]:
    """In a process of its own, which imports freshslot from `checkout`."""
    cases = (str(CASES.resolve() / f"{name}.toml") for name in ("pair", "five-one-channel"))
    path = os.pathsep.join([str(checkout.resolve()), os.environ.get("PYTHONPATH", "")])
    seconds, status = subprocess.check_output(
        [sys.executable, "-c", _TIME_JOINT, *cases],
        cwd=checkout,
        env={**os.environ, "PYTHONPATH": path},
        text=True,
    ).split()
    return float(seconds), status


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, help="a checkout of release 0.1.0 to compare with")
    release = parser.parse_args().release
    _, unit = timed("fleet-1000")
    print(f"fleet-1000 takes {unit:.2f} s")
    print(
        "| Case | Table | Gap | Against the fleet table (target: at most 0%) | Time (at most 5x) |"
    )
    for name in AWKWARD:
        table, seconds = timed(name)
        promise, fleet = table.promise, solve_scenario(table.scenario, method="fleet").promise
        gap, gain = percent(promise.gap, 2), percent(promise.objective / fleet.objective - 1, 2)
        print(f"| `{name}` | {promise.method} | {gap} | {gain} | {seconds / unit:.1f}x |")
    print("| Case | Age | Above the reference bound (target: 1.5%) | Time (one source: 2x) |")
    for name in BURSTY:
        table, seconds = timed(name)
        age = table.promise.objective
        above = percent(age / BOUNDS[name]["lower_bound"] - 1, 2)
        print(f"| `{name}` | {number(age)} | {above} | {seconds / unit:.2f}x |")
    if release is not None:
        now, then = joint_seconds(CASES.parent.parent), joint_seconds(release)
        print(f"five-one-channel by the joint method: {now[0]:.1f} s, {now[1]}")
        print(f"the release: {then[0]:.1f} s, {then[1]}; {then[0] / now[0]:.1f}x (target: 10x)")


if __name__ == "__main__":
    main()
