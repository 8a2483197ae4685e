"""The drift-plus-penalty rule of Zhou, Koprulu and Eryilmaz. It looks one slot ahead."""

from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats
from freshslot.jit import inner_kernel
from freshslot.runtime.estimates import Estimates, learn, new_estimates
from freshslot.runtime.ledger import Ledger
from freshslot.runtime.schedulers.auction import Auction, allocate, new_auction
from freshslot.runtime.schedulers.goals import OBJECTIVE, Goals, cost_at, new_goals, total_cost
from freshslot.scenario.costs import objective_cost
from freshslot.scenario.model import Scenario

DEFAULT_PENALTY_WEIGHT = 10.0

# Of two sources equally near their deadlines, the older goes first.
_OLDER_FIRST = 1e-12


class Lyapunov(NamedTuple):
    penalty_weight: float
    goals: Goals
    links: Estimates
    auction: Auction
    energy_queue: Floats
    violation_queue: Floats
    constraint_queue: Floats


def new_lyapunov(scenario: Scenario, penalty_weight: float) -> Lyapunov:
    sources = len(scenario.sources)
    goals = new_goals(scenario, lambda source, ages: objective_cost(scenario, source, ages))
    return Lyapunov(
        penalty_weight=float(penalty_weight),
        goals=goals,
        links=new_estimates(sources, scenario.energy_by_channel()),
        auction=new_auction(sources, scenario.channels),
        energy_queue=np.zeros(sources),
        violation_queue=np.zeros(sources),
        constraint_queue=np.zeros(len(scenario.constraints)),
    )


@inner_kernel
def decide(state: Lyapunov, ledger: Ledger, word: int) -> None:
    goals, auction = state.goals, state.auction
    for source in range(len(ledger.ages)):
        age, deadline = ledger.ages[source], ledger.deadline[source]
        value = 0.0
        for row in range(len(goals.costs)):
            weight = state.penalty_weight if row == OBJECTIVE else state.constraint_queue[row - 1]
            value += weight * (
                cost_at(goals, row, source, age + 1) - cost_at(goals, row, source, 1)
            )
        if age + 1 > deadline:
            value += state.violation_queue[source]
            if goals.tolerance[source] < 1:
                # The drift's second-order term, (violation - tolerance)**2 / 2.
                value += 0.5 - goals.tolerance[source]
        auction.value[source] = value
        auction.allowance[source] = ledger.allowance[source] * (goals.budget[source] > 0)
        auction.price[source] = state.energy_queue[source]
        auction.tiebreak[source] = age / deadline * (1 + _OLDER_FIRST * age)
    allocate(auction, state.links, ledger, word)


@inner_kernel
def observe(state: Lyapunov, ledger: Ledger, word: int) -> None:
    goals = state.goals
    learn(state.links, ledger)
    for channel in range(len(ledger.owners)):
        if ledger.owners[channel] >= 0:
            spent = ledger.emissions[channel] * ledger.channel_energy[channel]
            state.energy_queue[ledger.owners[channel]] += spent
    for source in range(len(ledger.ages)):
        state.energy_queue[source] = max(state.energy_queue[source] - goals.budget[source], 0.0)
        excess = (ledger.ages[source] > ledger.deadline[source]) - goals.tolerance[source]
        state.violation_queue[source] = max(state.violation_queue[source] + excess, 0.0)
    for index in range(len(goals.limits)):
        excess = total_cost(goals, index + 1, ledger.ages) - goals.limits[index]
        state.constraint_queue[index] = max(state.constraint_queue[index] + excess, 0.0)
