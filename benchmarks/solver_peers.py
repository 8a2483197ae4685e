"""The solvers that the joint solver is measured against, each with limits on time and memory."""

import math
import multiprocessing
import resource
import signal
import tempfile
import time
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import highspy

from freshslot.offline.exact.caps import required_caps
from freshslot.offline.exact.model import Model
from freshslot.offline.exact.plain_lp import build_lp
from freshslot.offline.exact.problem import formulate
from freshslot.scenario.file import load_scenario

PEERS = ("Storm", "HiGHS simplex", "HiGHS interior point")
MEMORY_LIMIT = 5 * 2**30


class Timing(NamedTuple):
    seconds: float
    """CPU time of solving alone: building the peer's model is not held against it."""
    objective: float | None
    """None if the peer did not finish."""
    failed: bool = False
    """Whether it died, for want of memory or otherwise, before its time was up."""


def time_peer(peer: str, case: Path, limit: float) -> Timing:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_run, args=(peer, case, limit, theirs))
    process.start()
    theirs.close()
    try:
        timing: Timing = ours.recv()
        return timing
    except EOFError:
        process.join()
        timed_out = process.exitcode == -signal.SIGPROF
        return Timing(limit if timed_out else math.inf, None, failed=not timed_out)
    finally:
        process.kill()
        process.join()


def _run(peer: str, case: Path, limit: float, pipe: Connection) -> None:
    _, most = resource.getrlimit(resource.RLIMIT_AS)
    memory = MEMORY_LIMIT if most == resource.RLIM_INFINITY else min(MEMORY_LIMIT, most)
    resource.setrlimit(resource.RLIMIT_AS, (memory, most))
    problem = formulate(load_scenario(case))
    model = Model(problem, required_caps(problem))
    solve = _storm(model) if peer == "Storm" else _highs(model, peer)
    signal.setitimer(signal.ITIMER_PROF, limit)
    started = time.process_time()
    objective = solve()
    pipe.send(Timing(time.process_time() - started, objective))


def _highs(model: Model, peer: str) -> Callable[[], float]:
    """With default tolerances, which are quicker than those of `--method lp`."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("solver", "simplex" if peer == "HiGHS simplex" else "ipm")
    build_lp(model, highs)

    def solve() -> float:
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(highs.modelStatusToString(highs.getModelStatus()))
        return float(highs.getInfo().objective_function_value)

    return solve


def _storm(model: Model) -> Callable[[], float]:
    """A multi-objective query on long-run averages, at Storm's default precision of 1e-4."""
    import stormpy

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.drn")
        path.write_text("\n".join(_explicit_lines(model)) + "\n")
        process = stormpy.build_model_from_drn(str(path))
    bounds = [f'R{{"c{row}"}}<={limit} [LRA]' for row, limit in enumerate(model.limits, start=1)]
    query = stormpy.parse_properties(f'multi(R{{"c0"}}min=? [LRA], {", ".join(bounds)})')[0]
    return lambda: float(stormpy.model_checking(process, query)[0])


def _explicit_lines(model: Model) -> Iterator[str]:
    """The model in Storm's explicit format, with one reward model for each cost."""
    yield from ("@type: MDP", "@parameters", "", "@reward_models")
    yield " ".join(f"c{row}" for row in range(len(model.costs)))
    yield from ("@nr_states", str(model.states), "@nr_choices", str(model.states * model.actions))
    yield "@model"
    for state, successors in enumerate(model.successors.T):
        label = " init" if state == 0 else ""
        yield f"state {state} {[float(cost.state[state]) for cost in model.costs]}{label}"
        for action, chances in enumerate(model.chances[0]):
            yield f"\taction {action} {[float(cost.action[action]) for cost in model.costs]}"
            for target, chance in sorted(zip(successors.tolist(), chances.tolist(), strict=True)):
                if chance:
                    yield f"\t\t{target} : {chance}"
