"""One Newton step: a small LP that chooses between the actions that are almost tied.

To first order, an action changes a cost by its advantage times the time spent in its state.
Costs and prices are relative here: the objective to `unit`, and each limit to its own size.
"""

from collections.abc import Mapping

import highspy
import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.offline.exact.budget import CALL_WORK
from freshslot.offline.exact.column_generation import ROUNDING_EXCESS
from freshslot.offline.exact.highs import add_columns, add_rows, run, scratch_highs
from freshslot.offline.exact.kernels import Indices
from freshslot.offline.exact.policy import Policy
from freshslot.offline.exact.pricing import PricingSubproblem

_OPEN_ACTIONS = 3
# A greater effect would call for odds that a table cannot hold.
_GREATEST_EFFECT = 1e10


class NewtonStep:
    """`values`[cost][state] and `stationary` are those of `policy`. Other costs are left out."""

    def __init__(
        self,
        pricing: PricingSubproblem,
        policy: Policy,
        stationary: Floats,
        values: Mapping[int, Floats],
        unit: float,
    ) -> None:
        self._pricing, self._model = pricing, pricing.model
        self._policy, self._stationary, self._values = policy, stationary, values
        self._unit = unit
        self._sizes = np.append(unit, self._model.scales)

    def take(
        self,
        excess: Floats,
        price_range: tuple[Floats, Floats],
        switching_cost: float,
        breadth: int,
    ) -> tuple[Policy, Floats] | None:
        """The next policy and prices; None if HiGHS fails.

        It chooses afresh in the `breadth` states with most at stake, and follows the pricing
        subproblem in the rest. A change of action must gain more than `switching_cost`, since a
        hop between ties gains nothing and upsets the distribution that the step relies on.
        """
        model = self._model
        gaps = min(breadth, model.states) * len(model.outcomes.chances) / model.nodes
        model.problem.meter.spend(5 * len(model.costs) * model.states + 10 * gaps + 40 * CALL_WORK)
        choice = self._default_choice(switching_cost * self._unit)
        states, rows, actions = self._alternatives(choice, price_range[1], breadth)
        effects = (
            self._weighted_action_values(states[rows], actions)
            - self._weighted_action_values(states, choice[states])[rows]
        )
        stake = np.abs(effects).max(axis=1)
        # HiGHS would pick at random where nothing is at stake.
        kept = (stake > ROUNDING_EXCESS / 10) & (stake < _GREATEST_EFFECT)
        # Nor need it see an alternative that no price in the range makes worth taking.
        charges = np.minimum(*(prices * effects[:, 1:] for prices in price_range)).sum(axis=1)
        kept &= effects[:, 0] + charges < switching_cost * self._stationary[states[rows]]
        rows, actions, effects = rows[kept], actions[kept], effects[kept]
        excess = excess + self._shift(choice)[1:]
        if not (np.abs(excess) < _GREATEST_EFFECT).all():
            return None

        highs = choice_lp(rows, effects, excess, *price_range)
        if not run(highs):
            return None
        prices = np.maximum(-np.array(highs.getSolution().row_dual[: len(excess)]), 0.0)
        odds = self._policy.odds_at(states, self._model.actions)
        novelty = odds[rows, choice[states[rows]]] - odds[rows, actions]
        costs = effects[:, 0] + switching_cost * novelty * self._stationary[states[rows]]
        highs.changeColsCost(len(rows), np.arange(len(rows), dtype=np.int32), costs)
        if not run(highs):
            return None
        odds[:] = 0.0
        odds[rows, actions] = highs.getSolution().col_value[: len(rows)]
        odds[np.arange(len(states)), choice[states]] = 1 - odds.sum(axis=1)
        odds[odds < 1e-11] = 0.0
        return Policy.from_amounts(choice, states, odds), prices

    def _default_choice(self, tie: float) -> Indices:
        """The subproblem's actions, but the policy's own where they are within `tie` of those."""
        pricing, choice = self._pricing, self._pricing.choice.copy()
        close = np.flatnonzero((choice != self._policy.choice) & (pricing.margin < tie))
        held = self._policy.choice[close]
        tied = pricing.action_gaps(close)[np.arange(len(close)), held] < tie
        choice[close[tied]] = held[tied]
        return choice

    def _alternatives(
        self, choice: Indices, prices: Floats, breadth: int
    ) -> tuple[Ints, Ints, Ints]:
        """The open states; then each alternative to `choice`, as a row of those and an action."""
        # Behind a tiny tolerance, a rare state has huge values and as much at stake as any other.
        reach = np.ones(len(choice))
        for row, values in sorted(self._values.items())[1:]:
            reach += np.abs(values) * (prices[row - 1] / self._sizes[row])
        weight, blur = self._stationary * reach**2, 1e-4 * self._unit * reach
        stake = weight / (self._pricing.margin + blur)
        least = np.partition(stake, -breadth)[-breadth] if breadth < len(stake) else 0.0
        opened = stake > least
        if len(self._policy.mixed) <= breadth:
            opened[self._policy.mixed] = True
        states = np.flatnonzero(opened)
        action_gaps = self._pricing.action_gaps(states)
        allowed = 10 * weight[states, None] >= least * (action_gaps + blur[states, None])
        distant = np.argsort(action_gaps, axis=1, kind="stable")[:, _OPEN_ACTIONS:]
        np.put_along_axis(allowed, distant, False, axis=1)
        allowed |= self._policy.odds_at(states, self._model.actions) > 0
        allowed[np.arange(len(states)), choice[states]] = False
        rows, actions = np.nonzero(allowed)
        return states, rows, actions

    def _shift(self, choice: Indices) -> Floats:
        """[cost]: the change from taking `choice` in every state."""
        policy = self._policy
        moved = np.flatnonzero((choice != policy.choice) & (self._stationary > 0))
        moving = self._weighted_action_values(moved, choice[moved]) - self._weighted_action_values(
            moved, policy.choice[moved]
        )
        rows, actions = np.nonzero(policy.odds)
        mixed, odds = policy.mixed[rows], policy.odds[rows, actions, None]
        unmixing = self._weighted_action_values(
            mixed, policy.choice[mixed]
        ) - self._weighted_action_values(mixed, actions)
        shift: Floats = moving.sum(axis=0) + (unmixing * odds).sum(axis=0)
        return shift

    def _weighted_action_values(self, states: Ints, actions: Ints | Indices) -> Floats:
        """[pair, cost]: the action's cost and what follows it, times the state's share of time."""
        model, weights = self._model, self._stationary[states]
        outlook = np.zeros((len(model.costs), len(states)))
        for position, values in self._values.items():
            cost, row = model.costs[position], outlook[position]
            row[:] = model.look_ahead(values, states, actions) + cost.action[actions]
            row += cost.pair[states, actions] if len(cost.pair) else 0.0
            row *= weights / self._sizes[position]
        return outlook.T


def choice_lp(
    rows: Ints, effects: Floats, excess: Floats, low: Floats, high: Floats
) -> highspy.Highs:
    """The odds of each alternative. Limits can be bought at `high` prices and sold at `low`."""
    count, limits = len(rows), np.arange(len(excess))
    highs = scratch_highs()
    highs.setOptionValue("presolve", "off")
    add_rows(highs, np.full(len(limits), -np.inf), -excess)
    add_columns(highs, effects[:, 0], np.tile(limits, (count, 1)), effects[:, 1:])
    columns = np.arange(count, dtype=np.int32)
    highs.changeColsBounds(count, columns, np.zeros(count), np.ones(count))
    add_columns(highs, high, limits[:, None], -np.ones((len(limits), 1)))
    add_columns(highs, -low, limits[:, None], np.ones((len(limits), 1)))
    # Only a state with several alternatives needs a row to keep their sum within 1.
    rivals = columns[np.bincount(rows)[rows] > 1]
    firsts = np.flatnonzero(np.diff(rows[rivals], prepend=-1)).astype(np.int32)
    ones = np.ones(len(firsts))
    highs.addRows(
        len(ones), -np.inf * ones, ones, len(rivals), firsts, rivals, np.ones(len(rivals))
    )
    return highs
