"""The ways to hand out the channels in one slot."""

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.offline.exact.errors import ModelTooLargeError
from freshslot.scenario.model import Scenario
from freshslot.table.entries import NOBODY

MOST_ACTIONS = 20_000
_MOST_GRANT_CELLS = 20_000_000

Groups = tuple[tuple[int, ...], ...]


@dataclass(frozen=True, eq=False)
class Actions:
    """Grants in order of their number of channels, so the first is to idle."""

    groups: Groups
    """Channels that no source can tell apart."""
    grants: Ints
    """[action, source, group]: how many channels."""
    failure: Floats
    """[action, source]: the chance that nothing arrives."""
    energy: Floats
    """[action, source]"""

    @classmethod
    def of_grants(cls, scenario: Scenario, groups: Groups, grants: Ints) -> "Actions":
        """`grants` may cover only the first few groups."""
        firsts = [channels[0] for channels in groups[: grants.shape[2]]]
        failure = np.prod((1 - _success(scenario)[:, firsts]) ** grants, axis=2)
        energy = (grants * np.array(scenario.energy_by_channel())[firsts]).sum(axis=2)
        return cls(groups, grants, failure, energy)

    @classmethod
    def of_owners(cls, scenario: Scenario, owners: Ints) -> "Actions":
        """From the source that gets each channel, by [action, channel]."""
        groups = _channel_groups(scenario)
        granted = owners[:, None, :] == np.arange(len(scenario.sources))[:, None]
        counts = [granted[:, :, list(channels)].sum(axis=2) for channels in groups]
        return cls.of_grants(scenario, groups, np.stack(counts, axis=2))

    def __len__(self) -> int:
        return len(self.grants)

    def select(self, chosen: Ints) -> "Actions":
        return Actions(self.groups, self.grants[chosen], self.failure[chosen], self.energy[chosen])

    def owners(self, action: int) -> list[int]:
        """The source that gets each channel, or NOBODY."""
        owners = [NOBODY] * sum(map(len, self.groups))
        for channels, counts in zip(self.groups, self.grants[action].T, strict=True):
            takers = np.repeat(np.arange(len(counts)), counts).tolist()
            for channel, source in zip(channels, takers, strict=False):
                owners[channel] = source
        return owners

    def best_delivery(self) -> Floats:
        """[source]: the highest chance of a delivery in one slot."""
        best: Floats = 1 - self.failure.min(axis=0)
        return best


def list_actions(scenario: Scenario, *, fresher_is_better: bool) -> Actions:
    """Every grant that a best policy may need. Raises ModelTooLargeError if there are too many.

    If `fresher_is_better`, a grant is left out when another delivers more for no more energy.
    """
    success = _success(scenario)
    prices = np.array(scenario.energy_by_channel())
    groups = _channel_groups(scenario)
    sources = len(success)
    no_energy = np.array([scenario.mean_budget(source) == 0 for source in scenario.sources])

    caps = np.array([math.inf if s.energy_cap is None else s.energy_cap for s in scenario.sources])
    # On a bursty link a worse channel may still be the one that tells more about the fade.
    prunes = fresher_is_better and not any(source.bursty for source in scenario.sources)

    grants = np.zeros((1, sources, 0), np.int64)
    for done, channels in enumerate(groups, start=1):
        usable = ~(no_energy & (prices[channels[0]] > 0))
        if fresher_is_better:
            usable &= success[:, channels[0]] > 0
        takers = np.flatnonzero(usable)
        count = len(grants) * math.comb(len(channels) + len(takers), len(takers))
        if count > MOST_ACTIONS or count * sources * done > _MOST_GRANT_CELLS:
            raise ModelTooLargeError(scenario, f"over {MOST_ACTIONS:,} ways to grant the channels")
        splits = np.zeros((count // len(grants), sources, 1), np.int64)
        splits[:, takers, 0] = _splits(len(channels), len(takers))
        grants = np.concatenate(
            [np.repeat(grants, len(splits), axis=0), np.tile(splits, (len(grants), 1, 1))], axis=2
        )
        actions = Actions.of_grants(scenario, groups, grants)
        order = np.argsort(grants.sum(axis=(1, 2)), kind="stable")
        actions = actions.select(order[(actions.energy[order] <= caps * (1 + 1e-9)).all(axis=1)])
        if prunes and done > 1:
            actions = actions.select(_undominated(actions))
        grants = actions.grants
    return actions


def _success(scenario: Scenario) -> Floats:
    """[source, channel]"""
    return np.array([scenario.success_by_channel(source) for source in scenario.sources])


def _channel_groups(scenario: Scenario) -> Groups:
    success, alike = _success(scenario), defaultdict(list)
    for channel, price in enumerate(scenario.energy_by_channel()):
        alike[price, success[:, channel].tobytes()].append(channel)
    return tuple(map(tuple, alike.values()))


def _splits(channels: int, takers: int) -> Ints:
    """Every way to give `takers` sources at most `channels` channels in all."""
    bars = np.array(list(combinations(range(channels + takers), takers)), np.int64)
    return np.diff(bars, axis=1, prepend=-1) - 1


def _undominated(actions: Actions) -> Ints:
    burdens = np.hstack([actions.failure, actions.energy])
    kept: list[int] = []
    front = np.empty_like(burdens)
    for action in np.argsort(burdens.sum(axis=1), kind="stable").tolist():
        if not (front[: len(kept)] <= burdens[action]).all(axis=1).any():
            front[len(kept)] = burdens[action]
            kept.append(action)
    return np.sort(kept)
