"""What the solver's linear programs share."""

import threading

import highspy
import numpy as np

from freshslot.arrays import Floats, Ints

OPTIMAL = highspy.HighsModelStatus.kOptimal

_of_this_thread = threading.local()


def new_highs() -> highspy.Highs:
    """A quiet HiGHS at its tightest tolerances, since violation rates can be tiny."""
    return _with_options(highspy.Highs())  # type: ignore[no-untyped-call]


def scratch_highs() -> highspy.Highs:
    """The same, but valid only until the next call. A new one costs more than a small LP does."""
    if not hasattr(_of_this_thread, "highs"):
        _of_this_thread.highs = new_highs()
    _of_this_thread.highs.clear()
    return _with_options(_of_this_thread.highs)


def _with_options(highs: highspy.Highs) -> highspy.Highs:
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("primal_feasibility_tolerance", 1e-10)
    highs.setOptionValue("dual_feasibility_tolerance", 1e-10)
    highs.setOptionValue("small_matrix_value", 1e-12)
    return highs


def add_rows(highs: highspy.Highs, lower: Floats, upper: Floats) -> None:
    """Add rows that later columns fill."""
    empty = np.zeros(0, np.int32)
    highs.addRows(len(lower), lower, upper, 0, np.zeros(len(lower), np.int32), empty, np.zeros(0))


def add_columns(highs: highspy.Highs, costs: Floats, rows: Ints, entries: Floats) -> None:
    """Add non-negative variables, each with a row of `entries` in the matching `rows`."""
    count, height = entries.shape
    highs.addCols(
        count,
        costs,
        np.zeros(count),
        np.full(count, np.inf),
        entries.size,
        np.arange(count, dtype=np.int32) * height,
        rows.astype(np.int32).ravel(),
        entries.ravel(),
    )


def run(highs: highspy.Highs) -> bool:
    """Solve, and say whether an optimum came of it. After a failure, try other settings afresh."""
    highs.run()
    for option, value in (
        ("simplex_strategy", 4),
        ("simplex_scale_strategy", 0),
        ("dual_feasibility_tolerance", 1e-8),
        ("primal_feasibility_tolerance", 1e-8),
    ):
        if highs.getModelStatus() == OPTIMAL:
            break
        highs.clearSolver()
        highs.setOptionValue(option, value)
        highs.run()
    return bool(highs.getModelStatus() == OPTIMAL)
