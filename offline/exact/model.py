"""A problem with its ages capped: a finite, average-cost constrained Markov decision process."""

import copy
import math
from collections.abc import Mapping
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from freshslot.arrays import Bools, Floats, Ints
from freshslot.errors import InputError
from freshslot.offline.exact import kernels
from freshslot.offline.exact.age_space import AgeSpace, Caps
from freshslot.offline.exact.curves import Curve
from freshslot.offline.exact.kernels import Indices, inner
from freshslot.offline.exact.links import Branches
from freshslot.offline.exact.policy import Policy
from freshslot.offline.exact.problem import Action, JointCost, Problem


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

    def followed_by(self, more: "Outcomes") -> "Outcomes":
        starts = np.append(self.starts, more.starts[1:] + self.starts[-1])
        outcomes = np.append(self.outcomes, more.outcomes)
        return Outcomes(starts, outcomes, np.append(self.chances, more.chances))


class SlotCost(NamedTuple):
    """A cost as a sum of parts by [state], by [action] and, unless empty, by [state, action]."""

    state: Floats
    action: Floats
    pair: Floats

    def under(self, policy: Policy) -> Floats:
        costs = self.state
        if self.action.any():
            costs = policy.mean(self.action)
            costs += self.state
        return costs + policy.mean(self.pair) if len(self.pair) else costs

    def at(self, states: Ints) -> Floats:
        """[state, action]"""
        costs: Floats = self.state[states, None] + self.action
        return costs + self.pair[states] if len(self.pair) else costs


_NO_PAIRS = np.zeros((0, 0))


