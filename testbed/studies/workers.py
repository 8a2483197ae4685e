"""Runs independent jobs on local processes or on a Dask cluster."""

import logging
import os
import pkgutil
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import joblib

from freshslot import __version__
from freshslot.errors import FreshslotError, InputError

Job = Callable[[], Any]
"""It carries its own seed, as it may run anywhere."""
RunJobs = Callable[[Sequence[Job], Callable[[float], None] | None], list[Any]]
"""Takes the jobs and a function to tell the share done. Returns their results, in order."""

_CONNECT_SECONDS = 10
_WATCH_SECONDS = 0.5
_EXAMPLE = "give one such as tcp://127.0.0.1:8786"
_log = logging.getLogger(__name__)


@contextmanager
def open_workers(workers: int | None, dask: str | None) -> Iterator[RunJobs]:
    """`workers` local processes, by default one a core, or the Dask scheduler at `dask`."""
    if dask is not None and workers is not None:
        raise InputError("workers are local processes, and a Dask cluster has its own; give one")
    if dask is None:
        yield partial(_gather, partial(_locally, workers or joblib.cpu_count()))
        return
    with _connect(dask) as client:
        _check_cluster(client, dask)
        yield partial(_gather, partial(_on_cluster, client, dask))


def _gather(
    run: Callable[[Sequence[Job]], Iterator[Any]],
    jobs: Sequence[Job],
    progress: Callable[[float], None] | None,
) -> list[Any]:
    results = []
    for result in run([partial(_with_plain_errors, job) for job in jobs]):
        results.append(result)
        if progress:
            progress(len(results) / len(jobs))
    return results


def _with_plain_errors(job: Job) -> Any:
    try:
        return job()
    except InputError as error:
        # A subclass with arguments of its own could not be rebuilt in the parent.
        raise InputError(str(error)) from error


def _locally(workers: int, jobs: Sequence[Job]) -> Iterator[Any]:
    count = max(1, min(workers, len(jobs)))
    pool = joblib.Parallel(
        count, return_as="generator", batch_size=1, initializer=_follow, initargs=(os.getpid(),)
    )
    try:
        yield from pool(joblib.delayed(job)() for job in jobs)
    except joblib.externals.loky.BrokenProcessPool as error:
        raise FreshslotError(
            "a worker process died, perhaps for want of memory; use fewer workers"
        ) from error


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, which stops the workers quietly, and never outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "Dask is not installed; install the extra `freshslot[dask]`, "
            "or leave the address out to use local processes"
        ) from error
    if not address.strip():
        raise InputError(f"the Dask address is empty; {_EXAMPLE}")
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"{address}: not a Dask address ({error}); {_EXAMPLE}") from error
    except OSError as error:
        raise FreshslotError(f"{address}: no Dask scheduler answers there ({error})") from error


def _check_cluster(client: Any, address: str) -> None:
    """Other code would give other figures for the same seed. The scheduler unpacks jobs too."""
    probe = (pkgutil.resolve_name, "freshslot:__version__")
    try:
        found = {"scheduler": client.run_on_scheduler(*probe), **client.run(*probe)}
    except ImportError:
        found = {}
    if set(found.values()) != {__version__}:
        raise FreshslotError(
            f"{address}: part of this Dask cluster lacks freshslot {__version__}; "
            "install that version for its scheduler and every worker"
        )
    if len(found) == 1:
        _log.warning("%s: this Dask cluster has no worker yet; waiting for one", address)


def _on_cluster(client: Any, address: str, jobs: Sequence[Job]) -> Iterator[Any]:
    import distributed

    try:
        for future in [client.submit(job, pure=False) for job in jobs]:
            yield future.result()
    except (distributed.KilledWorker, distributed.CancelledError) as error:
        raise FreshslotError(f"{address}: the Dask cluster lost a job; see its logs") from error
