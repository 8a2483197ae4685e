"""A second, plain implementation of bursty links, which shares no code with the solver."""

import math
from collections import defaultdict
from itertools import combinations_with_replacement, product

import numpy as np
from scipy import optimize, sparse
from scipy.sparse import linalg

from freshslot.table.entries import CERTAIN


def hidden_chain(source):
    """Its transitions, and its success in each state."""
    if source.link_states:
        return np.array(source.link_states.transitions), list(source.link_states.success)
    if source.burst_length is None:
        return np.ones((1, 1)), [source.success]
    good, bad = source.good_success, source.bad_success
    bad_share, recovery = (good - source.success) / (good - bad), 1 / source.burst_length
    fading = recovery * bad_share / (1 - bad_share)
    return np.array([[1 - fading, fading], [recovery, 1 - recovery]]), [good, bad]


def binomial(sent, arrivals, success):
    return math.comb(sent, arrivals) * success**arrivals * (1 - success) ** (sent - arrivals)


def true_figures(table):
    """Each source's mean age, violation rate and energy. Channels must be alike."""
    sources, automata = table.scenario.sources, table.automata
    chains, counts, policy = list(map(hidden_chain, sources)), table.counts(), table.policy()

    def moves(position, age, node, hidden, sent):
        (transitions, success), cap = chains[position], table.max_age[position]
        after = automata.next_node[automata.first_node[position] + node]
        for arrivals, later in product(range(sent + 1), range(len(success))):
            chance = binomial(sent, arrivals, success[hidden]) * transitions[hidden, later]
            following = after[min(sent - arrivals, 3), min(arrivals, 3)]
            if chance > 0:
                yield (1 if arrivals else min(age + 1, cap), following, later), chance

    states, steps, sends = [((1, 0, 0),) * len(sources)], [], defaultdict(float)
    numbers = {states[0]: 0}
    for number, state in enumerate(states):
        seen = [age - 1 for age, _, _ in state] + [node for _, node, _ in state]
        for action, words in policy[np.ravel_multi_index(seen, table.max_age + table.nodes)]:
            sends[number] += np.array(counts[action]) * words / CERTAIN
            each = (moves(i, *own, counts[action][i]) for i, own in enumerate(state))
            for parts in product(*each):
                following, chances = zip(*parts, strict=True)
                if numbers.setdefault(following, len(states)) == len(states):
                    states.append(following)
                steps.append((number, numbers[following], math.prod(chances) * words / CERTAIN))
    origins, targets, chances = zip(*steps, strict=True)
    step = sparse.csr_array((chances, (origins, targets)), shape=(len(states),) * 2)
    identity = sparse.eye_array(len(states), format="csr")
    system = sparse.vstack([np.ones((1, len(states))), (step.T - identity).tocsr()[1:]], "csc")
    stationary = linalg.spsolve(system, np.eye(1, len(states))[0])
    energy = stationary @ np.array([sends[number] for number in range(len(states))])
    figures = []
    for position, source in enumerate(sources):
        # An age above k means k slots in a row without a delivery.
        failing = step @ sparse.diags_array([float(state[position][0] > 1) for state in states])
        age = stationary @ linalg.spsolve((identity - failing).tocsc(), np.ones(len(states)))
        waiting = stationary
        for _ in range(source.deadline):
            waiting = waiting @ failing
        figures.append((age, waiting.sum(), energy[position]))
    return figures


def freudenthal(belief, resolution):
    """The corners of the regular grid's simplex around `belief`, with their weights."""
    tails = np.round(resolution * np.cumsum(belief[::-1])[::-1], 10)
    corner = np.floor(tails).astype(int)
    fractions = tails - corner
    left = 1.0
    for axis in [*np.argsort(-fractions, kind="stable"), None]:
        weight = left - (0.0 if axis is None else fractions[axis])
        if weight > 1e-12:
            yield tuple(-np.diff(corner, append=0)), weight
        if axis is not None:
            corner[axis] += 1
            left = fractions[axis]


def lovejoy_bound(scenario, resolution):
    """For one source with a max_age: the LP on a regular grid of beliefs about the last slot."""
    (source,) = scenario.sources
    transitions, success = hidden_chain(source)
    picks = combinations_with_replacement(range(len(success)), resolution)
    grid = [tuple(np.bincount(pick, minlength=len(success))) for pick in picks]
    states = {state: k for k, state in enumerate(product(range(1, source.max_age + 1), grid))}
    pairs = list(product(states, range(scenario.channels + 1)))
    splits = defaultdict(list)
    for point, sent in product(grid, range(scenario.channels + 1)):
        belief = np.array(point) / resolution @ transitions
        for arrivals in range(sent + 1):
            joint = belief * [binomial(sent, arrivals, each) for each in success]
            if (chance := joint.sum()) > 0:
                for corner, weight in freudenthal(joint / chance, resolution):
                    splits[point, sent].append((arrivals, corner, chance * weight))
    balance = sparse.dok_array((len(states) + 1, len(pairs)))
    for column, ((age, point), sent) in enumerate(pairs):
        balance[states[age, point], column] -= 1
        balance[len(states), column] = 1
        for arrivals, corner, chance in splits[point, sent]:
            later = 1 if arrivals else min(age + 1, source.max_age)
            balance[states[later, corner], column] += chance
    ages, sends = np.array([(age, sent) for (age, _), sent in pairs]).T
    result = optimize.linprog(
        ages,
        A_ub=[sends, ages > source.deadline],
        b_ub=[source.energy_budget, source.tolerance],
        A_eq=balance,
        b_eq=np.eye(1, len(states) + 1, len(states))[0],
        method="highs-ipm",
    )
    assert result.status == 0, result.message
    return result.fun
