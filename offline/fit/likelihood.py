"""The likelihood of a link's outcomes under a hidden Markov model, and its gradient.

The forward algorithm is a long product of small matrices: the transitions across each gap, then
the chance of the outcome in each state. Here it is multiplied in pairs, then pairs of pairs, and
each distinct product only once. The gradient comes back along the same products.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from freshslot.arrays import Bools, Floats, Ints

Run = tuple[Ints, Bools]
"""An unbroken stretch of one link: the slot of each transmission, and whether it arrived."""

LONGEST_GAP = 2**26
"""A link forgets its state within this many slots. Each run starts in the steady state."""

# Gaps are rounded to this many binary digits, which is within 6%, so that few are distinct.
_GAP_DIGITS = 5
_IDENTITY, _LOSS, _ARRIVAL, _STEADY, _TRANSITIONS = range(5)


class _Level(NamedTuple):
    """Products whose factors all come from earlier levels."""

    products: slice
    left: Ints
    right: Ints
    order: Ints
    """Sorts the left and then the right factors, so that each one's uses stand together."""
    factors: Ints
    first_use: Ints


class Likelihood:
    def __init__(self, runs: Sequence[Run]) -> None:
        self._levels: list[_Level] = []
        self._matrices = _TRANSITIONS + 1
        gaps = np.concatenate([np.diff(slots, prepend=slots[0] - LONGEST_GAP) for slots, _ in runs])
        outcomes = np.where(np.concatenate([arrived for _, arrived in runs]), _ARRIVAL, _LOSS)
        distinct, index = np.unique(gaps.clip(0, LONGEST_GAP), return_inverse=True)
        moves = np.append(self._powers(distinct[:-1]), _STEADY)
        self._product(self._multiply(moves[index], outcomes)[None])

    def __call__(self, transitions: Floats, success: Floats) -> tuple[float, Floats, Floats]:
        """The log-likelihood, and its derivatives by each transition and each state's success."""
        states = len(success)
        values = np.empty((self._matrices, states, states))
        values[:_STEADY] = np.eye(states), np.diag(1 - success), np.diag(success)
        # The stationary distribution solves x (I - P + 1) = 1, where 1 is all ones.
        inverse = np.linalg.inv(np.eye(states) - transitions + 1)
        values[_STEADY] = steady = inverse.sum(axis=0)
        values[_TRANSITIONS] = transitions
        # Each product is scaled to sum to 1, or long ones would underflow.
        scales, logs = np.ones(self._matrices), np.zeros(self._matrices)
        for level in self._levels:
            products = values[level.left] @ values[level.right]
            scale = scales[level.products] = products.sum(axis=(1, 2))
            values[level.products] = products / scale[:, None, None]
            logs[level.products] = logs[level.left] + logs[level.right] + np.log(scale)
        slopes = np.zeros_like(values)
        slopes[-1] = 1
        for level in reversed(self._levels):
            slope = slopes[level.products] / scales[level.products, None, None]
            uses = np.concatenate([slope @ values[level.right].mT, values[level.left].mT @ slope])
            slopes[level.factors] += np.add.reduceat(uses[level.order], level.first_use)
        by_success = np.diag(slopes[_ARRIVAL] - slopes[_LOSS])
        by_transition = slopes[_TRANSITIONS] + np.outer(steady, inverse @ slopes[_STEADY].sum(0))
        return float(logs[-1] - np.log(states)), by_transition, by_success

    def _powers(self, gaps: Ints) -> Ints:
        """The transition matrix to the power of each gap, by repeated squaring."""
        squares = [np.array([_TRANSITIONS])]
        while 2 ** len(squares) <= gaps.max(initial=0):
            squares.append(self._multiply(squares[-1], squares[-1]))
        lowest = np.maximum(np.frexp(gaps)[1] - _GAP_DIGITS, 0)
        digits = lowest[:, None] + np.arange(min(_GAP_DIGITS, len(squares)))
        present = gaps[:, None] >> digits & 1
        return self._product(np.where(present, np.concatenate(squares)[digits], _IDENTITY))

    def _product(self, rows: Ints) -> Ints:
        """Of each row of matrices, from left to right."""
        while rows.shape[1] > 1:
            rows = np.pad(rows, ((0, 0), (0, rows.shape[1] % 2)), constant_values=_IDENTITY)
            rows = self._multiply(rows[:, ::2].ravel(), rows[:, 1::2].ravel()).reshape(
                len(rows), -1
            )
        return rows[:, 0]

    def _multiply(self, left: Ints, right: Ints) -> Ints:
        first = self._matrices
        pairs, index = np.unique(left * first + right, return_inverse=True)
        self._matrices += len(pairs)
        both = np.concatenate(np.divmod(pairs, first))
        order = np.argsort(both)
        factors, first_use = np.unique(both[order], return_index=True)
        lefts, rights = np.split(both, 2)
        products = slice(first, self._matrices)
        self._levels.append(_Level(products, lefts, rights, order, factors, first_use))
        numbers: Ints = first + index
        return numbers
