"""Stationary policies over the joint state."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.offline.exact.kernels import Indices, look_up
from freshslot.table.entries import CERTAIN


@dataclass(frozen=True, eq=False)
class Policy:
    """One action a state, but for the `mixed` states, which draw theirs by `odds`."""

    choice: Indices
    """[state]: the likeliest action."""
    mixed: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """In rising order."""
    odds: Floats = field(default_factory=lambda: np.zeros((0, 1)))
    """[mixed state, action]"""

    @classmethod
    def from_amounts(cls, default: Indices, states: Ints, amounts: Floats) -> "Policy":
        """In `states`, act in proportion to `amounts`[state, action]; elsewhere by `default`."""
        choice = default.copy()
        used = (amounts > 0).sum(axis=1)
        choice[states[used > 0]] = amounts[used > 0].argmax(axis=1)
        mixed = amounts[used > 1]
        return cls(choice, states[used > 1], mixed / mixed.sum(axis=1, keepdims=True))

    def odds_at(self, states: Ints, actions: int) -> Floats:
        """[state, action]: the chance of each action in `states`."""
        odds = np.zeros((len(states), actions))
        odds[np.arange(len(states)), self.choice[states]] = 1.0
        if len(self.mixed):
            rows = np.minimum(np.searchsorted(self.mixed, states), len(self.mixed) - 1)
            found = self.mixed[rows] == states
            odds[found] = self.odds[rows[found]]
        return odds

    def mean(self, by_action: Floats) -> Floats:
        """[state]: the mean of a quantity by [action], by [node, action] or by [state, action]."""
        if by_action.ndim == 1:
            means, mixed = np.empty(len(self.choice)), by_action
            look_up(np.ascontiguousarray(by_action, np.float64), self.choice, means)
        else:
            means = by_action[np.arange(len(self.choice)) % len(by_action), self.choice]
            mixed = by_action[self.mixed % len(by_action)]
        means[self.mixed] = (self.odds * mixed).sum(axis=1)
        return means

    def action_shares(self, stationary: Floats, actions: int) -> Floats:
        """[action]: its long-run share of slots."""
        sure = stationary.copy()
        sure[self.mixed] = 0.0
        drawn = (stationary[self.mixed, None] * self.odds).sum(axis=0)
        return np.asarray(np.bincount(self.choice, sure, actions) + drawn)

    def changed(self, states: Ints, amounts: Floats) -> "Policy":
        """The policy that in `states` acts in proportion to `amounts`[state, action] instead."""
        merged = np.union1d(states, self.mixed)
        odds = self.odds_at(merged, amounts.shape[1])
        odds[np.searchsorted(merged, states)] = amounts
        return Policy.from_amounts(self.choice, merged, odds)

    def lifted(self, origin: Ints) -> "Policy":
        """The policy of a larger model, whose states act as their `origin` does here."""
        is_mixed = np.zeros(len(self.choice), np.bool_)
        is_mixed[self.mixed] = True
        mixed = np.flatnonzero(is_mixed[origin])
        odds = self.odds[np.searchsorted(self.mixed, origin[mixed])]
        return Policy(self.choice[origin], mixed, odds)

    def rounded(self) -> "Policy":
        """The policy with the integer probabilities of a table. No action is rounded away."""
        if not len(self.mixed):
            return self
        words = np.maximum(np.rint(self.odds * CERTAIN), self.odds > 0)
        words[np.arange(len(words)), self.choice[self.mixed]] += CERTAIN - words.sum(axis=1)
        return Policy(self.choice, self.mixed, words / CERTAIN)


def blend(parts: Iterable[tuple[Policy, Floats]], default: Indices, actions: int) -> Policy:
    """The one policy that spends in each state and action the time that the parts do together.

    Each part comes with its share of time by state. States that none visits take `default`.
    """
    parts = list(parts)
    choice = default.copy()
    for policy, stationary in parts:
        choice[stationary > 0] = policy.choice[stationary > 0]
    disputed = np.zeros(len(choice), np.bool_)
    for policy, stationary in parts:
        disputed |= (stationary > 0) & (policy.choice != choice)
        disputed[policy.mixed] = True
    states = np.flatnonzero(disputed)
    amounts = np.zeros((len(states), actions))
    for policy, stationary in parts:
        amounts += stationary[states, None] * policy.odds_at(states, actions)
    return Policy.from_amounts(choice, states, amounts)
