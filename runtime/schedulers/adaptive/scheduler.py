"""The recommended online scheduler: Lagrangian decomposition, with all its inputs learnt.

Each limit has a multiplier, or price. From those prices, its link's estimate and the rent of a
channel, each source works out what a channel is worth at each age, and bids that in an auction.
It sleeps until the age at which a channel is first worth the energy.
"""

import numpy as np

from freshslot.arrays import Bools, Floats
from freshslot.jit import inline_kernel, inner_kernel
from freshslot.outcomes import DELIVERED, LOST
from freshslot.random_words import stream_word
from freshslot.runtime.estimates import (
    count_by_channel,
    learn_transmission,
    plausible_success,
    restart_link,
)
from freshslot.runtime.ledger import Ledger
from freshslot.runtime.schedulers.adaptive import bursts
from freshslot.runtime.schedulers.adaptive.bidding import place_bids
from freshslot.runtime.schedulers.adaptive.budget_guard import solvent_age
from freshslot.runtime.schedulers.adaptive.crowding import amend
from freshslot.runtime.schedulers.adaptive.multipliers import (
    SHORTEST_CYCLE,
    SMOOTHING,
    adjust,
    time_constant,
)
from freshslot.runtime.schedulers.adaptive.overload import (
    common_factor,
    given_way,
    improve_bound,
    update_factor,
)
from freshslot.runtime.schedulers.adaptive.planning import plan, with_success
from freshslot.runtime.schedulers.adaptive.probing import count_loss
from freshslot.runtime.schedulers.adaptive.review import set_timers, update_inputs
from freshslot.runtime.schedulers.adaptive.state import Adaptive
from freshslot.runtime.schedulers.auction import allocate

# A fade lasts this many times its mean length about once in 20,000.
_LONGEST_FADE = 10.0
# In slots. The common factor takes a pass over all sources, and follows slow prices.
_FACTOR_EVERY = 8


@inner_kernel
def decide(state: Adaptive, ledger: Ledger, word: int) -> None:
    auction, rent = state.auction, state.cell_rent
    place_bids(state, ledger.ages, ledger.allowance)
    allocate(auction, state.links, ledger, word)
    cycle = max(len(ledger.ages) / len(ledger.owners), SHORTEST_CYCLE)
    weight = 1 / (cycle * time_constant(state.cell_slots[0] / cycle))
    # The floor avoids subnormal numbers, which are slow.
    rent[0] += (max(auction.lost_bid[0], 1e-200) - rent[0]) * weight
    if state.cell_slots[0] % _FACTOR_EVERY == 0:
        tolerances, prices = state.goals.tolerance, state.tolerance.price
        update_factor(
            state.overload,
            tolerances,
            prices,
            state.probing.gap,
            weight * _FACTOR_EVERY / SMOOTHING,
        )
    if state.cell_crowding.cap:
        amend(state.cell_crowding, auction, state.links, rent[0], ledger, word)


@inner_kernel
def observe(state: Adaptive, ledger: Ledger, word: int) -> None:
    ages, timers, values, overload = ledger.ages, state.timers, state.values, state.overload
    solver, tolerance, held = state.scratch.solver, state.tolerance, state.auction.held
    _record_slot(state, ledger)
    for source in range(len(ages)):
        # A higher price is no help to a source that gets its grants and loses them.
        late = (tolerance.used[source] > timers.lateness[source]) & (held[source] == 0)
        due = late | (timers.elapsed[source] >= timers.patience[source])
        if not (due and ages[source] >= timers.wake_age[source]):
            continue
        problem, stale = update_inputs(
            state, ledger.channel_energy, source, ledger.deadline[source]
        )
        if stale:
            plan(values, solver, problem, source)
        if state.probing.gap[source] > 0:
            continue
        # A run of losses must not make a limit that can be kept look out of reach.
        at_best = with_success(problem, plausible_success(state.links, source, problem.success))
        price, target = tolerance.price[source], tolerance.plan.target[source]
        if target > 0 and (
            price > state.goals.scale[source] or overload.least_rate[source] > target
        ):
            draw = stream_word(word, source)
            improve_bound(overload, solver, at_best, values.on_grid[source], source, price, draw)
        set_timers(state, at_best, source, ages[source])
    _hold_to_budgets(state, ledger)


