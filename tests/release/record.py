"""Writes the binary samples, surface.json and values.json: `python -m tests.release.record`.

They were recorded from release 0.1.0, commit 0dba66e. Run this only on a release: recording again
to make a test pass drops the promise that the test holds.
"""

import json
from contextlib import chdir
from tempfile import TemporaryDirectory

from tests.release import driving
from tests.release.surface import PARTS
from tests.release.uses import USES


def write_samples():
    for pattern in ("*.fst", "*.log*", "*.ckpt*"):
        for path in driving.SAMPLES.glob(pattern):
            path.unlink()
    driving.call("solve cell.toml --method joint -o joint.fst")
    driving.call("solve fleet.toml --method fleet --estimate-slots 20000 -o fleet.fst")
    for line in (
        "cell.toml --policy joint.fst --slots 500 --log table.log",
        "fleet-failing.toml --policy fleet.fst --slots 4000 --log fleet.log",
        "cell-failing.toml --policy adaptive --slots 4000 --log adaptive.log",
    ):
        # Not `testbed`, whose logs name a temporary copy of the table.
        with driving.daemon(f"{line} --seed 1") as (process, endpoints):
            driving.spawn(f"agent {line.split()[0]} --seed 1 --connect {endpoints['agents']}")
            driving.finish(process)
    for policy, checkpoint in (("adaptive", "adaptive.ckpt"), ("joint.fst", "table.ckpt")):
        line = f"cell.toml --policy {policy} --slots 500 --checkpoint {checkpoint}"
        with driving.daemon(line) as (process, endpoints):
            driving.serve_cell(endpoints)
            driving.finish(process)
    (driving.SAMPLES / "endpoints.json").unlink()


def record(name, jobs, settle):
    found = {}
    for title, job in jobs.items():
        print(title, flush=True)
        with TemporaryDirectory() as folder, driving.among_samples(folder):
            found[title] = settle(job())
    (driving.HERE / f"{name}.json").write_text(json.dumps(found, indent=1) + "\n")


if __name__ == "__main__":
    with chdir(driving.SAMPLES):
        write_samples()
    record("values", USES, dict)
    record("surface", PARTS, lambda facts: sorted(set(facts)))
