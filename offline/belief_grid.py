"""Lovejoy's grid of beliefs, which turns a bursty link into a finite model with a lower bound.

After each slot the true belief is split at random among grid points whose mean it is. That is as
if the scheduler were told a little more than outcomes show, so no real policy can do better.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import Delaunay

from freshslot.arrays import Floats, Ints
from freshslot.links.automaton import BeliefAutomaton

# A triangulation grows too fast with the dimension beyond this.
_MOST_TRIANGULATED_STATES = 6


class BeliefGrid:
    """An automaton's nodes as a grid.

    Plan on this, and not on the automaton's own moves. Those round each belief, and a planner
    takes the rounding for a way to steer the link.
    """

    def __init__(self, automaton: BeliefAutomaton) -> None:
        self.link, self.beliefs = automaton.link, automaton.beliefs
        self._posteriors = automaton.posteriors
        states = len(self.link.stationary)
        self._triangles = None
        if 2 < states <= _MOST_TRIANGULATED_STATES:
            self._triangles = Delaunay(self._posteriors[:, 1:], qhull_options="QJ Qbb")

    def split(self, likelihood: Floats | float = 1.0) -> csr_array:
        """[node, next node]: the chances after an outcome of this likelihood in each state.

        By default, after an idle slot.
        """
        if not self.link.bursty:
            return csr_array(np.ones((1, 1)))
        targets = self.link.posterior(self.beliefs, likelihood)
        count, states = targets.shape
        neighbours, weights = self._interpolate(targets)
        # Whatever the interpolation misses goes to the corners, which keeps the mean exactly.
        reached = np.einsum("pn,pns->ps", weights, self._posteriors[neighbours])
        scale = np.divide(targets, reached, out=np.ones_like(targets), where=reached > 1e-13)
        scale = np.minimum(scale.min(axis=1, keepdims=True), 1)
        weights = np.hstack([weights * scale, np.maximum(targets - reached * scale, 0)])
        columns = np.hstack([neighbours, np.broadcast_to(np.arange(1, states + 1), targets.shape)])
        kept = weights > 1e-12
        weights /= (weights * kept).sum(axis=1, keepdims=True)
        return csr_array((weights[kept], (np.nonzero(kept)[0], columns[kept])), (count, count))

    def _interpolate(self, targets: Floats) -> tuple[Ints, Floats]:
        """For each target, some points around it, and weights that nearly give it."""
        grid = self._posteriors
        if grid.shape[1] == 2:
            points, order = np.unique(grid[:, 0], return_index=True)
            above = np.clip(np.searchsorted(points, targets[:, 0]), 1, len(points) - 1)
            neighbours = order[np.column_stack([above - 1, above])]
        elif self._triangles is not None:
            inside = 1e-9 / grid.shape[1] + (1 - 1e-9) * targets
            neighbours = self._triangles.simplices[self._triangles.find_simplex(inside[:, 1:])]
        else:
            share = (targets[:, None] / np.maximum(grid, 1e-300)).min(axis=2)
            best = (share * (1 - (grid**2).sum(axis=1))).argmax(axis=1)
            return best[:, None], np.ones((len(targets), 1))
        weights = np.einsum("ps,psn->pn", targets, np.linalg.pinv(grid[neighbours]))
        return neighbours, np.maximum(weights, 0)
