"""The pricing subproblem: an unconstrained average-cost MDP, with prices in place of limits.

It is solved by modified policy iteration. Its least Bellman residual is Odoni's lower bound.
"""

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.offline.exact import kernels
from freshslot.offline.exact.budget import Budget
from freshslot.offline.exact.chain import Chain
from freshslot.offline.exact.model import Model
from freshslot.offline.exact.policy import Policy

_SWEEPS = 6
_ROUGH_ROUNDS = 10
_MOST_ROUNDS = 200
_ROUGH_DISTRIBUTION = 0.1
EXACT_DISTRIBUTION = 1e-10


class PricingSubproblem:
    """Keeps its values and policy from call to call, as prices change little."""

    def __init__(self, model: Model, budget: Budget) -> None:
        self._budget = budget
        self.model = model
        self.values = np.zeros(model.states)
        self.choice = np.zeros(model.states, np.uint32)
        self.margin = np.zeros(model.states)
        """[state]: how much better the best action is than the next."""
        self.stationary: Floats | None = None
        self.cost = model.costs[0]
        self._residual = np.zeros(model.states)
        self._scratch = np.zeros((len(model.successors) + 4, kernels.BLOCK))
        self._chain = Chain(model, Policy(self.choice.copy()))

    def minimize(self, weights: Floats, tolerance: float) -> float:
        """Make `choice` best for the weighted costs, to `tolerance`. Return a bound on its mean.

        The bound holds for every policy, however far the iteration got.
        """
        self.cost = self.model.priced(weights)
        best = -np.inf
        for done in range(_MOST_ROUNDS):
            self._budget.check(self.model.problem.meter)
            bound, changed = kernels.improve(
                self.model.successors,
                *self.model.outcomes,
                *self.cost,
                self.values,
                self.choice,
                self._residual,
                self.margin,
                self._scratch,
            )
            best = max(best, bound)
            if changed or done == 0:
                self._chain = Chain(self.model, Policy(self.choice.copy()))
            chain = self._chain
            costs = self.cost.under(chain.policy)
            exact = done >= _ROUGH_ROUNDS or len(chain.closed_classes) > 1
            accuracy = EXACT_DISTRIBUTION if exact else _ROUGH_DISTRIBUTION
            self.stationary = chain.stationary_distribution(
                chain.cheapest_class(costs), accuracy, self.stationary
            )
            # The residual is nearly level, so a rough distribution gives its mean well.
            gain = kernels.inner(self.stationary, costs if exact else self._residual)
            if gain - best <= tolerance or (done > _ROUGH_ROUNDS + 2 and not changed):
                break
            anchor = int(self.stationary.argmax())
            if exact:
                chain.solve_values(costs - gain, self.values, anchor, tolerance / 10)
            else:
                chain.relax_values(costs - gain, self.values, _SWEEPS, tolerance / 4)
                self.values -= self.values[anchor]
        return best

    def response(self) -> tuple[Policy, Floats]:
        """The policy that `minimize` found, and its exact share of slots in each state."""
        chain = self._chain
        within = chain.cheapest_class(self.cost.under(chain.policy))
        self.stationary = chain.stationary_distribution(within, EXACT_DISTRIBUTION, self.stationary)
        return chain.policy, self.stationary

    def action_gaps(self, states: Ints) -> Floats:
        """[state, action]: how much worse each action is than the best, at the last prices."""
        values = self.model.action_values(self.cost, self.values, states)
        action_gaps: Floats = values - values.min(axis=1, keepdims=True)
        return action_gaps
