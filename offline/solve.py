"""`solve` as users meet it: the exact method within a budget of work, and the fleet method."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from freshslot.arguments import as_count
from freshslot.errors import InfeasibleError, InputError
from freshslot.offline.advice import clearly_kept
from freshslot.offline.exact import solve as exact
from freshslot.offline.exact.budget import BudgetSpentError
from freshslot.offline.exact.energy_caps import solve_under_caps
from freshslot.offline.exact.solve import DEFAULT_WORK
from freshslot.offline.fleet.search import solve_fleet
from freshslot.offline.nearest import solve_nearest
from freshslot.scenario.file import ScenarioLike, as_scenario
from freshslot.scenario.model import Scenario, Source
from freshslot.table.joint import JointTable
from freshslot.table.model import Table

# A joint table this near its bound is not worth a contest: a fleet's estimates err by as much.
_UNBEATABLE_GAP = 2e-3
# Even spacing gives a mean wait of half the interval between deliveries, and sending at random all
# of it. A table that is nearer to the second sends in bunches.
_BUNCHED_WAIT = 0.75
_TIED_GAP = 0.01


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
    nearest: bool = False,
) -> Table:
    """The best table for `scenario` that a few seconds' work finds, with a bound on any other.

    By default the exact method gets a fixed amount of work, or else `time_limit` seconds, and a
    fleet table is returned if that is better. `method="joint"` goes on until its table is within
    `gap`. `objective` and `constraints` take any function of the joint ages and the action.
    Figures that cannot be exact come from `estimate_slots` slots simulated with `seed`.

    If the limits conflict it raises InfeasibleError, or with `nearest` loosens the tolerances as
    little as it can, and says how in a note. Raises InputError.
    """
    scenario = as_scenario(scenario)
    exact.check_options(gap, time_limit)
    request = _Request(
        method,
        gap,
        time_limit,
        progress,
        objective,
        constraints,
        as_count("seed", seed, 0),
        as_count("estimate_slots", estimate_slots),
    )
    if request.has_functions and method == "fleet":
        raise InputError("a function of the joint ages needs a joint table; use method joint")
    return solve_nearest(scenario, request.solve) if nearest else request.solve(scenario)


def warm_up(scenario: Scenario, method: exact.Method = "auto") -> None:
    """Compile or load the kernels that `scenario` should need, so that its time is its own."""
    if method != "fleet" and (method != "auto" or exact.choose_method(scenario) == "joint"):
        exact.warm_up()
    if method == "fleet" or (method == "auto" and not exact.is_quick(scenario)):
        solve_fleet(Scenario(channels=1, sources=(Source(name="a", success=0.5),)), 1)


@dataclass(frozen=True)
class _Request:
    method: exact.Method
    gap: float
    time_limit: float | None
    progress: Callable[[float], None] | None
    objective: exact.JointCost | None
    constraints: Sequence[exact.JointConstraint]
    seed: int
    estimate_slots: int | None

    @property
    def has_functions(self) -> bool:
        return self.objective is not None or bool(self.constraints)

    def solve(self, scenario: Scenario) -> Table:
        end = time.monotonic() + (math.inf if self.time_limit is None else self.time_limit)
        if self.has_functions:
            return self._joint(scenario, end)
        if self.method not in ("auto", "fleet"):
            return _with_word_of_fleet(self._joint(scenario, end), self.gap)
        most_work = _default_work(scenario) if self.time_limit is None else math.inf
        if self.method == "fleet":
            return self._fleet(scenario, end)
        if exact.choose_method(scenario, most_work) == "fleet":
            return _with_way_to_more(self._fleet(scenario, end), self.time_limit)
        return _with_way_to_more(self._better_of_both(scenario, end, most_work), self.time_limit)

    def _better_of_both(self, scenario: Scenario, end: float, most_work: float) -> Table:
        """The order changes no result: a joint table near its bound only spares the fleet's."""
        fleet = joint = None
        if self.time_limit is not None and not exact.is_quick(scenario):
            # The exact method explains a conflict better.
            with suppress(InfeasibleError):
                fleet = self._fleet(scenario)
        try:
            with suppress(BudgetSpentError, exact.ModelTooLargeError):
                has_table = fleet is not None and fleet.promise.limits_kept
                joint = self._joint(scenario, end, most_work, has_table)
        except exact.ConflictError as conflict:
            if conflict.proven and _lacks_numbers(conflict):
                # Its error looks at each source alone, which takes far less work.
                self._fleet(scenario)
            with suppress(InfeasibleError):
                fleet = None if conflict.proven else fleet or self._fleet(scenario)
            if fleet is None or not clearly_kept(fleet):
                raise
        if joint is not None and fleet is None and _is_unbeatable(joint) and not _bunches(joint):
            return joint
        if joint is None:
            return fleet or self._fleet(scenario)
        with suppress(InfeasibleError):
            fleet = fleet or self._fleet(scenario)
        return joint if fleet is None else _better(joint, fleet)

    def _fleet(self, scenario: Scenario, end: float = math.inf) -> Table:
        return solve_fleet(scenario, self.estimate_slots, self.seed, end, self.progress)

    def _joint(
        self,
        scenario: Scenario,
        end: float,
        most_work: float = math.inf,
        has_table: bool = False,
    ) -> Table:
        def plan(planned: Scenario, share: float) -> JointTable:
            return exact.solve(
                planned,
                method=self.method,
                gap=self.gap,
                time_limit=None if math.isinf(end) else max(end - time.monotonic(), 0.0),
                progress=self.progress,
                objective=self.objective,
                constraints=self.constraints,
                most_work=share * most_work,
                has_table=has_table,
            )

        if not scenario.capped:
            return plan(scenario, 1.0)
        if self.has_functions:
            raise InputError(
                f"{scenario.label}: energy_cap: a function of the joint ages cannot be estimated "
                "under a cap; use energy_budget"
            )
        return solve_under_caps(scenario, plan, self.estimate_slots, self.seed)


