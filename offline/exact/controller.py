"""Turns the optimum on Lovejoy's grid into a finite-state controller that keeps the limits.

A table moves to the nearest node where the grid splits a belief, so its true figures differ a
little from the plan's. They are worked out on (age, node, hidden state). A large miss is met by
planning again for rescaled limits, and a small one by sequential LP steps along the gradient,
within a trust region.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from freshslot.arrays import Bools, Floats, Ints
from freshslot.links.automaton import BeliefAutomaton
from freshslot.offline.exact.budget import Budget, BudgetSpentError
from freshslot.offline.exact.capped import solve_capped
from freshslot.offline.exact.errors import UnmetLimitsError
from freshslot.offline.exact.evaluation import Evaluation
from freshslot.offline.exact.highs import run
from freshslot.offline.exact.links import LinkChain
from freshslot.offline.exact.model import Model
from freshslot.offline.exact.newton_step import choice_lp
from freshslot.offline.exact.policy import Policy
from freshslot.offline.exact.solution import Solution
from freshslot.offline.exact.ties import with_trace_of_age
from freshslot.offline.exact.timed_by_age import automaton_of_transmissions, policy_by_true_beliefs

# The first steps may change whatever gains. Later ones change as little as the limits allow, as
# the gradient is true only for small changes.
_SWITCHING_COSTS = 2e-3 * 1.5 ** np.arange(20)
# Steps aim this far inside each limit, so that their second-order error leaves it kept.
_MARGIN = 1e-5
# Larger misses are beyond the gradient, which moves a threshold by only one age a step.
_NEAR_THE_LIMITS, _RESCALINGS, _LARGEST_MOVE = 0.02, 4, 2.0
# Where a source would otherwise wait for ever, a step takes at most this share of its sending.
_STUCK_STEP = 0.5
# Below this, a second kind of controller is not worth trying.
_SMALL_LOSS = 5e-3
_VALUE_ACCURACY = 1e-4
_MOST_ALTERNATIVES = 1_500
_LEAST_EFFECT = 1e-9
# In objectives for each relative excess: far above any price, so that limits come first.
_PENALTY = 1e3


def as_controller(planned: Solution, gap: float, budget: Budget) -> Solution:
    """The best controller found that keeps the limits, or else the one that exceeds them least."""
    best = None
    with suppress(BudgetSpentError):
        for solution in _controllers(planned, gap, budget):
            best = min(best or solution, solution, key=_rank)
            if _rank(best)[0] == 0 and (best.within(gap) or budget.expired()):
                break
        assert best is not None
        return best
    if best is None or not best.usable:
        raise BudgetSpentError
    return best


def _controllers(planned: Solution, gap: float, budget: Budget) -> Iterator[Solution]:
    """Each design is improved in turn, the most promising first, as the work may run out."""
    starts = []
    for controller in _designs(planned):
        starts.append((controller.following(planned.evaluation), controller))
        yield starts[-1][0]
    for first, controller in sorted(starts, key=lambda start: _merit(start[0])):
        found = [first]
        for solution in _rescaled(planned, first, controller, gap, budget):
            found.append(solution)
            yield solution
        for solution in _descent(min(found, key=_mismatch), controller, gap):
            found.append(solution)
            yield solution
        if _merit(min(found, key=_rank)) < _SMALL_LOSS:
            return


def _descent(solution: Solution, controller: "_Controller", gap: float) -> Iterator[Solution]:
    """A step that helps neither the objective nor the limits is taken back and shortened."""
    radius = math.inf
    for switching_cost in _SWITCHING_COSTS:
        step = controller.step(solution, switching_cost, radius)
        if step is None or (_rank(solution)[0] == 0 and step.gain < gap / 10):
            return
        trial = controller.evaluated(step.policy)
        yield trial
        if _merit(trial) < _merit(solution) or _rank(trial)[0] < _rank(solution)[0]:
            solution, radius = trial, 2 * radius
        else:
            radius = step.length / 4


def _designs(planned: Solution) -> Iterator["_Controller"]:
    links = planned.problem.links
    nearest = {source: chain.automaton for source, chain in links.items()}
    yield _Controller(planned, nearest, _by_nearest_node)
    if len(planned.optimum.caps) == 1:
        automata = {0: automaton_of_transmissions(planned.evaluation)}
        yield _Controller(planned, automata, policy_by_true_beliefs)


def _by_nearest_node(plan: Evaluation, product: Model) -> Policy:
    """The plan's own policy. Where waiting would change nothing, it acts as at node 0."""
    grid, origins = plan.model, np.arange(plan.model.states)
    for source in grid.problem.links:
        serves = (grid.problem.actions.failure[:, source] < 1).astype(np.float64)
        waits = _stuck_states(product, source) & (plan.policy.mean(serves) == 0)
        own = grid.node_of(source) * math.prod(grid.problem.nodes[source + 1 :])
        origins -= waits * np.resize(own, grid.states)
    return plan.policy.lifted(origins)


