"""How a source's two prices, of energy and of a violation, follow what it has used."""

from freshslot.jit import inline_kernel
from freshslot.runtime.schedulers.adaptive.multipliers import (
    SMOOTHING,
    UNIT_SHARE,
    adjust,
    slots_to_double,
    time_constant,
)
from freshslot.runtime.schedulers.adaptive.overload import unreachable_ceiling
from freshslot.runtime.schedulers.adaptive.planning import ENERGY_PRICE, RENT, worth_at_age
from freshslot.runtime.schedulers.adaptive.state import Adaptive

# No price need pass this many times the objective's scale, and sums of them must stay finite.
_HIGHEST_PRICE = 1e30
# The share of the way to the guard's price that is gone in a time constant. A run of losses trips
# the guard at the right price too, so more would leave a slow source's budget unspent.
_PULL = 1 / 6


@inline_kernel
def adjust_prices(
    state: Adaptive, source: int, slots: int, deadline: int, transmission: float
) -> None:
    """For the last `slots` slots. `transmission` is the energy of one on its usual channel."""
    energy, tolerance, overload, guard = state.energy, state.tolerance, state.overload, state.guard
    values, scale, rent = state.values, state.goals.scale[source], state.cell_rent[0]
    rise = 0.0
    if guard.held_until[source] > 0 and transmission > 0:
        # The guard hides overspending from the price. So the price also moves towards the one at
        # which the source would have waited so long by choice, its Whittle index at that age.
        age, inputs = guard.held_until[source], values.inputs[source]
        worth = worth_at_age(values.ages[source], values.worth[source], age)
        gain = max((worth - inputs[RENT]) / transmission - inputs[ENERGY_PRICE], 0.0)
        rise = gain * max(state.links.success[source] * min(age, deadline), 1.0)
        rise *= _PULL / time_constant(energy.cycles[source])
    guard.held_until[source] = 0
    least_bid = max(values.worth[source, 1], scale / _HIGHEST_PRICE)
    unit = UNIT_SHARE * (rent + least_bid) / (transmission or energy.plan.size[source])
    adjust(energy, source, slots, unit, _HIGHEST_PRICE * scale, 1.0)
    energy.price[source] += rise
    if tolerance.plan.cycle[source] == 0:
        return

    late, target, before = (
        tolerance.used[source],
        tolerance.plan.target[source],
        tolerance.price[source],
    )
    window = SMOOTHING * slots_to_double(tolerance, source) + slots
    overload.rate[source] += (late - slots * overload.rate[source]) / window
    if state.goals.may_be_late:
        spare = guard.spare_violations[source] + slots * target - late
        guard.spare_violations[source] = min(max(spare, -deadline), deadline)
    ceiling = _HIGHEST_PRICE * scale
    if overload.least_rate[source] > target:
        ceiling = unreachable_ceiling(overload, source)
    adjust(tolerance, source, slots, UNIT_SHARE * scale, ceiling, overload.cell_factor[0])
    if before > 2 * ceiling:
        # Its energy price rose with its tolerance's, and would now silence it. It falls to about
        # what a transmission can gain, which is no lower if the verdict comes and goes.
        delivery = ceiling * deadline + scale * max(state.goals.wait[source], deadline)
        most = state.links.success[source] * delivery / (transmission or 1.0)
        energy.price[source] = min(energy.price[source], most)
