"""What a delivery is worth to one source at each age, given the prices it faces."""

from freshslot.arrays import Floats
from freshslot.jit import inner_kernel

_MOST_PASSES = 8
_SETTLED = 1e-6
_NEGLIGIBLE_MISS = 1e-12


@inner_kernel
def plan_source(
    costs: Floats, values: Floats, success: float, price: float, channels: int, mean: float
) -> tuple[float, float]:
    """Fill `values` for ages from 1, where a slot costs `costs` and a channel `price`.

    Past the last age the cost goes on in a straight line and the source keeps sending. `mean` is
    a guess at the least mean cost a slot. Returns that mean, and what each further slot of age
    adds to the last value.
    """
    last, loss, slope = len(costs) - 1, 1 - success, 0.0
    rise = max(costs[last] - costs[last - 1], 0.0)
    for _ in range(_MOST_PASSES):
        # Backward from the last age: the cost to go, and the slots, until the next delivery.
        held, miss, to_go = _plan_tail(costs[last] - mean, rise, loss, price, channels)
        slope, slots = rise / (1 - miss), 1 / (1 - miss)
        values[last] = to_go + slope
        for age in range(last - 1, -1, -1):
            values[age] = to_go
            while held > 0 and to_go * success * miss < price * loss:
                held, miss = held - 1, miss / loss
            while held < channels and miss > _NEGLIGIBLE_MISS and to_go * success * miss > price:
                held, miss = held + 1, miss * loss
            to_go = costs[age] - mean + held * price + miss * to_go
            slots = 1 + miss * slots
        # A cycle must cost nothing over the mean; this is Newton's step towards that.
        mean += to_go / slots
        if abs(to_go) <= _SETTLED * abs(values[0]):
            break
    return mean, slope


@inner_kernel
def _plan_tail(
    cost: float, rise: float, loss: float, price: float, channels: int
) -> tuple[int, float, float]:
    """The best number of channels to hold until a delivery, its miss and its cost to go."""
    held, miss = 1, loss
    best = (cost + price + miss * rise / (1 - miss)) / (1 - miss)
    while held < channels and miss > _NEGLIGIBLE_MISS:
        fewer = miss * loss
        to_go = (cost + (held + 1) * price + fewer * rise / (1 - fewer)) / (1 - fewer)
        if to_go >= best:
            break
        held, miss, best = held + 1, fewer, to_go
    return held, miss, best
