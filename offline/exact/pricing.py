"""The pricing subproblem: an unconstrained average-cost MDP, with prices in place of limits.

It is solved by modified policy iteration. Its least Bellman residual is Odoni's lower bound.
"""

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.offline.exact import kernels
from freshslot.offline.exact.budget import CALL_WORK
from freshslot.offline.exact.chain import Chain
from freshslot.offline.exact.model import Model
from freshslot.offline.exact.policy import Policy

_SWEEPS = 12
_ROUGH_ROUNDS = 10
_MOST_ROUNDS = 200
_ROUGH_DISTRIBUTION = 0.1
# A large model keeps its rough distribution until this share of its states change their action.
_LARGE_MODEL, _MANY_CHANGES = 50_000, 0.02
EXACT_DISTRIBUTION = 1e-10


class PricingSubproblem:
    """Keeps its values and policy from call to call, as prices change little."""

    def __init__(self, model: Model) -> None:
        entries = len(model.outcomes.chances) / model.nodes / 4 + len(model.successors)
        self._work_of_a_round = model.states * (entries + model.actions / 2 + 8) + CALL_WORK
        self.model = model
        self.values = np.zeros(model.states)
        self.choice = np.zeros(model.states, np.uint32)
        self.margin = np.zeros(model.states)
        """[state]: how much better the best action is than the next."""
        self.stationary: Floats | None = None
        self.weights: Floats = np.eye(1, len(model.costs))[0]
        """[cost]: those of the last call."""
        self.cost = model.costs[0]
        self._residual = np.zeros(model.states)
        self._scratch = np.zeros((len(model.successors) + 4, kernels.BLOCK))
        self._chain: Chain | None = None

    def minimize(self, weights: Floats, tolerance: float) -> float:
        """Make `choice` best for the weighted costs, to `tolerance`. Return a bound on its mean.

        The bound holds for every policy, however far the iteration got.
        """
        self.weights, self.cost = weights, self.model.priced(weights)
        best = -np.inf
        for done in range(_MOST_ROUNDS):
            self.model.problem.meter.spend(self._work_of_a_round)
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
            if changed or done == 0 or self._chain is None:
                self._chain = Chain(self.model, Policy(self.choice.copy()))
            chain = self._chain
            costs = self.cost.under(chain.policy)
            exact = done >= _ROUGH_ROUNDS or not chain.is_unichain()
            large = self.model.states >= _LARGE_MODEL
            renew = not large or changed > _MANY_CHANGES * self.model.states
            if exact or renew or self.stationary is None:
                # Transient states drain by themselves, well enough for a rough distribution.
                self.stationary = chain.stationary_distribution(
                    chain.cheapest_class(costs) if exact or not large else slice(None),
                    EXACT_DISTRIBUTION if exact else _ROUGH_DISTRIBUTION,
                    self.stationary,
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
        assert chain is not None
        within = chain.cheapest_class(self.cost.under(chain.policy))
        self.stationary = chain.stationary_distribution(within, EXACT_DISTRIBUTION, self.stationary)
        return chain.policy, self.stationary

    def action_gaps(self, states: Ints) -> Floats:
        """[state, action]: how much worse each action is than the best, at the last prices."""
        values = self.model.action_values(self.cost, self.values, states)
        action_gaps: Floats = values - values.min(axis=1, keepdims=True)
        return action_gaps
