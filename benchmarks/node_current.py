"""The C node in simavr: its size, and its mean current with about one reading a minute.

The policy is a fleet table, unless the argument is `joint` or `adaptive`.
"""

import sys
import tempfile
from pathlib import Path
from statistics import fmean

from freshslot import Table, simulate, solve_scenario
from freshslot.radios.battery import BatteryModel
from tests.agents.firmware.garden import GARDEN, Garden
from tests.agents.firmware.simulated_nodes import MILLIAMPERES

CRYSTAL_TARGET_MICROAMPERES = 20
SLOTS = 10_800


def measure(clock: str, policy: Table | str) -> float:
    """Print one clock's figures, and return the highest mean current of its nodes."""
    with tempfile.TemporaryDirectory() as folder, Garden(Path(folder), clock) as garden:
        summary, results = garden.run(policy, SLOTS)
        assert not garden.faults()
    nodes = results.values()
    print(f"\n{clock}: {max(n.flash for n in nodes)} B flash, {max(n.ram for n in nodes)} B RAM")
    for state in MILLIAMPERES:
        print(f"  {state:30} {fmean(node.microamperes[state] for node in nodes):6.2f} uA")
    totals = [sum(node.microamperes.values()) for node in nodes]
    for source, total in zip(summary.sources, totals, strict=True):
        print(f"  {source.name}: {total:.1f} uA, age {source.age:.2f}, energy {source.energy:.4f}")
    return max(totals)


def main(method: str = "fleet") -> None:
    policy = method if method == "adaptive" else solve_scenario(GARDEN, method=method)
    simulated = simulate(GARDEN, policy, 200_000).sources
    days = BatteryModel(GARDEN).planned_days([source.energy for source in simulated])[0]
    planned = 1000 * GARDEN.sources[0].battery_mah / days / 24
    print(f"simulate: age {fmean(each.age for each in simulated):.2f}, radio {planned:.1f} uA")
    highest = measure("crystal", policy)
    measure("watchdog", policy)
    print(f"\ncrystal: at most {highest:.1f} uA; the target is {CRYSTAL_TARGET_MICROAMPERES}")
    raise SystemExit(highest >= CRYSTAL_TARGET_MICROAMPERES)


if __name__ == "__main__":
    main(*sys.argv[1:])
