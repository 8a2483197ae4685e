"""`solve` as users meet it: it picks the method, and simulates a fleet table for its figures."""

import math
import time
from collections.abc import Callable, Sequence

from freshslot.arguments import as_count
from freshslot.errors import InputError
from freshslot.offline.exact import solve as exact
from freshslot.offline.fleet.search import solve_fleet
from freshslot.scenario.file import ScenarioLike, as_scenario
from freshslot.scenario.model import Scenario, Source
from freshslot.table.model import Table


def solve_scenario(
    scenario: ScenarioLike,
    *,
    method: exact.Method = "auto",
    gap: float = 1e-6,
    time_limit: float | None = None,
    progress: Callable[[float], None] | None = None,
    objective: exact.JointCost | None = None,
    constraints: Sequence[exact.JointConstraint] = (),
    seed: int = 0,
    estimate_slots: int | None = None,
) -> Table:
    """The best table for `scenario`: a joint one, proven optimal, or for many sources a fleet's.

    `gap`, `objective` and `constraints` are for joint tables; the last two take any function of
    the joint ages and the action. A fleet table's figures are estimated from `estimate_slots`
    slots simulated with `seed`. Raises InfeasibleError, and InputError.
    """
    scenario, seed = as_scenario(scenario), as_count("seed", seed, 0)
    estimate_slots = as_count("estimate_slots", estimate_slots)
    joint_only = objective is not None or bool(constraints)
    if joint_only and method == "fleet":
        raise InputError("a function of the joint ages needs a joint table; use method joint")
    if time_limit is not None and not time_limit >= 0:
        raise InputError(f"time limit is {time_limit}; give 0 or more seconds")
    if joint_only or not _is_fleet(scenario, method):
        try:
            return exact.solve(
                scenario,
                method=method,
                gap=gap,
                time_limit=time_limit,
                progress=progress,
                objective=objective,
                constraints=constraints,
            )
        except exact.ModelTooLargeError:
            if joint_only or method != "auto":
                raise
    end = time.monotonic() + (math.inf if time_limit is None else time_limit)
    return solve_fleet(scenario, estimate_slots, seed, end, progress)


def warm_up(scenario: Scenario, method: exact.Method = "auto") -> None:
    """Compile or load the kernels that solving `scenario` needs, so that its time is its own."""
    if _is_fleet(scenario, method):
        tiny = Scenario(channels=1, sources=(Source(name="a", success=0.5),))
        solve_scenario(tiny, method="fleet", estimate_slots=1)
    else:
        exact.warm_up()


def _is_fleet(scenario: Scenario, method: exact.Method) -> bool:
    return method == "fleet" or (method == "auto" and exact.choose_method(scenario) == "fleet")
