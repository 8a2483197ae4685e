"""Policy evaluation: the stationary distribution and the relative values of a policy's chain.

Gauss-Seidel sweeps settle most chains. A slow or periodic one gets BiCGSTAB or a sparse LU.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from freshslot.arrays import Bools, Floats, Ints
from freshslot.offline.exact import kernels
from freshslot.offline.exact.budget import CALL_WORK
from freshslot.offline.exact.model import Model, Outcomes
from freshslot.offline.exact.policy import Policy

# The LU is of the chain with this chance a slot of ending, so that it exists for every policy.
_STOPPING_CHANCE = 1e-12
_BATCH = 12
_FEW_RENEWAL_STATES = 600
_MOST_ORDERED_RENEWAL_STATES = 3_000
_MOST_FILL = 3_000_000
_KRYLOV_ROUNDS = 3
_NEAR_ENOUGH = 100
_KRYLOV_STEPS = 250
# Work beside the sweeps: by state for a Krylov step and for an LU, and by entry of the factors.
_KRYLOV_WORK, _LU_WORK, _WORK_OF_FILL = 4, 300, 12


class Chain:
    def __init__(self, model: Model, policy: Policy) -> None:
        self.model = model
        self.policy = policy
        choice, outcomes = model.rows_of(policy), model.outcomes
        if len(policy.mixed):
            choice[policy.mixed] = len(outcomes.starts) - 1 + np.arange(len(policy.mixed))
            outcomes = outcomes.followed_by(Outcomes.of(model.blended_chances(policy)))
        # Memory that is never written costs nothing, so the room need not be counted exactly.
        room = int(np.diff(outcomes.starts).max()) * model.states
        rows = np.empty(model.states + 1, np.uint32)
        targets, jumps = np.empty(room, np.uint32), np.empty(room)
        self._hold = np.empty(model.states)
        count = kernels.link(model.successors, *outcomes, choice, rows, targets, jumps, self._hold)
        self._spend(4 * (count + model.states))
        self._links = rows, targets[:count], jumps[:count]

    @cached_property
    def closed_classes(self) -> list[Ints]:
        """The sets of states that the chain never leaves, once it is in one."""
        rows, targets, _ = self._links
        if self.model.always_lossy:
            seen = np.zeros(self.model.states, np.bool_)
            kernels.mark_reachable(rows, targets, len(seen) - 1, seen, np.empty_like(rows))
            return [np.flatnonzero(seen)]
        self._spend(10 * len(targets) + 10 * CALL_WORK)
        count, labels = csgraph.connected_components(self._jump_matrix, connection="strong")
        origins = np.repeat(labels, np.diff(rows))
        closed = np.setdiff1d(np.arange(count), origins[origins != labels[targets]])
        return [np.flatnonzero(labels == label) for label in closed]

    def is_unichain(self) -> bool:
        return self.model.always_lossy or len(self.closed_classes) == 1

    def leads_to(self, states: Ints) -> Bools:
        """[state]: whether the chain can get from there to the closed class `states`."""
        found = np.zeros(self.model.states, np.bool_)
        backwards = self._jump_matrix.T
        found[csgraph.breadth_first_order(backwards, states[0], return_predecessors=False)] = True
        return found

    def class_from_start(self) -> Ints:
        """A closed class that the chain can reach from where a table starts."""
        if len(self.closed_classes) == 1:
            return self.closed_classes[0]
        return next(states for states in self.closed_classes if self.leads_to(states)[0])

    def cheapest_class(self, costs: Floats) -> Ints:
        """The closed class with the least mean of `costs`."""
        if len(self.closed_classes) == 1:
            return self.closed_classes[0]
        totals = self._factors.solve(costs)
        return min(self.closed_classes, key=lambda states: totals[states[0]])

    def stationary_distribution(
        self, within: Ints | slice, tolerance: float, guess: Floats | None = None
    ) -> Floats:
        """[state]: the long-run share of slots, in the closed class `within`."""
        visits, pending = np.zeros(self.model.states), np.zeros(self.model.states)
        visits[within] = 1e-30 if guess is None else (guess / self._hold)[within] + 1e-30
        kernels.push_back(*self._links, visits, pending)
        total = pending.sum()
        pending /= total
        visits /= total

        def sweep(count: int) -> float:
            return self._swept(kernels.sweep_flow(*self._links, pending, visits, count, tolerance))

        def accelerate() -> None:
            start, scratch = pending.copy(), np.empty_like(visits)

            def once(flow: Floats) -> Floats:
                self._spend(_KRYLOV_WORK * len(flow))
                flow = flow.copy()
                self._swept(kernels.sweep_flow(*self._links, flow, scratch, 1, 0.0))
                return flow

            step = _krylov(lambda x: x - once(x) + x.sum() * start, once(start) - start)
            np.maximum(start + step, 0.0, out=pending)

        if self._settle(sweep, accelerate, tolerance):
            stationary = visits * self._hold
        else:
            stationary = np.zeros(self.model.states)
            stationary[within] = 1.0
            for _ in range(4):
                stationary = self._factors.solve(stationary / stationary.sum(), trans="T")
        stationary /= stationary.sum()
        return stationary

    def relax_values(self, surplus: Floats, values: Floats, sweeps: int, tolerance: float) -> None:
        """Move `values` towards what `solve_values` gives, with a few sweeps."""
        reward = surplus * self._hold
        self._swept(kernels.sweep_values(*self._links, reward, values, sweeps, tolerance))

    def solve_values(self, surplus: Floats, values: Floats, anchor: int, tolerance: float) -> None:
        """Set `values` to the total `surplus` to come, which has mean 0, less that of `anchor`."""
        reward = surplus * self._hold

        def sweep(count: int) -> float:
            np.subtract(values, values[anchor], out=values)
            return self._swept(kernels.sweep_values(*self._links, reward, values, count, tolerance))

        def accelerate() -> None:
            nothing = np.zeros_like(reward)

            def once(start: Floats, gain: Floats) -> Floats:
                self._spend(_KRYLOV_WORK * len(start))
                start = start.copy()
                self._swept(kernels.sweep_values(*self._links, gain, start, 1, 0.0))
                return start

            step = _krylov(
                lambda x: x - once(x, nothing) + x[anchor], once(values, reward) - values
            )
            np.add(values, step, out=values)

        if not self.is_unichain() or not self._settle(sweep, accelerate, tolerance):
            values[:] = self._factors.solve(surplus)
        values -= values[anchor]

    def departures(self, states: Ints | None = None) -> Any:
        """The identity less the transition matrix, without the rounding of that subtraction.

        With `states`, only their rows and columns.
        """
        if states is None:
            jumps, hold = self._jump_matrix, self._hold
        else:
            jumps, hold = self._raw_jumps()[states][:, states], self._hold[states]
        return sparse.diags_array(1 / hold) @ (sparse.eye_array(len(hold), format="csr") - jumps)

    def _spend(self, work: float) -> None:
        self.model.problem.meter.spend(work + CALL_WORK)

    def _swept(self, result: tuple[float, int]) -> float:
        """Count the work of a kernel's sweeps, and pass on its error."""
        error, sweeps = result
        self._spend(sweeps * len(self._links[1]) + 4 * self.model.states)
        return error

    def _settle(
        self, sweep: Callable[[int], float], accelerate: Callable[[], None], tolerance: float
    ) -> bool:
        """Iterate to `tolerance`. Return False as soon as an LU looks the better way."""
        if "_factors" in vars(self):
            return False
        rounds, stalled_at = _KRYLOV_ROUNDS, np.inf
        before, error = np.inf, sweep(_BATCH)
        while not error <= tolerance:
            if not error < before / 4:
                if self._cheap_to_factor():
                    return False
                # An LU of a large chain takes minutes, so only rounds that gain little are counted.
                rounds -= not error < stalled_at / 2
                if rounds == 0:
                    return error <= _NEAR_ENOUGH * tolerance
                stalled_at = min(stalled_at, error)
                accelerate()
                error = np.inf
            before, error = error, sweep(_BATCH)
        return True

    def _cheap_to_factor(self) -> bool:
        """An LU fills in over the renewal states, of which two sources have few."""
        pair = len(self.model.caps) <= 2 and self.model.nodes == 1
        renewals = int(self.model.renewal_states.sum())
        small = self.model.nodes == 1 or renewals * self.model.states <= _MOST_FILL
        return pair or (small and renewals <= _FEW_RENEWAL_STATES)

    def _raw_jumps(self) -> Any:
        """It shares the kernels' arrays, and may hold an entry twice."""
        rows, targets, jumps = self._links
        parts = jumps, targets.view(np.int32), rows.view(np.int32)
        return sparse.csr_array(parts, shape=(self.model.states,) * 2)

    @cached_property
    def _jump_matrix(self) -> Any:
        matrix = self._raw_jumps().copy()
        matrix.sum_duplicates()
        return matrix

    @cached_property
    def _factors(self) -> "Factors":
        renewals = int(self.model.renewal_states.sum())
        self._spend(self.model.states * (_LU_WORK + renewals / 2) + 20 * CALL_WORK)
        matrix = self.departures() + _STOPPING_CHANCE * sparse.eye_array(self.model.states)
        factors = Factors(matrix, self.model.renewal_states)
        self._spend(_WORK_OF_FILL * factors.size)
        return factors


