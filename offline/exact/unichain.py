"""Makes a policy unichain when it has several recurrent classes, or as good as several.

Links that never fail allow the first. The second comes of mixing a policy that keeps sending with
one that waits for ever: the way from one to the other is too unlikely for a table to hold.
The classes are joined by shortest paths (Dijkstra), with action gaps as the lengths.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from freshslot.arrays import Floats, Ints
from freshslot.offline.exact.chain import Chain
from freshslot.offline.exact.column_generation import ColumnGeneration
from freshslot.offline.exact.kernels import Indices
from freshslot.offline.exact.master import RestrictedMaster
from freshslot.offline.exact.policy import Policy, blend
from freshslot.offline.exact.pricing import EXACT_DISTRIBUTION, PricingSubproblem

# Rarer switches between classes would be lost in rounding the probabilities to 32 bits.
_LEAST_TOURING = 2e-5
_LEAST_WAITING = (1e-3, 3e-2, 0.3)
_MOST_DRIFT = 1e-6


def mixture_and_classes(generation: ColumnGeneration) -> tuple[Policy, list[Ints]]:
    """The master's solution as one policy, and the closed classes that it spends time in."""
    assert generation.incumbent is not None
    policy = generation.mixture(generation.incumbent.weights)
    visited = np.zeros(generation.model.states, np.bool_)
    for column, weight in zip(generation.columns, generation.incumbent.weights, strict=False):
        visited |= (column.stationary > 0) & (weight > 0)
    classes = Chain(generation.model, policy).closed_classes
    return policy, [states for states in classes if visited[states].any()] or classes


def connected_mixture(generation: ColumnGeneration, gap: float) -> Policy:
    """The master's solution as a policy that has the same long-run figures from every state."""
    policy, classes = mixture_and_classes(generation)
    if len(classes) > 1:
        everywhere = np.ones(generation.model.states)
        routes = [(Policy(_route(generation.pricing, states)), everywhere) for states in classes]
        tour = blend(routes, generation.pricing.choice, generation.model.actions)
        policy = generation.mixture(_weights_with_tour(generation, tour, _LEAST_TOURING, gap))
    policy = recovering(generation.pricing, policy, classes[0])
    overrun, loss = _drift(generation, policy)
    for least in _LEAST_WAITING:
        if overrun <= _MOST_DRIFT and loss <= max(gap, 100 * _MOST_DRIFT):
            break
        other = generation.mixture(
            _weights_with_tour(generation, _waiting_tour(generation), least, gap)
        )
        other = recovering(generation.pricing, other, np.array([generation.model.states - 1]))
        if (drift := _drift(generation, other)) < (overrun, loss):
            policy, (overrun, loss) = other, drift
    return policy


def _drift(generation: ColumnGeneration, policy: Policy) -> tuple[float, float]:
    """Once rounded, how far the policy is over its limits, and above the master's objective."""
    assert generation.incumbent is not None
    policy = policy.rounded()
    chain = Chain(generation.model, policy)
    if len(chain.closed_classes) > 1:
        return np.inf, np.inf
    figures = generation.model.figures(
        policy, chain.stationary_distribution(chain.closed_classes[0], EXACT_DISTRIBUTION)
    )
    unit = max(abs(generation.incumbent.value), 1e5 * generation.resolution)
    overrun = generation.model.excess(figures).max(initial=_MOST_DRIFT)
    return float(overrun), float(figures[0] - generation.incumbent.value) / unit


def _waiting_tour(generation: ColumnGeneration) -> Policy:
    """Idle until every source is at its cap, and then serve one of them at the least action gap."""
    model, oldest = generation.model, np.array([generation.model.states - 1])
    (action_gaps,) = generation.pricing.action_gaps(oldest)
    amounts = np.zeros((1, model.actions))
    for serves in (model.problem.actions.failure < 1).T:
        amounts[0, np.where(serves, action_gaps, np.inf).argmin()] += 1
    return Policy.from_amounts(np.zeros(model.states, np.uint32), oldest, amounts)


def recovering(pricing: PricingSubproblem, policy: Policy, recurrent: Ints) -> Policy:
    """The policy with a way to the recurrent states `recurrent` from wherever it had none."""
    if pricing.model.always_lossy:
        return policy
    cut_off = ~Chain(pricing.model, policy).leads_to(recurrent)
    if not cut_off.any():
        return policy
    choice = np.where(cut_off, _route(pricing, recurrent), policy.choice)
    kept = ~cut_off[policy.mixed]
    return Policy(choice, policy.mixed[kept], policy.odds[kept])


def _route(pricing: PricingSubproblem, goal: Ints) -> Indices:
    """[state]: the first action on the way to `goal` with the least action gap."""
    model = pricing.model
    states = np.arange(model.states)
    action_gaps = pricing.action_gaps(states)
    step_cost = 1e-7 * (float(np.median(action_gaps)) or 1.0)
    actions = np.zeros(model.successors.shape, np.uint32)
    lengths = np.full(model.successors.shape, np.inf)
    for outcome, chances in enumerate(np.moveaxis(model.chances, 2, 0)):
        able = np.flatnonzero(chances.any(axis=0))
        if len(able):
            with np.errstate(divide="ignore"):
                steps = step_cost * (1 - np.log(chances[:, able]))
            options = action_gaps[:, able].reshape(-1, *steps.shape) + steps
            actions[outcome] = able[options.argmin(axis=2)].ravel()
            lengths[outcome] = options.min(axis=2).ravel()
    starts = np.arange(model.states + 1, dtype=np.int32) * len(lengths)
    parts = lengths.T.ravel(), model.successors.T.ravel().astype(np.int32), starts
    backwards = sparse.csc_array(parts, shape=(model.states,) * 2)
    distance = csgraph.dijkstra(backwards.tocsr(), indices=goal, min_only=True)
    best = (lengths + distance[model.successors]).argmin(axis=0)
    route: Indices = actions[best, states]
    return route


def _weights_with_tour(
    generation: ColumnGeneration, tour: Policy, least: float, gap: float
) -> Floats:
    """Give the `tour` of the classes as much time as the gap allows, and the `least` share.

    Often the tour takes only tied actions, and costs nothing.
    """
    assert generation.incumbent is not None
    model = generation.model
    chain = Chain(model, tour)
    touring = generation.add(
        tour, chain.stationary_distribution(chain.closed_classes[0], EXACT_DISTRIBUTION)
    )

    value = generation.incumbent.value
    allowance = max(
        generation.lower_bound + generation.tolerance(value, gap) - value, generation.resolution
    )
    unit = max(abs(value), 1e5 * generation.resolution)
    objectives = np.array([column.figures[0] for column in generation.columns[:-1]])
    share, weights = 0.5, np.append(np.zeros(len(objectives)), 1.0)
    while True:
        master = RestrictedMaster(len(model.limits))
        for column in generation.columns[:-1]:
            master.add(model.excess((1 - share) * column.figures + share * touring))
        solution = master.solve(objectives, np.full(len(model.limits), 1e6 * unit), unit)
        if solution is not None:
            weights = np.append((1 - share) * solution.weights, share)
            if (1 - share) * solution.value + share * touring[0] <= value + allowance:
                break
        if share < 2 * least:
            break
        share /= 2
    return weights