@inline_kernel
def _record_slot(state: Adaptive, ledger: Ledger) -> None:
    """Count what was used, learn from the outcomes, and mark the sources that must plan again."""
    goals, timers, probing, links = state.goals, state.timers, state.probing, state.links
    ages, energy, constraints = ledger.ages, state.energy, state.cell_constraints
    state.cell_slots[0] += 1
    for source in range(len(ages)):
        state.tolerance.used[source] += ages[source] > ledger.deadline[source]
        timers.elapsed[source] += 1
    count_by_channel(links, ledger)
    for channel in range(len(ledger.owners)):
        source, outcome = ledger.owners[channel], ledger.outcomes[channel]
        if source < 0:
            continue
        spent = ledger.emissions[channel] * ledger.channel_energy[channel]
        energy.used[source] += spent
        state.guard.credit[source] -= spent / goals.budget[source]
        if ages[source] == 1 and probing.gap[source] > 0:
            restart_link(links, source, probing.last_success[source])
        if (outcome == DELIVERED) | (outcome == LOST):
            arrived, wait = outcome == DELIVERED, goals.wait[source]
            bursts.learn_outcome(state.bursts, source, arrived, links.success[source], wait)
            changed = learn_transmission(links, source, channel, arrived)
            if changed and not state.bursts.bursty[source]:
                # The prices move as fast as at the start.
                bursts.restart(state.bursts, source)
                energy.cycles[source] = state.tolerance.cycles[source] = 0.0
                timers.interval[source] = 0
        if ages[source] > 1:
            count_loss(probing, source, outcome, ages[source], goals.wait[source], goals.turn)
            if probing.gap[source] > 0:
                timers.wake_age[source] = ages[source] - 1 + int(probing.gap[source])
            continue
        probing.losses[source], probing.gap[source] = 0, 0.0
        probing.last_success[source], probing.longest_fade[source] = links.success[source], 0.0
        if state.bursts.bursty[source]:
            fade = _LONGEST_FADE * bursts.mean_fade(state.bursts.chain[source])
            probing.longest_fade[source] = min(fade, goals.knots[source, -1])
        timers.wake_age[source] = min(state.values.first_bid[source], 1 + timers.patience[source])
        if timers.elapsed[source] > timers.interval[source]:
            timers.wake_age[source] = timers.patience[source] = 0
    bursts.advance(state.bursts)
    for row in range(len(constraints.price)):
        costs = goals.constraint_costs[row]
        for source in range(len(ages)):
            if goals.constrained[row, source]:
                age = 1 if probing.gap[source] > 0 else min(ages[source], len(costs))
                constraints.used[row] += costs[age - 1]
        adjust(constraints, row, 1, state.plan.unit[row], state.plan.ceiling[row], 1.0)


@inline_kernel
def _hold_to_budgets(state: Adaptive, ledger: Ledger) -> None:
    """Put each source that is overdrawn to sleep, and count what it is denied as demand."""
    timers, energy, ages = state.timers, state.energy, ledger.ages
    for source in ledger.owners:
        if source < 0 or state.guard.credit[source] >= 0:
            continue
        age, wake_age = ages[source], timers.wake_age[source]
        until = solvent_age(
            state.guard, source, age, timers.elapsed[source], ledger.deadline[source]
        )
        if until > max(wake_age, age):
            timers.wake_age[source] = state.guard.held_until[source] = until
    # A source that wakes to find its cap spent earns nothing in that slot. Otherwise its price
    # would fall to 0, as the cap keeps it within its budget, and it would spend in bunches.
    for source in range(len(ledger.caps.log)):
        awake = ages[source] > timers.wake_age[source]
        if ledger.allowance[source] == 0 and awake and state.probing.losses[source] == 0:
            energy.used[source] += energy.plan.target[source]


def revive(state: Adaptive, source: int) -> None:
    """Stop treating the source's link as dead, and take it to be as it was before."""
    probing = state.probing
    if probing.gap[source] > 0:
        restart_link(state.links, source, probing.last_success[source])
        state.timers.wake_age[source] = 0
    probing.losses[source], probing.gap[source] = 0, 0.0


def sleep_slots(state: Adaptive, ledger: Ledger, source: int) -> int:
    """In how many coming slots the source is certain to get no grant."""
    if state.probing.gap[source] > 0:
        return 0  # It is served at once if its agent returns.
    return max(int(state.timers.wake_age[source] - ledger.ages[source]), 0)


def unmet(state: Adaptive) -> Bools:
    """Sources that are dead, late beyond help, or under a constraint that is out of reach."""
    found: Bools = (state.probing.gap > 0) | given_way(state.overload, state.goals)
    multipliers = state.cell_constraints
    out_of_reach = (multipliers.price > state.plan.ceiling / 2) & (multipliers.debt > 0)
    found |= state.goals.constrained[out_of_reach].any(axis=0)
    return found


def tolerance_factor(state: Adaptive) -> float:
    """The common factor by which the tolerances are being stretched; 1 while they can be met."""
    overload, tolerance = state.overload, state.goals.tolerance
    if (factor := common_factor(overload)) == 1:
        return factor
    # It follows the prices, and so their noise. It must not read as less than what sources get.
    stretched = (overload.least_rate <= tolerance) & (state.probing.gap == 0)
    return float(np.max(overload.rate[stretched] / tolerance[stretched], initial=factor))


def unreachable_rates(state: Adaptive) -> Floats:
    """The violation rate that each source with an unreachable tolerance gets; NaN for the rest."""
    overload, tolerance = state.overload, state.goals.tolerance
    yields = (overload.least_rate > tolerance) & (overload.rate > tolerance)
    yields &= state.probing.gap == 0  # No tolerance would suit a dead link.
    return np.where(yields, np.maximum(overload.rate, overload.least_rate), np.nan)
