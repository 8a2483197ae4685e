"""The stages from a problem to the policy of its table: optimum, ties, sleep and controller."""

import numpy as np

from freshslot.offline.exact import caps
from freshslot.offline.exact.budget import Budget
from freshslot.offline.exact.controller import as_controller
from freshslot.offline.exact.errors import UnmetLimitsError
from freshslot.offline.exact.optimize import optimize
from freshslot.offline.exact.problem import Problem
from freshslot.offline.exact.sleep import with_whole_sleeps
from freshslot.offline.exact.solution import Solution
from freshslot.offline.exact.ties import break_ties

# Rounding beliefs to nodes costs about this much anyway.
FINEST_GAP = 1e-3


def best_table(
    problem: Problem, gap: float, budget: Budget, size_limit: caps.SizeLimit
) -> Solution:
    """The solution that a table will hold. Raises UnmetLimitsError or ModelTooLargeError."""
    gap = max(gap, FINEST_GAP) if problem.links else gap
    solution = break_ties(optimize(problem, gap, budget, size_limit), gap, budget)
    solution = with_whole_sleeps(solution, budget)
    if not problem.links:
        return solution
    solution = as_controller(solution, gap, budget)
    if not solution.usable:
        binding = (solution.optimum.prices > 0) | (solution.overrun > -FINEST_GAP)
        raise UnmetLimitsError(np.flatnonzero(binding).tolist(), proven=False)
    return solution
