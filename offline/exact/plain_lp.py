"""The constrained MDP as one linear program over its occupation measure, as in the paper."""

from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from freshslot.arrays import Floats
from freshslot.errors import FreshslotError
from freshslot.offline.exact.highs import OPTIMAL, add_rows, new_highs
from freshslot.offline.exact.model import Model

_Status = highspy.HighsModelStatus
# These may be the LP's fault or that of rounding, so the caller must decide by other means.
_UNDECIDED = {
    _Status.kInfeasible,
    _Status.kUnboundedOrInfeasible,
    _Status.kUnbounded,
    _Status.kUnknown,
    _Status.kSolveError,
    _Status.kNotset,
    _Status.kTimeLimit,
}


class LpOptimum(NamedTuple):
    objective: float
    occupation: Floats
    """[state, action]"""
    prices: Floats
    """For each unit of relative excess."""


def build_lp(model: Model, highs: highspy.Highs) -> None:
    """Give `highs` the rows of the limits, of balance in each state, and of the total."""
    states, pairs = np.arange(model.states), model.states * model.actions
    nodes, actions, outcomes = (part[:, None] for part in np.nonzero(model.chances))
    origins = states[:: model.nodes] + nodes
    inflow = sparse.coo_array(
        (
            np.repeat(model.chances[nodes, actions, outcomes], origins.shape[1]),
            (
                model.successors[outcomes, origins].ravel(),
                (origins * model.actions + actions).ravel(),
            ),
        ),
        shape=(model.states, pairs),
    )
    outflow = sparse.kron(sparse.eye_array(model.states), np.ones((1, model.actions)))
    limits = [
        sparse.coo_array(cost.at(states).reshape(1, -1) / scale)
        for cost, scale in zip(model.costs[1:], model.scales, strict=True)
    ]
    matrix = sparse.vstack([*limits, outflow - inflow, np.ones((1, pairs))], format="csc")
    add_rows(highs, np.full(len(limits), -np.inf), model.limits / model.scales)
    totals = np.append(np.zeros(model.states), 1.0)
    add_rows(highs, totals, totals)
    highs.addCols(
        pairs,
        model.costs[0].at(states).ravel(),
        np.zeros(pairs),
        np.full(pairs, np.inf),
        matrix.nnz,
        matrix.indptr[:-1].astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
    )


def solve_lp(model: Model, seconds: float = np.inf) -> LpOptimum | None:
    """The LP's optimum; None if it is infeasible, or HiGHS runs out of time or precision."""
    highs = new_highs()
    highs.setOptionValue("time_limit", seconds)
    build_lp(model, highs)
    for solver in ("ipm", "simplex"):
        highs.setOptionValue("solver", solver)
        highs.run()
        status = highs.getModelStatus()
        if status == OPTIMAL:
            solution = highs.getSolution()
            occupation = np.reshape(solution.col_value, (model.states, model.actions))
            prices = np.maximum(-np.array(solution.row_dual[: len(model.limits)]), 0.0)
            return LpOptimum(highs.getInfo().objective_function_value, occupation, prices)
        if status not in _UNDECIDED:
            raise FreshslotError(
                f"{model.problem.scenario.label}: HiGHS stopped on the plain LP "
                f"({highs.modelStatusToString(status)}); try --method joint"
            )
        highs.clearSolver()
    return None
