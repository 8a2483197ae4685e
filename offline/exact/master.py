"""The restricted master LP of column generation: it shares time between known policies."""

from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats
from freshslot.offline.exact.highs import add_columns, add_rows, new_highs, run

_NO_OVERRUN = 1e-9


class MasterSolution(NamedTuple):
    value: float
    """The objective, with the penalties."""
    weights: Floats
    """[policy]: its share of time."""
    prices: Floats
    """[limit]: for each unit of relative excess."""
    overrun: Floats
    """[limit]: the relative excess that is left."""


class RestrictedMaster:
    """A limit may be exceeded at a penalty, which also bounds its price."""

    def __init__(self, limits: int) -> None:
        self._limits = limits
        self._sizes: list[float] = []
        self._rows = np.arange(limits + 1)[None]
        self._highs = new_highs()
        self._highs.setOptionValue("presolve", "off")
        last = np.arange(limits + 1) == limits
        add_rows(self._highs, np.where(last, 1.0, -np.inf), np.where(last, 1.0, 0.0))
        add_columns(self._highs, np.zeros(limits), self._rows.T[:-1], -np.ones((limits, 1)))

    def add(self, excess: Floats) -> None:
        """Add a policy, by its relative excess over each limit."""
        # A policy far over a limit gets a tiny share, which must not drown in the tolerances.
        size = float(np.abs(excess).max(initial=1.0))
        self._sizes.append(size)
        add_columns(self._highs, np.zeros(1), self._rows, np.append(excess, 1.0)[None] / size)

    def allow(self, overrun: Floats) -> None:
        """Raise each limit by a relative amount."""
        for limit, amount in enumerate(overrun.tolist()):
            self._highs.changeRowBounds(limit, -np.inf, amount)

    def solve(self, objectives: Floats, penalties: Floats, unit: float) -> MasterSolution | None:
        """The best mix, to a tiny fraction of `unit`; None if HiGHS fails."""
        sizes = np.array(self._sizes)
        costs = np.clip(np.concatenate([penalties, objectives / sizes]) / unit, -1e15, 1e15)
        self._highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        if not run(self._highs):
            return None
        solution = self._highs.getSolution()
        amounts = np.array(solution.col_value)
        amounts[amounts < 1e-12] = 0.0
        overrun, weights = amounts[: self._limits], amounts[self._limits :] / sizes
        overrun[overrun < _NO_OVERRUN] = 0.0
        prices = np.maximum(-np.array(solution.row_dual[:-1]), 0.0) * unit
        value = float((weights * objectives).sum() + (overrun * penalties).sum())
        return MasterSolution(value, weights, prices, overrun)
