"""A source's periodic review: adjust its prices, plan again if need be, and set the next review.

A source is reviewed only while it is awake, as a review may lower its wake age.
"""

import math

from freshslot.arrays import Floats
from freshslot.jit import inline_kernel, separate_kernel
from freshslot.runtime.estimates import success_on
from freshslot.runtime.schedulers.adaptive.belief_grid import NODES
from freshslot.runtime.schedulers.adaptive.budget_guard import earn
from freshslot.runtime.schedulers.adaptive.bursts import BAD, RATE, SHARE, success_at
from freshslot.runtime.schedulers.adaptive.multipliers import (
    SHORTEST_CYCLE,
    UNIT_SHARE,
    slots_to_double,
    time_constant,
)
from freshslot.runtime.schedulers.adaptive.planning import (
    CHANNEL,
    CONSTRAINTS,
    ENERGY_PRICE,
    FADES,
    RENT,
    SUCCESS,
    VIOLATION_PRICE,
    Subproblem,
)
from freshslot.runtime.schedulers.adaptive.pricing import adjust_prices
from freshslot.runtime.schedulers.adaptive.state import Adaptive
from freshslot.runtime.schedulers.goals import OBJECTIVE

# The plan of a fast source stands until one of its inputs has moved by this share, which costs
# under 0.1% of age. A slower source can afford to plan more exactly.
_STALE = 0.05
# A plan on the grid of beliefs is far more work, so it stands this many times as far and as long.
_GRID_THRIFT = 4
# Slots between reviews for each step of a plan, which keeps planning to a part of a slot's work.
_SLOTS_A_STEP = 4
# The share of a price that pays for pacing. Much more would distort the objective.
_PACING = 0.25


@separate_kernel
def update_inputs(
    state: Adaptive, channel_energy: Floats, source: int, deadline: int
) -> tuple[Subproblem, bool]:
    """Returns the subproblem, and whether to solve it, in which case its costs are filled in."""
    goals, timers, links = state.goals, state.timers, state.links
    inputs, rent, chain = (
        state.values.inputs[source],
        state.cell_rent[0],
        state.bursts.chain[source],
    )
    slots, timers.elapsed[source] = timers.elapsed[source], 0
    cycle = max(goals.wait[source], SHORTEST_CYCLE)
    earn(state.guard, source, slots)
    alive = state.probing.gap[source] == 0
    if alive:
        adjust_prices(state, source, slots, deadline, channel_energy[int(inputs[CHANNEL])])
    else:
        # No price would help a dead link, and a high one would linger after its return.
        state.energy.used[source] = state.tolerance.used[source] = 0.0
    channel, energy_price = 0, state.energy.price[source]
    if links.differs[source]:
        channel = _best_channel(links.rating[source], channel_energy, energy_price, rent)
    # The chain is one for all channels, so it is set aside where they differ.
    bursty = bool(state.bursts.bursty[source] and not links.differs[source])
    success = success_at(chain, chain[SHARE]) if bursty else success_on(links, source, channel)
    if links.differs[source] and goals.wait[source] <= goals.turn:
        success = links.success[source]  # Held back by the channels, it takes those it can get.
    knots, usual = goals.knots[source, : goals.knot_count[source]], goals.usual_knots[source]
    energy = channel_energy[channel]
    sends = min(goals.budget[source] / max(energy, 1e-200), len(channel_energy))
    price = energy_price * energy + rent
    problem = Subproblem(knots, usual, deadline, success, chain, bursty, energy, sends, price)

    violation_price, constraint_prices = state.tolerance.price[source], state.cell_constraints.price
    constraints, fades = 0.0, (chain[BAD] + math.sqrt(chain[RATE]) + 1) * bursty
    for row in range(len(constraint_prices)):
        rise = goals.costs[source, 1 + row, usual - 1] - goals.costs[source, 1 + row, 0]
        constraints += constraint_prices[row] * abs(rise)
    unit = UNIT_SHARE * goals.scale[source]
    moved = abs(energy_price - inputs[ENERGY_PRICE]) * energy + abs(rent - inputs[RENT])
    moved = max(
        moved / (price + 1e-300),
        abs(violation_price - inputs[VIOLATION_PRICE]) / (violation_price + unit),
        abs(constraints - inputs[CONSTRAINTS]) / (constraints + unit),
        abs(success - inputs[SUCCESS]) / success,
        abs(fades - inputs[FADES]),
        1.0 * (channel != inputs[CHANNEL] or knots[-1] != state.values.ages[source, -1]),
    )
    thrift = _GRID_THRIFT if state.values.on_grid[source] else 1
    if not alive or moved <= _STALE * thrift * SHORTEST_CYCLE / cycle:
        return problem, False
    inputs[ENERGY_PRICE], inputs[RENT], inputs[VIOLATION_PRICE] = (
        energy_price,
        rent,
        violation_price,
    )
    inputs[CONSTRAINTS], inputs[SUCCESS] = constraints, success
    inputs[FADES], inputs[CHANNEL] = fades, channel
    # Where a cost has stopped growing, every wait is equally good at one price, so the source would
    # be served in bunches. A slope in proportion to that price makes it pace itself. The objective
    # may level off anywhere, and the cost of a violation always does at the deadline.
    pacing = _PACING * energy_price * energy * success / cycle**2
    pacing_when_late = _PACING * violation_price / deadline
    for knot in range(len(knots)):
        cost = goals.costs[source, OBJECTIVE, knot] + violation_price * (knots[knot] > deadline)
        for row in range(len(constraint_prices)):
            cost += constraint_prices[row] * goals.costs[source, 1 + row, knot]
        level_for = max(knots[knot] - goals.level_from[source], 0)
        late_for = max(knots[knot] - deadline - 1, 0)
        state.scratch.solver.costs[knot] = cost + pacing * level_for + pacing_when_late * late_for
    return problem, True


