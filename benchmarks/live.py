"""A daemon and its agents as processes, for the benchmarks of the base station."""

import json
import re
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.scenarios import CASES, reference_case
from freshslot.offline.solve import solve_scenario
from freshslot.table.file import save_table
from freshslot.testbed.live.processes import Child, Children
from freshslot.testbed.live.scrape import fetch_metrics

AGENTS = 4


@dataclass(frozen=True)
class LiveCell:
    case: str
    children: Children
    daemon: Child
    endpoints: dict[str, str]

    def start_agent(self, number: int, agents: int = AGENTS) -> Child:
        names = reference_case(self.case).names[number::agents]
        arguments = ["agent", str(CASES / f"{self.case}.toml"), *(f"--source={n}" for n in names)]
        return self.children.start("an agent", [*arguments, "--connect", self.endpoints["agents"]])

    def scrape(self, metric: str) -> list[float]:
        """Its one value, or one for each source."""
        page = fetch_metrics(self.endpoints["metrics"])
        return [float(value) for value in re.findall(rf"^{metric}\b.* (\S+)$", page, re.M)]

    def summary(self) -> dict[str, Any]:
        """Waits for the run to end."""
        self.daemon.process.wait()
        self.daemon.check()
        summary: dict[str, Any] = json.loads(self.daemon.output())
        return summary


@contextmanager
def live_cell(case: str, policy: str, *flags: str, file: Path | None = None) -> Iterator[LiveCell]:
    """The daemon, listening, with no agents yet. `{folder}` in a flag is a scratch folder.

    `file` is a copy of the case for the daemon to read.
    """
    with tempfile.TemporaryDirectory() as folder, Children(Path(folder)) as children:
        ready = Path(folder, "ready")
        arguments = [
            *(
                "run",
                str(file or CASES / f"{case}.toml"),
                f"--policy={policy}",
                f"--announce={ready}",
            ),
            *("--bind=tcp://127.0.0.1:*", "--feed=tcp://127.0.0.1:*", "--metrics=127.0.0.1:0"),
            *("--wait=300s", "--json", *(flag.format(folder=folder) for flag in flags)),
        ]
        daemon = children.start("the daemon", arguments)
        while not ready.exists():
            daemon.check()
            time.sleep(0.05)
        yield LiveCell(case, children, daemon, json.loads(ready.read_text()))


@contextmanager
def policies(cases: Sequence[str]) -> Iterator[dict[str, dict[str, str]]]:
    """For each case, the --policy of `adaptive` and of its solved table."""
    with tempfile.TemporaryDirectory() as folder:
        for case in cases:
            save_table(
                solve_scenario(reference_case(case), estimate_slots=1000), Path(folder, case)
            )
        yield {case: {"adaptive": "adaptive", "table": f"{folder}/{case}"} for case in cases}
