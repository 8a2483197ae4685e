"""A controller for a lone source whose fades outlast its waits: the age serves as its clock.

An idle slot moves such a belief too little for a few nodes to follow. But all slots since the last
delivery were losses or idle, so the age tells how far the belief has drifted. Here the node moves
only at a transmission, and a forward pass of Bayes' rule finds the belief at each age and node.
"""

from dataclasses import replace

import numpy as np

from freshslot.arrays import Floats
from freshslot.links.automaton import BeliefAutomaton, belief_automaton
from freshslot.offline.exact.budget import CALL_WORK
from freshslot.offline.exact.evaluation import Evaluation
from freshslot.offline.exact.model import Model
from freshslot.offline.exact.policy import Policy

# The beliefs after a delivery follow from the pass before, and settle within a few.
_PASSES = 4
_NODES_A_STATE = 6


def automaton_of_transmissions(plan: Evaluation) -> BeliefAutomaton:
    """For the link as it is seen from one of the plan's transmissions to the next."""
    problem = plan.model.problem
    link = problem.links[0].automaton.link
    sending = (problem.actions.failure[:, 0] < 1).astype(np.float64)
    rate = float(plan.by_age(0, plan.policy.mean(sending)).sum())
    spaced = np.linalg.matrix_power(link.transitions, max(round(1 / max(rate, 1e-6)), 1))
    nodes = min(_NODES_A_STATE * len(link.stationary), problem.nodes[0])
    found = belief_automaton(replace(link, transitions=spaced), problem.scenario.channels, 1, nodes)
    next_node = found.next_node.copy()
    next_node[:, 0, 0] = np.arange(len(next_node))
    return BeliefAutomaton(link, found.posteriors, next_node)


def policy_by_true_beliefs(plan: Evaluation, product: Model) -> Policy:
    """At each age and node of the `product` chain, the plan's action for the belief there."""
    grid, automaton = plan.model, product.problem.links[0].automaton
    (cap,), branches, nodes = grid.caps, product.problem.branches, len(automaton.next_node)
    grid.problem.meter.spend(_PASSES * cap * (branches.chances.size + CALL_WORK))
    planned = plan.policy.odds_at(np.arange(grid.states), grid.actions).reshape(cap, grid.nodes, -1)
    # Past the cap there is no clock, so the source sends at random, as often as the plan does.
    planned[-1] = np.average(planned[-1], axis=0, weights=plan.by_age_and_node(0)[-1] + 1e-300)
    roots, delivers = np.sqrt(grid.problem.links[0].beliefs).T, branches.delivers[:, :, 0]
    odds = np.empty((cap, nodes, grid.actions))
    fresh = np.tile(automaton.link.stationary, nodes) / nodes

    def gathered(flows: Floats) -> Floats:
        return np.asarray(np.bincount(branches.next_node.ravel(), flows.ravel(), len(fresh)), float)

    for _ in range(_PASSES):
        waiting, delivered = fresh, np.zeros(branches.next_node.shape)
        for age in range(cap):
            # A node that does not occur at this age has its own belief.
            weights = waiting.reshape(nodes, -1) + 1e-250 * automaton.beliefs
            odds[age] = planned[age, (np.sqrt(weights) @ roots).argmax(axis=1)]
            acting = waiting[:, None] * np.repeat(odds[age], len(waiting) // nodes, axis=0)
            flows = np.einsum("na,nao->no", acting, branches.chances)
            delivered += flows * delivers
            waiting = gathered(flows * ~delivers)
        fresh = gathered(delivered) / delivered.sum() if delivered.any() else fresh
    states = np.arange(cap * nodes)
    return Policy.from_amounts(
        np.zeros(len(states), np.uint32), states, odds.reshape(len(states), -1)
    )