def _lacks_numbers(error: exact.ConflictError) -> bool:
    """Whether the work ran out before a value was found that resolves the conflict."""
    if any(change.nearest is not None for change in error.conflict):
        return False
    unknown = (each.kind == "tolerance" and each.nearest is None for each in error.together)
    return not error.together or any(unknown)


def _default_work(scenario: Scenario) -> float:
    """Bursty links get half, as their long, thin models take twice the time for the same work."""
    return DEFAULT_WORK / (2 if any(source.bursty for source in scenario.sources) else 1)


def _is_unbeatable(table: Table) -> bool:
    promise = table.promise
    near = promise.status == "optimal" or (
        promise.gap is not None and promise.gap <= _UNBEATABLE_GAP
    )
    return promise.limits_kept and near and not promise.estimated_slots


def _bunches(table: Table) -> bool:
    """Whether a source sends at uneven times, which an objective that ignores ages permits.

    Such a table keeps its limits only over a very long time. One whose ties are unbroken may too.
    """
    scenario = table.scenario
    if not exact.ignores_ages(scenario):
        return False
    if exact.TIES_UNBROKEN in table.promise.notes:
        return True
    energy = max(scenario.energy_by_channel())
    for source, got in zip(scenario.sources, table.promise.sources, strict=True):
        if source.energy_budget is not None and not source.bursty:
            # A delivery takes 1 / success slots of sending, and the rest of the age is waiting.
            success = min(scenario.success_by_channel(source))
            if ((got.age or 0.0) * success - 1) * got.energy > _BUNCHED_WAIT * energy:
                return True
    return False


def _better(joint: Table, fleet: Table) -> Table:
    """With the higher of their bounds. An estimate below the joint bound is sampling error."""
    ours, theirs = joint.promise, fleet.promise
    # The estimate errs by more than any table could gain, as when it saw no violation at all.
    error, room = ours.lower_bound - theirs.objective, ours.objective - ours.lower_bound
    # Or it is known to be too low, and the exact figures leave little to gain.
    little_room = room <= max(error, _TIED_GAP * abs(ours.objective))
    too_rough = not ours.estimated_slots and (little_room or theirs.objective == 0)
    tied = theirs.objective - ours.objective <= _TIED_GAP * abs(ours.objective)
    if ours.limits_kept != theirs.limits_kept:
        best = joint if ours.limits_kept else fleet
    elif tied and _bunches(joint) and not _bunches(fleet):
        best = fleet
    elif theirs.objective < ours.lower_bound and (_is_unbeatable(joint) or too_rough):
        best = joint
    else:
        best = fleet if theirs.objective < ours.objective else joint
    bound = (
        ours.lower_bound if ours.status == "optimal" else max(ours.lower_bound, theirs.lower_bound)
    )
    return replace(best, promise=replace(best.promise, lower_bound=bound))


def _with_word_of_fleet(joint: Table, gap: float) -> Table:
    """A joint table that was cut short, or rounds beliefs coarsely, can lose to a fleet table."""
    promise = joint.promise
    if _is_unbeatable(joint) or (promise.limits_kept and (promise.gap or 0.0) <= gap):
        return joint
    return _with_note(joint, "A fleet table may be better: leave out --method to try both.")


def _with_way_to_more(table: Table, time_limit: float | None) -> Table:
    """Where more work could give a better table or a tighter bound, a note says how to ask."""
    if table.promise.status == "optimal" or not exact.could_do_more(table):
        return table
    longer = "a longer --time-limit" if time_limit is not None else "--time-limit SECONDS"
    note = f"More work may narrow the gap: give {longer}, or --method joint to go on to the end."
    return _with_note(table, note)


def _with_note(table: Table, note: str) -> Table:
    return replace(table, promise=replace(table.promise, notes=(*table.promise.notes, note)))
