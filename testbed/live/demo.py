"""The scenario of `freshslot demo`, and a head start on what its first run must compile."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from freshslot.agents.emulated import EmulatedSender
from freshslot.figures import Promise, SourceFigures
from freshslot.runtime.cell import Cell
from freshslot.runtime.simulator.run import simulate
from freshslot.scenario.model import Scenario, Source
from freshslot.table.entries import NOBODY
from freshslot.table.joint import JointTable

DEMO = Scenario(
    channels=2,
    sources=(
        Source(name="pump", success=0.6, energy_budget=0.6, deadline=4, tolerance=0.04),
        Source(name="valve", success=0.8, energy_budget=0.4, deadline=5, tolerance=0.01),
        Source(name="tank", success=0.7, energy_budget=0.3, deadline=8, tolerance=0.01),
    ),
)


@contextmanager
def compiling_ahead() -> Iterator[Callable[[], None]]:
    """Compile the table's runtime on another core, while this process compiles the solver.

    It yields a function that waits until the daemon and the agents have nothing left to compile.
    """
    command = [sys.executable, "-m", __name__]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as helper:

        def wait() -> None:
            EmulatedSender(DEMO)  # Once, and not in each agent.
            assert helper.stdout is not None
            helper.stdout.readline()

        try:
            yield wait
        finally:
            helper.kill()


def _compile_runtime() -> None:
    """Every joint table runs the same machine code, so one that only idles will do."""
    unserved = tuple(SourceFigures(name, None, 1.0, 0.0) for name in DEMO.names)
    idle = JointTable(
        DEMO,
        Promise("approximate", "joint", 0.0, 0.0, unserved),
        max_age=(1,) * len(DEMO.sources),
        owners=np.full((1, DEMO.channels), NOBODY),
        choice=np.zeros(1, dtype=np.int64),
        mixes=np.zeros((0, 3), dtype=np.int64),
    )
    Cell(DEMO, idle).warm_up()
    print(flush=True)
    simulate(DEMO, idle, 1)  # For the verdict.


if __name__ == "__main__":
    _compile_runtime()
