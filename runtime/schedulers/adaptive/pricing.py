"""How a source's two prices, of energy and of a violation, follow what it has used."""

from freshslot.jit import inline_kernel
from freshslot.runtime.schedulers.adaptive.multipliers import adjust, time_constant
from freshslot.runtime.schedulers.adaptive.overload import common_factor, unreachable_ceiling
from freshslot.runtime.schedulers.adaptive.planning import ENERGY_PRICE, RENT, worth_at_age
from freshslot.runtime.schedulers.adaptive.state import Adaptive

# No price need pass this many times the objective's scale, and sums of them must stay finite.
_HIGHEST_PRICE = 1e30
# One fade can bring many violations, so a bursty link aims at this share of its tolerance.
_BURSTY_AIM = 0.97


@inline_kernel
def adjust_prices(
    state: Adaptive, source: int, slots: int, deadline: int, transmission: float
) -> None:
    """For the last `slots` slots. `transmission` is the energy of one on its usual channel."""
    energy, tolerance, overload, guard = state.energy, state.tolerance, state.overload, state.guard
    values, scale, rent = state.values, state.goals.scale[source], state.rent[source]
    rise = 0.0
    if guard.held_until[source] > 0 and transmission > 0:
        # The guard hides overspending from the price. So the price also moves towards the one at
        # which the source would have waited so long by choice, its Whittle index at that age.
        age, inputs = guard.held_until[source], values.inputs[source]
        worth = worth_at_age(values.ages[source], values.worth[source], age)
        gain = max((worth - inputs[RENT]) / transmission - inputs[ENERGY_PRICE], 0.0)
        rise = gain * max(state.links.success[source] * min(age, deadline), 1.0)
        rise /= 2 * time_constant(energy.cycles[source])
    guard.held_until[source] = 0
    # An energy price changes little while it is small beside the rent and the least bid.
    least_bid = max(values.worth[source, 1], scale / _HIGHEST_PRICE)
    unit = (rent / 2 + least_bid / 10) / (transmission or energy.plan.size[source])
    adjust(energy, source, slots, unit, _HIGHEST_PRICE * scale, 1.0)
    energy.price[source] += rise
    if tolerance.plan.cycle[source] == 0:
        return

    late, target, before = (
        tolerance.used[source],
        tolerance.plan.target[source],
        tolerance.price[source],
    )
    window = 4 * time_constant(tolerance.cycles[source]) * tolerance.plan.cycle[source]
    window = min(window, state.cell_slots[0] / 2) + slots
    overload.rate[source] += (late - slots * overload.rate[source]) / window
    if state.goals.may_be_late:
        spare = guard.spare_violations[source] + slots * target - late
        guard.spare_violations[source] = min(max(spare, -deadline), deadline)
    # A violation's price matters once a deadline's worth of them rivals the price of a channel.
    unit = scale / 4 + (energy.price[source] * transmission + rent) / deadline / 2
    ceiling = _HIGHEST_PRICE * scale
    if overload.least_rate[source] > target:
        ceiling = unreachable_ceiling(overload, source)
    factor = overload.cell_factor[0] * (_BURSTY_AIM if state.bursts.bursty[source] else 1.0)
    adjust(tolerance, source, slots, unit, ceiling, factor)
    if common_factor(overload) > 1 or tolerance.price[source] == ceiling:
        tolerance.debt[source] = 0.0  # It could not have done better.
    if before > 2 * ceiling:
        # Its energy price rose with its tolerance's, and would now silence it.
        energy.price[source] *= ceiling / before