def _stuck_states(product: Model, source: int) -> Bools:
    """[table's state]: whether an idle slot leaves the source's age and node as they are."""
    after = product.problem.links[source].automaton.after(0, 0)
    own = np.zeros((product.caps[source], product.problem.nodes[source]))
    own[-1] = np.repeat(after == np.arange(len(after)), own.shape[1] // len(after))
    return np.asarray(np.bincount(product.table_states(), product.sum_by_source({source: own})) > 0)


def _rescaled(
    planned: Solution, solution: Solution, controller: "_Controller", gap: float, budget: Budget
) -> Iterator[Solution]:
    """Plans for limits that are each moved by as much as the last plan missed it, either way."""
    model = with_trace_of_age(planned, gap / 10)
    aims = model.limits
    for _ in range(_RESCALINGS):
        if not _NEAR_THE_LIMITS < _mismatch(solution) < math.inf:
            return
        moves = (planned.optimum.prices > 0) | (solution.overrun > 0)
        used = planned.evaluation.capped_figures[1:]
        miss = np.clip(1 + solution.overrun, 1 / _LARGEST_MOVE, _LARGEST_MOVE)
        aims = np.where(moves, used - np.abs(used) * (1 - 1 / miss), aims)
        try:
            optimum = solve_capped(model.with_limits(aims), gap, budget, planned.optimum)
        except UnmetLimitsError:
            return
        planned = Solution.written(model, optimum)
        solution = controller.following(planned.evaluation)
        yield solution


def _loss(solution: Solution) -> float:
    """How far it is above the bound, as a share of that, with each excess at its price."""
    optimum = solution.optimum
    priced = solution.objective + float((optimum.prices * solution.overrun).sum())
    return (priced - optimum.bound) / (abs(optimum.bound) or 1.0)


def _merit(solution: Solution) -> float:
    """The loss, and the excess once more, as removing it costs more than its price."""
    return _loss(solution) + _rank(solution)[0]


def _mismatch(solution: Solution) -> float:
    """The largest excess, or the share of the objective that unused limits would buy."""
    unused = float((solution.optimum.prices * np.maximum(-solution.overrun, 0.0)).sum())
    return max(_rank(solution)[0], unused / (abs(solution.optimum.bound) or 1.0))


def _rank(solution: Solution) -> tuple[float, float]:
    return float(solution.overrun.max(initial=0.0)), solution.objective


class _Step(NamedTuple):
    policy: Policy
    gain: float
    """The share of the objective that it should gain."""
    length: float
    """The sum of its changes, each by its largest relative effect on a cost."""


class _Controller:
    """Policies for one set of automata. `translate` takes a plan and the product chain to one."""

    def __init__(
        self,
        planned: Solution,
        automata: Mapping[int, BeliefAutomaton],
        translate: Callable[[Evaluation, Model], Policy],
    ) -> None:
        grid = planned.evaluation.model
        links = {source: LinkChain.exact(automaton) for source, automaton in automata.items()}
        self.model = Model(replace(grid.problem, links=links), grid.caps, grid.space)
        self.origins = self.model.table_states()
        self._optimum, self._translate = planned.optimum, translate
        self._guess: Floats | None = None
        self._serves: Bools = grid.problem.actions.failure < 1
        self._stuck = {source: _stuck_states(self.model, source) for source in links}
        self._values = np.zeros((len(self.model.costs), self.model.states))

    def following(self, plan: Evaluation) -> Solution:
        return self.evaluated(self._translate(plan, self.model))

    def evaluated(self, policy: Policy) -> Solution:
        policy = policy.rounded()
        evaluation = Evaluation(self.model, policy.lifted(self.origins), self._guess)
        self._guess = evaluation.stationary
        return Solution(replace(self._optimum, policy=policy), evaluation)

    def step(self, solution: Solution, switching_cost: float, radius: float) -> _Step | None:
        """The best step to first order that is no longer than `radius`."""
        policy, unit = solution.optimum.policy, abs(solution.evaluation.capped_figures[0]) or 1.0
        states, values = self._action_values(
            solution.evaluation, np.append(unit, self.model.scales)
        )
        odds = policy.odds_at(states, self.model.actions)
        # An alternative moves the odds of one action that is in use in a state to another.
        rows, held = np.nonzero(odds)
        movable = np.repeat(odds[rows, held, None], self.model.actions, axis=1)
        for source, stuck in self._stuck.items():
            sending = stuck[states[rows]] & self._serves[held, source]
            movable[sending[:, None] & ~self._serves[:, source]] *= _STUCK_STEP
        effects = movable[:, :, None] * (values[rows] - values[rows, held, None])
        uses, actions = _promising(effects, solution.optimum.prices / unit)
        effects = effects[uses, actions]
        charged, stake = effects.copy(), np.abs(effects).max(axis=1, initial=0.0)
        charged[:, 0] += switching_cost * stake
        excess = solution.overrun + _MARGIN
        if not (len(uses) and np.isfinite(excess).all()):
            return None
        highs = choice_lp(uses, charged, excess, 0 * excess, np.full(len(excess), _PENALTY))
        highs.addRow(-np.inf, radius, len(uses), np.arange(len(uses), dtype=np.int32), stake)
        if not run(highs):
            return None
        taken = np.array(highs.getSolution().col_value[: len(uses)])
        moved = taken * movable[uses, actions]
        np.add.at(odds, (rows[uses], actions), moved)
        np.subtract.at(odds, (rows[uses], held[uses]), moved)
        odds[odds < 1e-9] = 0.0
        gain, length = -float((taken * effects[:, 0]).sum()), float((taken * stake).sum())
        return _Step(policy.changed(states, odds), gain, length)

    def _action_values(self, evaluation: Evaluation, sizes: Floats) -> tuple[Ints, Floats]:
        """The table's states that occur, and [state, action, cost]: the gradient in their odds."""
        visited = np.flatnonzero(evaluation.stationary)
        states, rows = np.unique(self.origins[visited], return_inverse=True)
        weights = sparse.csr_array((evaluation.stationary[visited], (rows, np.arange(len(rows)))))
        gradients = []
        for row, (cost, values) in enumerate(zip(self.model.costs, self._values, strict=True)):
            evaluation.solve_values(row, values, _VALUE_ACCURACY * sizes[row])
            gradients.append(weights @ self.model.action_values(cost, values, visited) / sizes[row])
        return states, np.stack(gradients, axis=2)


def _promising(effects: Floats, prices: Floats) -> tuple[Ints, Ints]:
    """Of `effects`[use, action, cost], the pairs with much at stake and little to lose."""
    stake = np.abs(effects).max(axis=2)
    uses, actions = np.nonzero(stake > _LEAST_EFFECT)
    stake, effects = stake[uses, actions], effects[uses, actions]
    loss = np.maximum(effects[:, 0] + (effects[:, 1:] * prices).sum(axis=1), 0.0) / stake
    order = np.argsort(-stake / (loss + _SWITCHING_COSTS[0]), kind="stable")
    kept = np.sort(order[:_MOST_ALTERNATIVES])
    return uses[kept], actions[kept]
