"""Missed slots at 1,000 sources and 10 ms while the cell changes and the status page is read."""

import argparse
import shutil
import signal
import tempfile
import time
from pathlib import Path

from benchmarks.live import AGENTS, live_cell
from benchmarks.scenarios import CASES
from benchmarks.slot_clock import PERIOD, bare_loop
from freshslot.testbed.live.scrape import fetch_metrics

CASE = "fleet-1000"


def daemon(slots: int, changes: bool, pages: bool) -> tuple[int, int, float]:
    """The slots missed, the changes swapped in, and the 99th percentile of lateness."""
    flags = (f"--slots={slots}", f"--slot={PERIOD}s", "--log={folder}/log", "--hold=5s")
    with tempfile.TemporaryDirectory() as folder:
        scenario, sources = (
            Path(shutil.copy(CASES / f"{CASE}.{kind}", folder)) for kind in ("toml", "csv")
        )
        header, *rows = sources.read_text().splitlines(keepends=True)
        with live_cell(
            CASE, "adaptive", *flags, "--checkpoint={folder}/state", file=scenario
        ) as cell:
            for number in range(AGENTS):
                cell.start_agent(number)
            address, turn = cell.endpoints["metrics"].removesuffix("metrics"), 0
            while not cell.daemon.output():
                if changes:
                    # One source leaves, the one before comes back, and all the rest move up.
                    turn += 1
                    sources.write_text(header + "".join(rows[turn + 1 :] + rows[:turn]))
                    cell.daemon.process.send_signal(signal.SIGHUP)
                for path in ("", "status.json") * pages:
                    fetch_metrics(address + path)
                time.sleep(2)
            swapped, _ = cell.scrape("freshslot_reloads_total")
            summary = cell.summary()
    return summary["missed_slots"], int(swapped), summary["lateness_p99_seconds"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=3000)
    slots = parser.parse_args().slots
    print(f"| Loop | Changes | Missed of {slots:,} | Lateness, 99th percentile |")
    missed, lateness = bare_loop(slots)
    print(f"| bare timed loop | | {missed} | {lateness * 1e3:.2f} ms |", flush=True)
    for name, changes, pages in (
        ("daemon", False, False),
        ("with a change every 2 s", True, False),
        ("with the page and the JSON read every 2 s", False, True),
    ):
        missed, swapped, lateness = daemon(slots, changes, pages)
        print(f"| {name} | {swapped} | {missed} | {lateness * 1e3:.2f} ms |", flush=True)


if __name__ == "__main__":
    main()
