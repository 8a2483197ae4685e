"""Exported C: flash, RAM and the cost of a slot, on a simulated AVR and Cortex-M0."""

import tempfile
from pathlib import Path

import numpy as np

from freshslot.offline.export.c_sources import export_c
from tests.offline.export.script import Script
from tests.offline.export.tables import table
from tests.offline.export.targets import DECIDING, SETTLING, Avr, CortexM0, Run, Target

FLASH_TARGET = 10_000
SLOTS = {
    "pair": 500,
    "three-large": 500,
    "fleet-20": 200,
    "fleet-slow": 200,
    "fleet-80": 40,
    "fleet-1000": 4,
}
AVRS = {
    "pair": Avr(),
    "three-large": Avr(),
    "fleet-20": Avr(),
    "fleet-slow": Avr(),
    "fleet-80": Avr("atmega1284p"),
}


def mean_and_worst(run: Run, part: int) -> str:
    costs = np.array([cost for mark, cost, _ in run.costs if mark == part])
    return f"{costs.mean():,.0f} ({costs.max():,})"


def measure(name: str, label: str, target: Target, folder: Path) -> int:
    """Print one row, and return its bytes of flash."""
    script = Script(table(name))
    script.play(SLOTS[name])
    written = export_c(table(name), folder, "cell")
    flash, _ = target.sizes(target.library(folder))
    run = target.run(folder, script.orders, timed=True)
    script.check(run)
    print(
        f"| `{name}` | {label} | {flash:,} | {written.state_bytes:,} "
        f"| {max(stack for _, _, stack in run.costs)} "
        f"| {mean_and_worst(run, DECIDING)} | {mean_and_worst(run, SETTLING)} |"
    )
    return flash


def main(folder: Path) -> None:
    print("Bytes; then the mean (worst) of cycles on AVR, and of instructions on Cortex-M0")
    print("| Table | Target | Flash | State | Stack | `decide` | `settle` |")
    on_avr = {name: measure(name, avr.mcu, avr, folder) for name, avr in AVRS.items()}
    on_arm = {name: measure(name, "cortex-m0", CortexM0(), folder) for name in SLOTS}
    print(
        f"three-large, code included: {on_avr['three-large']:,} bytes of flash on AVR and "
        f"{on_arm['three-large']:,} on Cortex-M0 (target: at most {FLASH_TARGET:,})"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
