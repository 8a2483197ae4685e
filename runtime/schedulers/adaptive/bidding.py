"""What each source bids in a slot: the worth of a channel at its age, from its latest plan."""

from freshslot.arrays import Ints
from freshslot.jit import inline_kernel
from freshslot.runtime.schedulers.adaptive.belief_grid import (
    GridWorth,
    grid_position,
    worth_at,
)
from freshslot.runtime.schedulers.adaptive.bursts import SHARE, SLOW_WAIT, fade_chance, success_at
from freshslot.runtime.schedulers.adaptive.planning import (
    CHANNEL,
    ENERGY_PRICE,
    PAST_THE_KNOTS,
    SUCCESS,
    locate,
)
from freshslot.runtime.schedulers.adaptive.state import Adaptive

# Enough to outbid any price, and to stay finite.
_MOST_DOUBLINGS = 300.0


@inline_kernel
def place_bids(state: Adaptive, ages: Ints, allowance: Ints) -> None:
    auction, values, goals, links = state.auction, state.values, state.goals, state.links
    for source in range(len(ages)):
        age, wake_age = ages[source], state.timers.wake_age[source]
        if age < wake_age:
            auction.value[source], auction.allowance[source] = 0.0, 0
            continue
        auction.tiebreak[source], auction.falloff[source] = age, -1.0
        knot, share, gap = age - 1, 1.0, state.probing.gap[source]
        if age >= values.every_age[source]:
            knot, share = locate(values.ages[source], age + 1, state.scratch.knot[source])
            state.scratch.knot[source] = knot
        if gap > 0 or knot == PAST_THE_KNOTS:
            longest_wait = values.ages[source, -1]
            # A probe that is due, or a source that has waited too long, bids more until it wins.
            overdue = (age - wake_age) / gap if gap else (age - longest_wait) / goals.wait[source]
            bid = (state.cell_rent[0] + goals.scale[source]) * 2.0 ** min(overdue, _MOST_DOUBLINGS)
            auction.value[source], auction.price[source] = bid / links.best[source], 0.0
            auction.allowance[source] = min(allowance[source], 1)
            continue
        worth = values.worth[source, knot + 1]
        if share < 1:
            worth = worth * share + values.worth[source, knot] * (1 - share)
        # Retries within a fade make like channels seem to differ, so a slow source always waits.
        if state.bursts.bursty[source] and (
            not links.differs[source] or goals.wait[source] >= SLOW_WAIT
        ):
            chain, belief = state.bursts.chain[source], fade_chance(state.bursts, source)
            if values.on_grid[source] and knot + 1 < goals.usual_knots[source]:
                grid = values.grid_worth[source]
                node, upper = grid_position(chain, belief)
                worth, auction.falloff[source] = _on_grid(grid, knot, share, node, upper, 0), 0.0
                if allowance[source] > 1 and worth > 0:
                    second = _on_grid(grid, knot, share, node, upper, 1)
                    auction.falloff[source] = min(max(second / worth, 0.0), 1.0)
            else:
                # Scaled to the link's success now, a slow source's bid waits out a fade.
                worth *= min(success_at(chain, belief) / success_at(chain, chain[SHARE]), 1.0)
        success = links.success[source]
        if links.differs[source]:
            success = links.rating[source, int(values.inputs[source, CHANNEL])]
            if goals.wait[source] <= goals.turn:
                success = values.inputs[source, SUCCESS] or success
        auction.value[source] = worth / success
        auction.price[source] = values.inputs[source, ENERGY_PRICE]
        auction.allowance[source] = allowance[source]


@inline_kernel
def _on_grid(
    grid: GridWorth, knot: int, share: float, node: int, upper: float, channel: int
) -> float:
    """The worth of a first or second channel, between two knots and between two nodes."""
    worth = worth_at(grid, knot + 1, node, upper, channel)
    if share < 1:
        worth = share * worth + (1 - share) * worth_at(grid, knot, node, upper, channel)
    return worth
