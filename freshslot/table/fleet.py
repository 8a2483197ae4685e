"""The table of many sources: an index policy from the Lagrangian relaxation."""

from dataclasses import dataclass

import numpy as np

from freshslot.arrays import Ints
from freshslot.figures import Promise
from freshslot.scenario.model import Scenario
from freshslot.table import fixed_point as fixed
from freshslot.table.automata import Automata
from freshslot.table.entries import PROBABILITY_BITS, expect_array


@dataclass(frozen=True, eq=False)
class FleetTable:
    """Each source's value of a delivery by age, and the prices that hold it to its limits.

    Everything is fixed-point, so that exported C decides exactly as Python does.
    """

    scenario: Scenario
    promise: Promise
    first_value: Ints
    """[source + 1]: where each source's ages begin in `values` and `urgency`."""
    values: Ints
    """The value of a delivery at each age, when the tolerance and the constraints cost nothing."""
    urgency: Ints
    """[1 + constraint, age]: what one unit of price adds to `values`; the tolerance's first."""
    slope: Ints
    """[source]: what each slot past the last age adds to the value."""
    success: Ints
    """[source, channel], in PROBABILITY_BITS; one column stands for every channel."""
    energy: Ints
    """[channel], in PROBABILITY_BITS of the dearest channel's."""
    channel_prices: Ints
    """[channel]: what others would pay for it. It steers the choice among unlike channels."""
    energy_unit: Ints
    """[source]: the energy price that one unit of its queue's price stands for."""
    usage: Ints
    """[constraint, age]: what each age uses of each extra constraint."""
    queues: Ints
    """Energy by source, tolerance by source, then the constraints; see fleet_arithmetic."""
    automata: Automata | None = None
    """What it remembers of bursty links; None if it was solved for independent losses."""

    def check(self) -> None:
        """Raises ValueError if the arrays do not agree with each other."""
        scenario, one = self.scenario, 2**PROBABILITY_BITS
        sources, channels, extra = (
            len(scenario.sources),
            scenario.channels,
            len(scenario.constraints),
        )
        ages, most = len(self.values), fixed.LARGEST_ENTRY
        expect_array("first_value", self.first_value, (sources + 1,), 0, ages)
        expect_array("first_value", np.diff(self.first_value), (sources,), 1, ages)
        expect_array("values", self.values, (ages,), -most, most)
        expect_array("urgency", self.urgency, (1 + extra, ages), -most, most)
        expect_array("usage", self.usage, (extra, ages), -most, most)
        expect_array("slope", self.slope, (sources,), 0, most)
        expect_array("energy_unit", self.energy_unit, (sources,), 1, most)
        expect_array(
            "success", self.success, (sources, 1 if scenario.channels_alike else channels), 0, one
        )
        expect_array("energy", self.energy, (channels,), 0, one)
        expect_array("channel_prices", self.channel_prices, (channels,), 0, most)
        expect_array(
            "queues", self.queues, (2 * sources + extra, fixed.QUEUE_COLUMNS), -(2**62), 2**62
        )
        expect_array("queues", self.queues[:, fixed.REPAY_SHIFT], (len(self.queues),), 0, 62)
