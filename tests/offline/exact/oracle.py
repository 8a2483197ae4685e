"""A second implementation of the model, for plainness and sharing no code with the solver."""

import math
from itertools import product

import numpy as np
from scipy import optimize, sparse
from scipy.sparse import csgraph, linalg

from freshslot.table.entries import CERTAIN

_OLDEST_COSTED = 600


def cost_at(cost, age):
    if cost.values:
        return cost.values[min(age, len(cost.values)) - 1]
    return age**cost.power if cost.power else math.exp(min(cost.exponential * age, 600))


def objective_at(scenario, source, age):
    if scenario.objective == "violation":
        return source.weight * (age > (source.deadline or math.inf))
    if scenario.objective == "throughput":
        return -source.weight * (age == 1)
    age = min(age, source.max_age or age)
    if scenario.objective == "cost":
        return source.weight * cost_at(source.cost or scenario.cost, age)
    return source.weight * age * (scenario.objective == "age")


def grant_effects(scenario, owners):
    """Each source's chance of no delivery, and its energy."""
    failure, energy = [1.0] * len(scenario.sources), [0.0] * len(scenario.sources)
    for channel, owner in enumerate(owners):
        if owner >= 0:
            failure[owner] *= 1 - scenario.success_by_channel(scenario.sources[owner])[channel]
            energy[owner] += scenario.energy_by_channel()[channel]
    return tuple(failure), tuple(energy)


def all_ages(caps):
    """[state, source]"""
    return np.array(list(product(*(range(1, cap + 1) for cap in caps))))


def moves(caps, failure):
    """Each set of sources that fail, with its chance by row of `failure` and where it leads."""
    ages = all_ages(caps)
    for fails in product((False, True), repeat=len(caps)):
        following = np.where(fails, np.minimum(ages, np.array(caps) - 1), 0)
        chance = np.where(fails, failure, 1 - failure).prod(axis=1)
        yield fails, chance, np.ravel_multi_index(following.T, caps)


def lp_optimum(scenario, caps, slack=0.0):
    """The optimum of the paper's LP with each limit loosened by `slack`; None if infeasible."""
    takers = range(-1, len(caps))
    grants = {grant_effects(scenario, o) for o in product(takers, repeat=scenario.channels)}
    failure, energy = map(np.array, zip(*sorted(grants), strict=True))
    ages, actions = all_ages(caps), len(grants)
    states, pairs = len(ages), np.arange(len(ages) * actions)
    balance = -sparse.coo_array((np.ones(len(pairs)), (pairs // actions, pairs)))
    for _, chance, following in moves(caps, failure):
        entries = np.tile(chance, states), (np.repeat(following, actions), pairs)
        balance += sparse.coo_array(entries, shape=balance.shape)

    def by_age(position, function, *arguments):
        return np.repeat([function(*arguments, age) for age in ages[:, position].tolist()], actions)

    costs, rows, limits = 0.0, [np.zeros(len(pairs))], [0.0]
    for position, source in enumerate(scenario.sources):
        costs += by_age(position, objective_at, scenario, source)
        if source.energy_budget is not None:
            rows.append(np.tile(energy[:, position], states))
            limits.append(source.energy_budget)
        if source.tolerance is not None:
            rows.append(np.repeat(ages[:, position] > source.deadline, actions))
            limits.append(source.tolerance)
    for extra in scenario.constraints:
        counted = map(scenario.names.index, extra.sources or scenario.names)
        rows.append(sum(by_age(position, cost_at, extra.cost) for position in counted))
        limits.append(extra.limit)
    result = optimize.linprog(
        costs,
        A_ub=np.array(rows, float),
        b_ub=np.array(limits) + slack,
        A_eq=sparse.vstack([balance, np.ones((1, len(pairs)))]),
        b_eq=np.append(np.zeros(states), 1.0),
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    assert result.status in (0, 2), result.message
    return result.fun


class LongRun:
    """What a joint table does, from its own integers. Ages are never capped."""

    def __init__(self, table):
        self.scenario, states = table.scenario, len(table.choice)
        effects = [grant_effects(self.scenario, owners) for owners in table.owners.tolist()]
        failure, energy = map(np.array, zip(*effects, strict=True))
        self.odds = np.zeros((states, len(effects)))
        for state, pairs in enumerate(table.policy()):
            for action, words in pairs:
                self.odds[state, action] += words / CERTAIN
        steps = {
            fails: sparse.csr_array((self.odds @ chance, (range(states), to)), (states, states))
            for fails, chance, to in moves(table.max_age, failure)
        }
        self.step = sum(steps.values())
        self.step.eliminate_zeros()
        self._failing = [
            sum(step for fails, step in steps.items() if fails[source])
            for source in range(len(table.max_age))
        ]
        self.shares = self._stationary()
        self.energy = self.shares @ self.odds @ energy

    def _stationary(self):
        count, labels = csgraph.connected_components(self.step, connection="strong")
        origins, targets = (labels[ends] for ends in self.step.nonzero())
        closed = np.setdiff1d(range(count), origins[origins != targets])
        assert len(closed) == 1, "the table's figures depend on the starting ages"
        home = np.flatnonzero(labels == closed[0])
        balance = (self.step[home][:, home].T - sparse.eye_array(len(home))).tocsr()
        system = sparse.vstack([np.ones((1, len(home))), balance[1:]], format="csc")
        shares = np.zeros(len(labels))
        shares[home] = linalg.spsolve(system, np.eye(1, len(home))[0])
        return np.maximum(shares, 0.0)

    def older_than(self, source, oldest):
        """[age]: the share of slots older than that, which is that of so many failures in a row."""
        waiting, failing, shares = self.shares, self._failing[source].T, []
        for _ in range(oldest + 1):
            shares.append(waiting.sum())
            waiting = failing @ waiting
        return np.array(shares)

    def age(self, source):
        """None if it is unbounded."""
        home = np.flatnonzero(self.shares)
        failing = self._failing[source][home]
        if abs(self.step[home] - failing).max() < 1e-14:
            return None
        failing = failing[:, home]
        waits = linalg.spsolve((sparse.eye_array(len(home)) - failing).tocsc(), np.ones(len(home)))
        return float(self.shares[home] @ waits)

    def mean(self, source, cost, oldest=_OLDEST_COSTED):
        """The mean of `cost`(age), with all later ages counted as `oldest`."""
        at_age = -np.diff(self.older_than(source, oldest - 1), append=0.0)
        return float(at_age @ [cost(age) for age in range(1, oldest + 1)])
