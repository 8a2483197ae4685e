"""The table of many sources: an index policy from the Lagrangian relaxation."""

from dataclasses import dataclass

import numpy as np

from freshslot.arrays import Ints
from freshslot.figures import Promise
from freshslot.scenario.model import Scenario
from freshslot.table import fixed_point as fixed
from freshslot.table.automata import Automata
from freshslot.table.entries import PROBABILITY_BITS, expect_array

_VERSION_1_RULES = 0, 8192, fixed.NO_ALARM
"""The LEAST_DEBT, REST and ALARM of every queue."""


@dataclass(frozen=True, eq=False)
class FleetTable:
    """Each source's value of a delivery by age and node, and the prices that keep its limits.

    Values are linear in the age between knots. An entry is one node at one knot: a source's
    entries count through its knots, the nodes fastest. Everything is fixed-point, so that
    exported C decides exactly as Python does.
    """

    scenario: Scenario
    promise: Promise
    first_value: Ints
    """[source + 1]: where each source's knots begin."""
    values: Ints
    """[entry]: the value of a delivery, when the tolerance and the constraints cost nothing."""
    urgency: Ints
    """[1 + constraint, entry]: what one unit of price adds to `values`; the tolerance's first."""
    slope: Ints
    """[source]: what each slot past the last knot adds to the value."""
    success: Ints
    """[source, channel]: the mean, in PROBABILITY_BITS; one column stands for every channel."""
    energy: Ints
    """[channel], in PROBABILITY_BITS of the dearest channel's."""
    channel_prices: Ints
    """[channel]: what others would pay for it. It steers the choice among unlike channels."""
    energy_unit: Ints
    """[source]: the energy price that one unit of its queue's price stands for."""
    usage: Ints
    """[constraint, knot]: what the age uses of each extra constraint."""
    queues: Ints
    """Energy by source, tolerance by source, then the constraints; see fixed_point."""
    automata: Automata | None = None
    """What it remembers of bursty links; None if it was solved for independent losses."""
    knot_ages: Ints | None = None
    """[knot]. None in version 1, where every age from 1 is a knot."""
    energy_floor: Ints | None = None
    """[source]: the energy price while its queue's price is 0. None in version 1."""
    most_channels: Ints | None = None
    """[source]: the most that it gets in a slot. None in version 1, where it may get all."""
    back_off: Ints | None = None
    """[source]: after a loss it waits until this many slots on. None if no source backs off."""
    reserve: Ints | None = None
    """[source]: its energy queue's first debt, which it saves once. None if there is none."""

    def nodes(self) -> Ints:
        """[source]: how many its automaton has."""
        sources = len(self.scenario.sources)
        return np.diff(self.automata.first_node if self.automata else np.arange(sources + 1))

    def first_entry(self) -> Ints:
        """[source + 1]: where each source's entries begin."""
        return np.cumsum([0, *(np.diff(self.first_value) * self.nodes())], dtype=np.int64)

    def ages(self) -> Ints:
        """[knot]: its age, in any version."""
        if self.knot_ages is not None:
            return self.knot_ages
        return np.concatenate([np.arange(1, count + 1) for count in np.diff(self.first_value)])

    def gaps(self) -> Ints:
        """[knot]: the slots to the source's next knot; 0 at its last."""
        return np.diff(self.ages(), append=1).clip(min=0)

    def floors(self) -> Ints:
        """[source]: `energy_floor`, in any version."""
        return np.zeros_like(self.slope) if self.energy_floor is None else self.energy_floor

    def channel_limits(self) -> Ints:
        """[source]: `most_channels`, in any version."""
        everything = np.full_like(self.slope, self.scenario.channels)
        return everything if self.most_channels is None else self.most_channels

    def reserves(self) -> Ints:
        """`reserve`, in any version."""
        return np.zeros_like(self.slope) if self.reserve is None else self.reserve

    def rules(self) -> Ints:
        """`queues`, with every column in any version."""
        if self.knot_ages is not None:
            return self.queues
        return np.hstack([self.queues, np.tile(_VERSION_1_RULES, (len(self.queues), 1))])

    def check(self) -> None:
        """Raises ValueError if the arrays do not agree with each other."""
        scenario, one, most = self.scenario, 2**PROBABILITY_BITS, fixed.LARGEST_ENTRY
        sources, channels = len(scenario.sources), scenario.channels
        extra, knots = len(scenario.constraints), self.usage.shape[-1]
        expect_array("first_value", self.first_value, (sources + 1,), 0, len(self.values))
        expect_array("first_value", np.diff(self.first_value), (sources,), 1, knots)
        if (self.first_value[0], self.first_value[-1]) != (0, knots):
            raise ValueError("first_value does not span the knots")
        entries = int(self.first_entry()[-1])
        expect_array("values", self.values, (entries,), -most, most)
        expect_array("urgency", self.urgency, (1 + extra, entries), -most, most)
        expect_array("usage", self.usage, (extra, knots), -fixed.LARGEST_USE, fixed.LARGEST_USE)
        expect_array("knot_ages", self.ages(), (knots,), 1, fixed.OLDEST)
        restarts = np.flatnonzero(np.diff(self.ages(), prepend=1) <= 0)
        if not np.array_equal(restarts, self.first_value[:-1]) or self.ages()[restarts].max() > 1:
            raise ValueError("knot_ages do not rise from 1 for each source")
        expect_array("slope", self.slope, (sources,), 0, fixed.LARGEST_SLOPE)
        expect_array("energy_unit", self.energy_unit, (sources,), 1, most)
        expect_array("energy_floor", self.floors(), (sources,), 0, most)
        expect_array("most_channels", self.channel_limits(), (sources,), 1, channels)
        if self.back_off is not None:
            expect_array("back_off", self.back_off, (sources,), 0, fixed.OLDEST)
        if self.reserve is not None:
            expect_array("reserve", self.reserve, (sources,), 0, fixed.OCTAVE)
        columns = 1 if scenario.channels_alike else channels
        expect_array("success", self.success, (sources, columns), 0, one)
        expect_array("energy", self.energy, (channels,), 0, one)
        expect_array("channel_prices", self.channel_prices, (channels,), 0, most)
        rules, queues = self.rules(), 2 * sources + extra
        expect_array("queues", rules, (queues, fixed.QUEUE_COLUMNS), -(2**62), 2**62)
        expect_array("queues", rules[:, fixed.REPAY_SHIFT], (queues,), 0, 62)
        expect_array("queues", rules[:, fixed.LEAST_DEBT], (queues,), -fixed.OCTAVE, 0)
        expect_array("queues", rules[:, fixed.REST], (queues,), 0, 2**32 - 1)
        expect_array("queues", rules[:, fixed.ALARM], (queues,), 0, fixed.NO_ALARM)
