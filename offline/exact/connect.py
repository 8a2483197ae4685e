"""Makes one recurrent class of a policy that has several, or as good as several.

Links that never fail allow the first. The second comes of mixing a policy that keeps sending with
one that waits for ever: the way from one to the other is too unlikely for a table to hold.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from freshslot.arrays import Floats, Ints
from freshslot.offline.exact.chain import Chain
from freshslot.offline.exact.column_generation import Search
from freshslot.offline.exact.kernels import Indices
from freshslot.offline.exact.master import Master
from freshslot.offline.exact.policy import Policy, blend
from freshslot.offline.exact.pricing import EXACT_SHARES, Pricer

# Rarer switches between classes would be lost in rounding the probabilities to 32 bits.
_LEAST_TOURING = 2e-5
_LEAST_WAITING = (1e-3, 3e-2, 0.3)
_MOST_DRIFT = 1e-6


def mixture_and_classes(search: Search) -> tuple[Policy, list[Ints]]:
    """The search's mix as one policy, and the closed classes that the mix spends time in."""
    assert search.mix is not None
    policy = search.mixture(search.mix.weights)
    visited = np.zeros(search.model.states, np.bool_)
    for column, weight in zip(search.columns, search.mix.weights, strict=False):
        visited |= (column.shares > 0) & (weight > 0)
    classes = Chain(search.model, policy).closed_classes
    return policy, [states for states in classes if visited[states].any()] or classes


def connected_mixture(search: Search, gap: float) -> Policy:
    """The search's mix as a policy that has the same long-run figures from every state."""
    policy, classes = mixture_and_classes(search)
    if len(classes) > 1:
        everywhere = np.ones(search.model.states)
        routes = [(Policy(_route(search.pricer, states)), everywhere) for states in classes]
        tour = blend(routes, search.pricer.choice, search.model.actions)
        policy = search.mixture(_weights_with_tour(search, tour, _LEAST_TOURING, gap))
    policy = recovering(search.pricer, policy, classes[0])
    overrun, loss = _drift(search, policy)
    for least in _LEAST_WAITING:
        if overrun <= _MOST_DRIFT and loss <= max(gap, 100 * _MOST_DRIFT):
            break
        other = search.mixture(_weights_with_tour(search, _waiting_tour(search), least, gap))
        other = recovering(search.pricer, other, np.array([search.model.states - 1]))
        if (drift := _drift(search, other)) < (overrun, loss):
            policy, (overrun, loss) = other, drift
    return policy


def _drift(search: Search, policy: Policy) -> tuple[float, float]:
    """Once rounded, how far the policy is over its limits, and above the mix's objective."""
    assert search.mix is not None
    policy = policy.rounded()
    chain = Chain(search.model, policy)
    if len(chain.closed_classes) > 1:
        return np.inf, np.inf
    figures = search.model.figures(policy, chain.shares(chain.closed_classes[0], EXACT_SHARES))
    unit = max(abs(search.mix.value), 1e5 * search.resolution)
    overrun = search.model.excess(figures).max(initial=_MOST_DRIFT)
    return float(overrun), float(figures[0] - search.mix.value) / unit


def _waiting_tour(search: Search) -> Policy:
    """Idle until every source is at its cap, and then serve one of them at the least regret."""
    model, oldest = search.model, np.array([search.model.states - 1])
    (regrets,) = search.pricer.regrets(oldest)
    amounts = np.zeros((1, model.actions))
    for serves in (model.problem.actions.failure < 1).T:
        amounts[0, np.where(serves, regrets, np.inf).argmin()] += 1
    return Policy.from_amounts(np.zeros(model.states, np.uint32), oldest, amounts)


def recovering(pricer: Pricer, policy: Policy, home: Ints) -> Policy:
    """The policy with a way to the recurrent states `home` from wherever it had none."""
    if pricer.model.always_lossy:
        return policy
    stranded = ~Chain(pricer.model, policy).leads_to(home)
    if not stranded.any():
        return policy
    choice = np.where(stranded, _route(pricer, home), policy.choice)
    kept = ~stranded[policy.mixed]
    return Policy(choice, policy.mixed[kept], policy.odds[kept])


def _route(pricer: Pricer, goal: Ints) -> Indices:
    """[state]: the first action on the way to `goal` with the least regret."""
    model = pricer.model
    states = np.arange(model.states)
    regrets = pricer.regrets(states)
    toll = 1e-7 * (float(np.median(regrets)) or 1.0)
    actions = np.zeros(model.successors.shape, np.uint32)
    lengths = np.full(model.successors.shape, np.inf)
    for outcome, chances in enumerate(model.chances.T):
        able = np.flatnonzero(chances)
        if len(able):
            options = regrets[:, able] + toll * (1 - np.log(chances[able]))
            actions[outcome], lengths[outcome] = able[options.argmin(axis=1)], options.min(axis=1)
    starts = np.arange(model.states + 1, dtype=np.int32) * len(lengths)
    parts = lengths.T.ravel(), model.successors.T.ravel().astype(np.int32), starts
    backwards = sparse.csc_array(parts, shape=(model.states,) * 2)
    distance = csgraph.dijkstra(backwards.tocsr(), indices=goal, min_only=True)
    best = (lengths + distance[model.successors]).argmin(axis=0)
    route: Indices = actions[best, states]
    return route


def _weights_with_tour(search: Search, tour: Policy, least: float, gap: float) -> Floats:
    """Give the `tour` of the classes as much time as the gap allows, and the `least` share.

    Often the tour takes only tied actions, and costs nothing.
    """
    assert search.mix is not None
    model = search.model
    chain = Chain(model, tour)
    touring = search.add(tour, chain.shares(chain.closed_classes[0], EXACT_SHARES))

    value = search.mix.value
    allowance = max(search.lower_bound + search.tolerance(value, gap) - value, search.resolution)
    unit = max(abs(value), 1e5 * search.resolution)
    objectives = np.array([column.figures[0] for column in search.columns[:-1]])
    share, weights = 0.5, np.append(np.zeros(len(objectives)), 1.0)
    while True:
        master = Master(len(model.limits))
        for column in search.columns[:-1]:
            master.add(model.excess((1 - share) * column.figures + share * touring))
        mix = master.solve(objectives, np.full(len(model.limits), 1e6 * unit), unit)
        if mix is not None:
            weights = np.append((1 - share) * mix.weights, share)
            if (1 - share) * mix.value + share * touring[0] <= value + allowance:
                break
        if share < 2 * least:
            break
        share /= 2
    return weights
