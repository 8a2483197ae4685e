"""One source's part of the index policy: its values at a few knots, and the scale of its prices."""

from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.offline.fleet.knots import choose_knots
from freshslot.offline.fleet.values import Planned

# A slow source's energy price can move its threshold by this share either way.
_REACH = 0.3
# The least that a transmission moves an energy price, against one whose value rises steadily.
# With less, the price lags behind a rising price of violations, and the budget is overspent.
_LEAST_GAIN = 0.3
# How far a chord may be from a value: a share of the value, and of its margin over the price.
_VALUE_ERROR, _MARGIN_ERROR = 0.02, 0.3
# The same for a price's response: a share of it, and of its largest.
_RESPONSE_ERROR, _LEAST_RESPONSE_ERROR = 0.1, 0.03
_USAGE_ERROR = 0.003


class EnergyPrice(NamedTuple):
    """Of one transmission: `floor`, plus `unit` times the queue's price."""

    floor: float
    unit: float
    start: float
    """The queue's first price."""
    gain: float
    """By how many nats the queue's level must rise to lengthen the source's wait by all of it."""

    def falling_by(self, share: float) -> "EnergyPrice":
        """The same first price, with a floor that lets it fall only this share as far."""
        floor = self.floor + (1 - share) * self.start * self.unit
        gain = self.gain * (1 + self.start) / (1 + share * self.start)
        return EnergyPrice(floor, self.unit, share * self.start, gain)


class SourceIndex(NamedTuple):
    ages: Ints
    values: Floats
    """[row, knot, node]: at the relaxation's prices, then what a unit of each price adds."""
    usage: Floats
    """[constraint, knot]"""
    slope: float
    energy: EnergyPrice
    largest: float
    """The largest value in ordinary use."""


def tolerance_unit(ages: Ints, values: Floats, planned: Planned, deadline: int) -> float:
    """A price of violations that would make a clear difference to the source's bids."""
    first, sending, due = np.interp([1, planned.threshold, deadline], ages, values[:, 0])
    return max(float(min(due / 4, max(first, due - sending))), 1e-30)


def source_index(
    ages: Ints,
    values: Floats,
    usage: Floats,
    success: Floats,
    planned: Planned,
    deadline: int,
    most_knots: int,
) -> SourceIndex:
    """`values` is [row, age, node], and `success` [node] on the channel that suits it best."""
    worth = values[0] * success
    price = (_slow_price if planned.slow else _fast_price)(ages, worth[:, 0], planned, deadline)
    paid = planned.channel_price - planned.markup + price.floor + price.unit * price.start
    # Near the price, the value at age 1 is the scale: about the rise over a whole wait.
    error = _MARGIN_ERROR * np.abs(worth - paid) + _VALUE_ERROR * abs(worth[0, 0])
    error = np.minimum(error, _VALUE_ERROR * np.maximum(worth, paid))
    # Under the floor nothing is ever sent, so there any value under the floor will do.
    above = np.maximum(error, price.floor - worth) / np.maximum(success, 1e-9)
    below = np.where(worth < price.floor, np.inf, above)
    sizes = np.abs(values[1:])
    response = _RESPONSE_ERROR * sizes + _LEAST_RESPONSE_ERROR * sizes.max(axis=1, keepdims=True)
    others = np.hstack([*np.maximum(response, error / 4), _USAGE_ERROR * np.abs(usage.T)])
    kept = np.zeros(len(ages), dtype=np.bool_)
    below, above = (np.hstack([each, others]).copy() + 1e-300 for each in (below, above))
    choose_knots(ages, np.hstack([*values, usage.T]).copy(), below, above, most_knots, kept)
    ordinary = np.interp([planned.threshold, deadline], ages, values[0, :, 0])
    return SourceIndex(
        ages=ages[kept],
        values=values[:, kept],
        usage=usage[:, kept],
        slope=values[0, -1, 0] - values[0, -2, 0],
        energy=price,
        largest=max(*ordinary, paid / planned.success),
    )


def _fast_price(ages: Ints, worth: Floats, planned: Planned, deadline: int) -> EnergyPrice:
    """The relaxation's own price, free to fall to 0."""
    price = planned.channel_price + planned.energy_price
    sending = min(int(np.searchsorted(np.maximum.accumulate(worth), price)), len(ages) - 1)
    rise = np.interp(2 * ages[sending], ages, worth) - worth[sending]
    unit = max(price / 2, worth[sending] / 16, 1e-300)
    gain = min(max(rise / price, _LEAST_GAIN), 1.0) if price else 1.0
    return EnergyPrice(0.0, unit, (planned.energy_price + planned.markup) / unit, gain)


def _slow_price(ages: Ints, worth: Floats, planned: Planned, deadline: int) -> EnergyPrice:
    """The price that gives the planned threshold, moving in a narrow band above a floor.

    A slow source's price is about its threshold squared, while each slot of waiting adds only a
    constant to its value. So the band is sized by the values on either side of the threshold.
    """
    threshold = planned.threshold - 0.5
    # Past a deadline the value may be flat, so the band reaches to before the deadline.
    earliest = (1 - _REACH) * min(threshold, deadline or threshold)
    early, now, late = np.interp([earliest, threshold, (1 + _REACH) * threshold], ages, worth)
    unit = max(min(now - early, 4 * worth[0] / planned.success), 1e-9 * abs(now), 1e-300)
    price = max(now - planned.channel_price + planned.markup, 0.0) * (planned.energy_price > 0)
    start = min(price / unit, 1.0)
    rise = np.clip(late - now, _LEAST_GAIN * _REACH * unit, unit)
    return EnergyPrice(price - start * unit, unit, start, rise / _REACH / (unit * (1 + start)))