@separate_kernel
def set_timers(state: Adaptive, problem: Subproblem, source: int, age: int) -> None:
    """`problem` has the link at its best."""
    goals, timers, values, tolerance = state.goals, state.timers, state.values, state.tolerance
    deadline, on_grid = problem.deadline, values.on_grid[source]
    # The share of its budget that is left after paying for a delivery in every deadline.
    spare = max(1 - 1 / (problem.success * problem.sends * deadline), 0.0) * goals.timely[source]
    period = max(tolerance.plan.cycle[source] * (goals.tolerance[source] > 0), deadline)
    # It may borrow about what it overspends while its prices move by an octave or two.
    settling = time_constant(tolerance.cycles[source]) * period
    state.guard.loan[source] = 2 * spare * settling

    steps = len(problem.knots)
    if on_grid:
        steps = _GRID_THRIFT * NODES * problem.knots[problem.usual_knots - 1] // 2
    # A price must be adjusted within its time constant, or it would swing. Lateness calls for a
    # review by itself, so only the energy price needs two.
    interval = float(_SLOTS_A_STEP * steps)
    if state.energy.price[source] > 0 or goals.wait[source] > max(goals.turn, 1.0):
        interval = min(interval, slots_to_double(state.energy, source) / 2)
    if tolerance.price[source] > 0:
        interval = min(interval, slots_to_double(tolerance, source))
    timers.interval[source] = int(interval)
    # A price that is too high must not silence the source for long.
    patience = timers.interval[source] + int(2 * goals.wait[source] / problem.success)
    timers.patience[source] = patience
    timers.wake_age[source] = min(values.first_bid[source], age + patience)
    timers.lateness[source] = math.inf
    # Nor may one that is too low leave it late for long: half a doubling is reason to look.
    if state.overload.least_rate[source] <= goals.tolerance[source] < 1 and not on_grid:
        octave = tolerance.plan.size[source] * time_constant(tolerance.cycles[source])
        timers.lateness[source] = state.overload.cell_factor[0] * octave / 2


@inline_kernel
def _best_channel(rating: Floats, energy: Floats, energy_price: float, rent: float) -> int:
    """The one on which a delivery costs least."""
    best, least = 0, math.inf
    for channel in range(len(rating)):
        cost = max(energy_price * energy[channel] + rent, 1e-300) / rating[channel]
        if cost < least:
            best, least = channel, cost
    return best
