import os
import socket
import subprocess
import sys
from functools import partial

import pytest

from freshslot.errors import FreshslotError, InputError
from freshslot.scenario.file import load_scenario
from freshslot.testbed.studies import workers
from freshslot.testbed.studies.region import find_region
from freshslot.testbed.studies.sweep import run_sweep
from tests.support import case

POLICIES = ["optimal", "solved", "adaptive", "lyapunov"]


@pytest.fixture(scope="module")
def address():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=True,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        yield cluster.scheduler_address


def sweep(seed=3, **where):
    budgets = [0.3, 0.5, 0.8]
    return run_sweep(
        case("pair"), "energy_budget", budgets, policies=POLICIES, slots=5000, seed=seed, **where
    )


def run(jobs, **where):
    with workers.open_workers(where.get("workers"), where.get("dask")) as run_jobs:
        return run_jobs(jobs, None)


def test_a_seed_gives_the_same_sweep_in_process_on_processes_and_on_dask(address):
    alone = sweep(workers=1)
    assert sweep(workers=2) == alone
    assert sweep(dask=address) == alone
    assert sweep(seed=4, workers=1).points != alone.points


def test_a_seed_gives_the_same_region_on_dask(address):
    region = partial(find_region, case("pair-lookahead"), points=3, slots=2000, seed=3)
    assert region(dask=address) == region(workers=1)


def test_jobs_leave_this_process(address):
    assert os.getpid() not in run([os.getpid] * 2, workers=2) + run([os.getpid], dask=address)


def test_bad_input_met_by_a_worker_reaches_the_caller(address, tmp_path):
    jobs = [partial(load_scenario, tmp_path / "absent.toml")] * 2
    for where in ({"workers": 2}, {"dask": address}):
        with pytest.raises(InputError, match=r"absent\.toml"):
            run(jobs, **where)


def test_a_worker_that_dies_is_one_line():
    with pytest.raises(FreshslotError, match="a worker process died"):
        run([partial(os._exit, 1)] * 2, workers=2)


def test_workers_end_when_their_parent_is_killed():
    script = """
import time
from freshslot.testbed.studies.workers import open_workers
def job():
    print("working", flush=True)
    time.sleep(200)
with open_workers(2, None) as run_jobs:
    run_jobs([job, job], None)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        assert b"working" in parent.stdout.readline()
        parent.kill()
        # The pipe ends only when every process that inherited it has gone.
        parent.communicate(timeout=100)


def test_a_cluster_with_another_version_is_refused(address, monkeypatch):
    monkeypatch.setattr(workers, "__version__", "0.0.1")
    with pytest.raises(FreshslotError, match=r"lacks freshslot 0\.0\.1"):
        run([os.getpid], dask=address)


def test_without_the_extra_the_message_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"freshslot\[dask\]"):
        sweep(dask="tcp://127.0.0.1:1")


def test_an_address_where_no_scheduler_listens_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(FreshslotError, match="no Dask scheduler answers"):
            sweep(dask=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


@pytest.mark.parametrize("text", ["", "bogus://127.0.0.1:1", "tcp://127.0.0.1:port"])
def test_a_malformed_address_is_bad_input(text):
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="give one such as"):
        sweep(dask=text)