class Factors:
    """The LU of a diagonally dominant matrix. Without pivoting, tiny probabilities stay exact."""

    def __init__(self, matrix: Any, renewal_states: Bools | None = None) -> None:
        """Outside `renewal_states` ages only advance, so taking the rest first fills in little."""
        self._order = np.arange(matrix.shape[0])
        ordering = {}
        if renewal_states is not None and renewal_states.sum() <= _MOST_ORDERED_RENEWAL_STATES:
            self._order = np.argsort(renewal_states, kind="stable")
            matrix = matrix[self._order][:, self._order]
            ordering = {"permc_spec": "NATURAL", "relax": 1, "panel_size": 1}
        self._lu = linalg.splu(
            matrix.tocsc(), diag_pivot_thresh=0.0, options={"SymmetricMode": True}, **ordering
        )

    @property
    def size(self) -> int:
        return int(self._lu.nnz)

    def solve(self, target: Floats, trans: str = "N") -> Floats:
        solution = np.empty_like(target)
        solution[self._order] = self._lu.solve(target[self._order], trans)
        return solution


def _krylov(apply: Callable[[Floats], Floats], target: Floats) -> Floats:
    size = np.abs(target).max()
    if not size > 0:
        return np.zeros_like(target)
    operator = linalg.LinearOperator((len(target),) * 2, apply, dtype=np.float64)
    with np.errstate(all="ignore"):
        solution, _ = linalg.bicgstab(operator, target / size, rtol=1e-9, maxiter=_KRYLOV_STEPS)
        helps = np.abs(apply(solution) - target / size).max() < 1
    return solution * size if helps else np.zeros_like(target)
