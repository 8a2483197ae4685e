"""A problem with its ages capped: a finite, average-cost constrained Markov decision process."""

import copy
import math
from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from freshslot.arrays import Bools, Floats, Ints
from freshslot.errors import InputError
from freshslot.offline.exact.curves import Curve
from freshslot.offline.exact.kernels import Indices, inner
from freshslot.offline.exact.policy import Policy
from freshslot.offline.exact.problem import Action, JointCost, Problem

Caps = tuple[int, ...]


class Outcomes(NamedTuple):
    """The outcomes that each action can have, as the rows of a sparse matrix."""

    starts: Indices
    outcomes: Indices
    chances: Floats

    @classmethod
    def of(cls, chances: Floats) -> "Outcomes":
        actions, outcomes = np.nonzero(chances)
        starts = np.searchsorted(actions, np.arange(len(chances) + 1))
        return cls(starts.astype(np.uint32), outcomes.astype(np.uint32), chances[actions, outcomes])


class SlotCost(NamedTuple):
    """A cost as a sum of parts by [state], by [action] and, unless empty, by [state, action]."""

    state: Floats
    action: Floats
    pair: Floats

    def under(self, policy: Policy) -> Floats:
        costs = self.state + policy.mean(self.action) if self.action.any() else self.state
        return costs + policy.mean(self.pair) if len(self.pair) else costs

    def at(self, states: Ints) -> Floats:
        """[state, action]"""
        costs: Floats = self.state[states, None] + self.action
        return costs + self.pair[states] if len(self.pair) else costs


_NO_PAIRS = np.zeros((0, 0))