class Model:
    """A state is a combination of ages, 1 to `caps`, and then the nodes of the bursty links.

    An outcome is the sources that deliver and the nodes that follow. A cap's cost is the least mean
    that the ages from there on can have, so the optimum is a lower bound for the uncapped problem.
    """

    def __init__(self, problem: Problem, caps: Caps, space: AgeSpace | None = None) -> None:
        self.problem = problem
        self.caps = caps
        self.nodes = math.prod(problem.nodes)
        together = int((problem.actions.failure < 1).sum(axis=1).max(initial=1))
        self.space = space or AgeSpace.reduced(caps, together)
        self.states = len(self.space) * self.nodes
        self.actions = len(problem.actions)
        branches = problem.branches
        problem.meter.spend(self.states * (3 * branches.outcomes + 30 * len(caps)))
        self.chances = branches.chances
        """[node, action, outcome]"""
        self.outcomes = Outcomes.of(self.chances.reshape(-1, branches.outcomes))
        """A row for each node and action."""
        self.successors = self._successors(branches)
        """[outcome, state]"""
        self.always_lossy = self.nodes == 1 and bool(problem.actions.failure.prod(axis=1).all())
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

    @cached_property
    def least_objective(self) -> float:
        """The cost of the cheapest slot."""
        return sum(float(part.min()) for part in self.costs[0] if part.size)

    def capped(self, source: int, curve: Curve) -> Floats:
        """[age - 1, node]: the source's cost in this model."""
        cap, problem = self.caps[source], self.problem
        costs = np.repeat(curve.at(np.arange(1, cap + 1))[:, None], problem.nodes[source], axis=1)
        if source in problem.links:
            costs[-1] = problem.links[source].least_mean_from(cap, curve, problem.actions, source)
        else:
            costs[-1] = curve.mean_from(cap, problem.actions.best_delivery()[source])
        return costs

    def node_of(self, source: int) -> Ints:
        """[node]: the source's own part of it."""
        nodes = self.problem.nodes
        return np.arange(self.nodes) // math.prod(nodes[source + 1 :]) % nodes[source]

    def table_states(self) -> Ints:
        """[state]: the table's, which does not see the hidden states of a product chain."""
        seen, count = np.zeros(self.nodes, np.int64), 1
        for source, chain in sorted(self.problem.links.items()):
            nodes = len(chain.automaton.next_node)
            seen, count = seen * nodes + self.node_of(source) * nodes // len(chain), count * nodes
        return (np.arange(len(self.space))[:, None] * count + seen).ravel()

    def rows(self, states: Ints | Indices, actions: Ints | Indices) -> Indices:
        """Those of `outcomes` for these pairs."""
        rows = actions if self.nodes == 1 else states % self.nodes * self.actions + actions
        return rows.astype(np.uint32, copy=False)

    def rows_of(self, policy: Policy) -> Indices:
        """[state]: the row of its likeliest action."""
        first_rows = np.arange(self.nodes, dtype=np.uint32) * np.uint32(self.actions)
        return (policy.choice.reshape(-1, self.nodes) + first_rows).ravel()

    def blended_chances(self, policy: Policy) -> Floats:
        """[mixed state, outcome]"""
        blended, nodes = (
            np.zeros((len(policy.mixed), len(self.successors))),
            policy.mixed % self.nodes,
        )
        for node in np.unique(nodes):
            here = nodes == node
            blended[here] = np.einsum("sa,ao->so", policy.odds[here], self.chances[node])
        return blended

    def sum_by_source(self, parts: Mapping[int, Floats]) -> Floats:
        """[state]: the sum of quantities given for each source by [age] or by [age, node]."""
        total = np.zeros((len(self.space), self.nodes))
        for source, part in parts.items():
            by_node = part.reshape(len(part), -1)
            by_node = by_node[:, self.node_of(source) % by_node.shape[1]]
            total += by_node.take(self.space.ages[source], axis=0)
        return total.ravel()

    def with_added_cost(self, state: Floats | float = 0.0, pair: Floats = _NO_PAIRS) -> "Model":
        """The model with more in its objective, by [state] and by [state, action]."""
        model, old = copy.copy(self), self.costs[0]
        vars(model).pop("least_objective", None)
        pair = old.pair + pair if len(old.pair) and len(pair) else max(old.pair, pair, key=len)
        model.costs = [SlotCost(old.state + state, old.action, pair), *self.costs[1:]]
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
        """The mean of each cost, under `policy` and its `stationary` distribution."""
        taken = policy.action_shares(stationary, self.actions)
        return np.array(
            [
                inner(taken, cost.action)
                if terms.energy_of is not None
                else inner(stationary, cost.under(policy))
                for cost, terms in zip(self.costs, self.problem.costs, strict=True)
            ]
        )

    def excess(self, figures: Floats) -> Floats:
        """How far each limit is exceeded, relative to its size."""
        return (figures[1:] - self.limits) / self.scales

    def action_values(self, cost: SlotCost, values: Floats, states: Ints) -> Floats:
        """[state, action]: a slot's cost plus the mean of `values` after it."""
        actions = np.tile(np.arange(self.actions), len(states))
        ahead = self.look_ahead(values, np.repeat(states, self.actions), actions)
        return cost.at(states) + ahead.reshape(len(states), self.actions)

    def look_ahead(self, values: Floats, states: Ints, actions: Ints | Indices) -> Floats:
        """[pair]: the mean of `values` one slot after each pair of a state and an action."""
        means, pairs = np.empty(len(states)), (states.astype(np.uint32), self.rows(states, actions))
        kernels.look_ahead(self.successors, *self.outcomes, values, *pairs, means)
        return means

    def origins_in(self, space: AgeSpace) -> Ints:
        """[state]: the state that the same ages and nodes have under lower caps."""
        return self.states_of(space.locate(self.space.ages))

    def states_of(self, combinations: Ints) -> Ints:
        """Each of these combinations of ages with each node in turn."""
        return (combinations[:, None] * self.nodes + np.arange(self.nodes)).ravel()

    def _successors(self, branches: Branches) -> Indices:
        space, stride, older = self.space, math.prod(self.caps), []
        for cap, ages in zip(self.caps, space.ages, strict=True):
            stride //= cap
            older.append((np.minimum(np.arange(1, cap + 1), cap - 1) * stride).take(ages))
        nobody = np.sum(older, axis=0)
        sets, set_of = np.unique(
            branches.delivers.reshape(-1, len(older)), axis=0, return_inverse=True
        )
        following = np.empty((len(sets), len(space)), np.uint32)
        for row, delivers in zip(following, sets, strict=True):
            row[:] = space.position.take(nobody - sum(compress(older, delivers))) * self.nodes
        successors = np.empty((branches.outcomes, len(space), self.nodes), np.uint32)
        for row, chosen, nodes in zip(
            successors, set_of.reshape(self.nodes, -1).T, branches.next_node.T, strict=True
        ):
            np.add(following[chosen].T, nodes.astype(np.uint32), out=row)
        return successors.reshape(branches.outcomes, self.states)

    def _tabulate(self, function: JointCost) -> Floats:
        grants, sources = self.problem.actions, self.problem.scenario.sources
        actions = [
            Action(tuple(counts), tuple(grants.owners(action)))
            for action, counts in enumerate(grants.grants.sum(axis=2).tolist())
        ]
        seen = np.column_stack(
            [
                np.minimum(ages + 1, source.max_age or cap)
                for source, cap, ages in zip(sources, self.caps, self.space.ages, strict=True)
            ]
        )
        combinations = (tuple(ages.tolist()) for ages in seen)
        calls = (function(ages, action) for ages in combinations for action in actions)
        costs = np.fromiter(calls, np.float64, len(seen) * self.actions)
        if not np.isfinite(costs).all():
            ages = tuple(seen[int(np.argmin(np.isfinite(costs))) // self.actions].tolist())
            raise InputError(f"a cost function is not finite at ages {ages}; return a number")
        return np.repeat(costs.reshape(-1, self.actions), self.nodes, axis=0)
