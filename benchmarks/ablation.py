"""`adaptive` with each of its mechanisms switched off in turn.

Give numbers, from 0, to try only those mechanisms. A compilation takes most of a minute,
so one copy of the package is made in which each can be switched off while it runs.
"""

import importlib
import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.best_scheduler import judge
from benchmarks.mechanisms import MECHANISMS, Trial
from benchmarks.random_cells import SEEDS, random_cell
from benchmarks.scenarios import worst_use
from freshslot.runtime.schedulers.adaptive import goals
from freshslot.runtime.simulator.run import simulate

ROOT = Path(__file__).parent.parent
PACKAGE = Path("freshslot/runtime/schedulers/adaptive")
RUNS = 12

# numba builds a contiguous array into the code as a constant, but reads any other where it lies.
_SWITCHES = f"import numpy as np\nOFF = np.zeros(({len(MECHANISMS)}, 2), dtype=bool)[:, 0]\n"


def with_switches(module: str, text: str) -> str:
    for number, each in enumerate(MECHANISMS):
        if each.module == module:
            if text.count(each.expression) != 1:
                raise ValueError(f"{module}.py must have `{each.expression}` once")
            switch = f"(({each.without}) if OFF[{number}] else ({each.expression}))"
            text = text.replace(each.expression, switch)
    return f"{text}\nfrom switches import OFF\n"


def run_in_a_copy(folder: Path) -> None:
    for part in ("freshslot", "benchmarks", "examples"):
        shutil.copytree(ROOT / part, folder / part, ignore=shutil.ignore_patterns("__pycache__"))
    for path in (folder / PACKAGE).glob("*.py"):
        path.write_text(with_switches(path.stem, path.read_text()))
    (folder / "switches.py").write_text(_SWITCHES)
    # Such code cannot be cached, which numba would warn of.
    environment = {**os.environ, "PYTHONPATH": str(folder), "PYTHONWARNINGS": "ignore"}
    command = [sys.executable, "-m", "benchmarks.ablation", *sys.argv[1:]]
    subprocess.run(command, cwd=folder, env=environment, check=True)


def switch_off(number: int | None) -> None:
    importlib.import_module("switches").OFF[:] = np.arange(len(MECHANISMS)) == number
    goals._place_knots.cache_clear()


def figures(trial: Trial) -> list[float]:
    """The means of the objective, and of the worst use of a tolerance and of a budget."""
    _, scenario, slots, warmup = trial
    runs = [simulate(scenario, "adaptive", slots, seed, warmup=warmup) for seed in range(RUNS)]
    return list(np.mean([(run.objective, *worst_use(scenario, run)) for run in runs], axis=0))


def failing_cells() -> int:
    """On the first, short run, in which a few fail by chance."""
    return sum(not judge(random_cell(seed), "adaptive").passes for seed in SEEDS)


def main(numbers: Sequence[int]) -> None:
    print(f"with every mechanism, {failing_cells()} of {len(SEEDS)} random cells fail")
    print("| Without | Cells that fail | Trial | Objective | Worst violations | Worst energy |")
    for number in numbers:
        mechanism = MECHANISMS[number]
        switch_off(None)
        whole = figures(mechanism.trial)
        switch_off(number)
        ablated = figures(mechanism.trial)
        change = f"{(ablated[0] - whole[0]) / abs(whole[0]):+.1%}" if whole[0] else "-"
        violations = f"{whole[1]:.2f} to {ablated[1]:.2f}" if whole[1] or ablated[1] else "-"
        energy = f"{whole[2]:.3f} to {ablated[2]:.3f}" if whole[2] else "-"
        row = mechanism.name, failing_cells(), mechanism.trial.name, change, violations, energy
        print(f"| {' | '.join(map(str, row))} |", flush=True)


if __name__ == "__main__":
    if importlib.util.find_spec("switches"):
        main(list(map(int, sys.argv[1:])) or range(len(MECHANISMS)))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            run_in_a_copy(Path(scratch))
