"""All that `freshslot solve` reports: the table or the conflict, advice, and a back-test."""

import time
from dataclasses import dataclass

from freshslot.errors import InfeasibleError, InputError
from freshslot.offline.advice import advise
from freshslot.offline.fit.backtest import Backtest, Solver, backtest, solve_with_margin
from freshslot.offline.remedies import Advice, OverloadError
from freshslot.scenario.model import Scenario
from freshslot.table.model import Table


@dataclass(frozen=True)
class SolveReport:
    result: Table | InfeasibleError
    seconds: float
    """Of the solve alone."""
    advice: Advice | None = None
    """If the limits conflict, or the table misses some."""
    backtest: Backtest | None = None
    warnings: tuple[str, ...] = ()


def solve_and_check(
    scenario: Scenario, solve: Solver, seed: int = 0, *, test: bool = True, margin: bool = False
) -> SolveReport:
    """Solve, and `test` on the scenario's trace if it has one. Raises InputError.

    With `margin`, the table is solved for limits that keep the scenario's throughout that test.
    """
    if margin and not (test and scenario.trace):
        fix = "add a [trace]" if test else "leave out --no-backtest"
        raise InputError(f"{scenario.label}: --margin needs a back-test; {fix}")
    started, tested, warnings = time.perf_counter(), None, []
    try:
        table, tested = (
            solve_with_margin(scenario, solve, seed) if margin else (solve(scenario), None)
        )
    except InfeasibleError as error:
        seconds = time.perf_counter() - started
        advice = error.advice if isinstance(error, OverloadError) else advise(scenario)
        return SolveReport(error, seconds, advice)
    seconds, advice = time.perf_counter() - started, None
    if not table.promise.limits_kept:
        advice = advise(table.scenario, table)
        remedy = f"{advice}; see also --nearest" if advice else "see its notes"
        warnings.append(f"{scenario.label}: this table misses some of its limits; {remedy}")
    if test and scenario.trace and not margin:
        try:
            tested = backtest(scenario, solve, seed)
        except (InputError, InfeasibleError) as error:
            warnings.append(f"no back-test: {error}")
    return SolveReport(table, seconds, advice, tested, tuple(warnings))