class Model:
    """States are ages 1 to `caps` in row-major order. An outcome is the sources that deliver.

    A cap's cost is the least mean that the ages from there on can have, so the model's optimum is
    a lower bound for the uncapped problem.
    """

    def __init__(self, problem: Problem, caps: Caps) -> None:
        self.problem = problem
        self.caps = caps
        self.states = math.prod(caps)
        self.actions = len(problem.actions)
        failure = problem.actions.failure
        delivering = _delivering_sets(failure)
        self.chances: Floats = np.prod(
            np.where(delivering, 1 - failure[:, None], failure[:, None]), axis=2
        )
        """[action, outcome]"""
        self.outcomes = Outcomes.of(self.chances)
        self.successors = self._successors(delivering.tolist())
        """[outcome, state]"""
        self.always_lossy = bool(self.chances[:, 0].all())
        """Whether every slot can fail, so that every policy comes back to the oldest state."""
        self.costs = [
            SlotCost(
                self.sum_by_source({i: self.capped(i, curve) for i, curve in cost.curves.items()}),
                np.zeros(self.actions)
                if cost.energy_of is None
                else problem.actions.energy[:, cost.energy_of].copy(),
                _NO_PAIRS if cost.function is None else self._tabulate(cost.function),
            )
            for cost in problem.costs
        ]
        self.limits = np.array([limit.value for limit in problem.limits], np.float64)
        self.scales = np.array([limit.scale for limit in problem.limits], np.float64)

    @cached_property
    def renewal_states(self) -> Bools:
        """[state]: whether some source has just delivered."""
        fresh = {i: np.eye(1, cap)[0] for i, cap in enumerate(self.caps) if cap > 1}
        return self.sum_by_source(fresh) > 0

    def capped(self, source: int, curve: Curve) -> Floats:
        """The cost of each of the source's ages in this model."""
        cap = self.caps[source]
        costs = curve.at(np.arange(1, cap + 1))
        costs[-1] = curve.mean_from(cap, self.problem.actions.best_delivery()[source])
        return costs

    def sum_by_source(self, parts: dict[int, Floats]) -> Floats:
        """[state]: the sum of quantities given for each source by its age."""
        total = np.zeros(self.caps)
        for source, part in parts.items():
            total += part.reshape(-1, *[1] * (len(self.caps) - source - 1))
        return total.ravel()

    def with_added_cost(self, by_state: Floats) -> "Model":
        """The model with more in its objective."""
        model = copy.copy(self)
        objective = self.costs[0]
        model.costs = [objective._replace(state=objective.state + by_state), *self.costs[1:]]
        return model

    def with_limits(self, limits: Floats) -> "Model":
        model = copy.copy(self)
        model.limits = limits
        return model

    def priced(self, weights: Floats) -> SlotCost:
        """The weighted sum of the objective and the limits' costs."""
        state, action, pair = np.zeros(self.states), np.zeros(self.actions), _NO_PAIRS
        for weight, cost, terms in zip(weights, self.costs, self.problem.costs, strict=True):
            action += weight * cost.action
            if weight and terms.energy_of is None:
                state += weight * cost.state
            if weight and len(cost.pair):
                pair = weight * cost.pair + (pair if len(pair) else 0.0)
        return SlotCost(state, action, pair)

    def figures(self, policy: Policy, stationary: Floats) -> Floats:
        """The mean of each cost, when `policy` spends `stationary` of its time in the states."""
        return np.array([inner(stationary, cost.under(policy)) for cost in self.costs])

    def excess(self, figures: Floats) -> Floats:
        """How far each limit is exceeded, relative to its size."""
        return (figures[1:] - self.limits) / self.scales

    def action_values(self, cost: SlotCost, values: Floats, states: Ints) -> Floats:
        """[state, action]: a slot's cost plus the mean of `values` after it."""
        following = values[self.successors[:, states]]
        ahead: Floats = np.einsum("os,ao->sa", following, self.chances)
        return cost.at(states) + ahead

    def origins_in(self, caps: Caps) -> Ints:
        """[state]: the state that the same ages have under lower `caps`."""
        ages = [
            np.minimum(np.arange(own), cap - 1) for own, cap in zip(self.caps, caps, strict=True)
        ]
        return np.arange(math.prod(caps)).reshape(caps)[np.ix_(*ages)].ravel()

    def _successors(self, delivering: list[list[bool]]) -> Indices:
        successors = np.zeros((len(delivering), *self.caps), np.uint32)
        stride = self.states
        for source, cap in enumerate(self.caps):
            stride //= cap
            older = (np.minimum(np.arange(1, cap + 1), cap - 1) * stride).astype(np.uint32)
            older = older.reshape(-1, *[1] * (len(self.caps) - source - 1))
            for outcome, delivers in enumerate(delivering):
                if not delivers[source]:
                    successors[outcome] += older
        return successors.reshape(len(delivering), -1)

    def _tabulate(self, function: JointCost) -> Floats:
        grants, sources = self.problem.actions, self.problem.scenario.sources
        actions = [
            Action(tuple(counts), tuple(grants.owners(action)))
            for action, counts in enumerate(grants.grants.sum(axis=2).tolist())
        ]
        seen = [
            [min(age, source.max_age or age) for age in range(1, cap + 1)]
            for source, cap in zip(sources, self.caps, strict=True)
        ]
        calls = (function(ages, action) for ages in product(*seen) for action in actions)
        costs = np.fromiter(calls, np.float64, self.states * self.actions)
        if not np.isfinite(costs).all():
            ages = list(product(*seen))[int(np.argmin(np.isfinite(costs))) // self.actions]
            raise InputError(f"a cost function is not finite at ages {ages}; return a number")
        return costs.reshape(self.states, self.actions)


def count_outcomes(failure: Floats) -> int:
    """How many sets of sources can deliver in one slot, at most."""
    served = failure < 1
    live, together = int(served.any(axis=0).sum()), int(served.sum(axis=1).max())
    return sum(math.comb(live, size) for size in range(together + 1))


def _delivering_sets(failure: Floats) -> Ints:
    """[outcome, source]: 1 if the source delivers. In the first outcome none does."""
    served = failure < 1
    live = np.flatnonzero(served.any(axis=0)).tolist()
    sets = [
        [source in chosen for source in range(failure.shape[1])]
        for size in range(served.sum(axis=1).max() + 1)
        for chosen in combinations(live, size)
    ]
    return np.array(sets, np.int64)
