"""Policy tables: what `solve` writes and the daemon, the simulator and exported C run."""

from dataclasses import dataclass

from freshslot.arrays import Ints
from freshslot.figures import Promise
from freshslot.scenario.model import Scenario

CERTAIN = 2**32
"""The integer probability of a sure choice: one for each 32-bit random word."""

PROBABILITY_BITS = 16
"""The fractional bits of a fleet table's probabilities."""

NOBODY = -1
"""The owner of a channel that is not granted."""


@dataclass(frozen=True, eq=False)
class JointTable:
    """A randomized action for each combination of ages.

    States count through ages 1 to `max_age` in row-major order, the last source fastest. An age
    above its `max_age` is read as `max_age`.
    """

    scenario: Scenario
    promise: Promise
    max_age: tuple[int, ...]
    owners: Ints
    """[action, channel]: the source that gets the channel, or NOBODY.

    Where the scenario's channels are alike, the runtime rotates them.
    """
    choice: Ints
    """[state]: the action taken, unless a row of `mixes` takes the random word."""
    mixes: Ints
    """Rows of (state, action, probability out of CERTAIN), sorted by state.

    A state's rows take the lowest random words in their order, and `choice` takes the rest.
    """

    def counts(self) -> list[list[int]]:
        """[action][source]: how many channels the source gets."""
        sources = range(len(self.max_age))
        return [[row.count(source) for source in sources] for row in self.owners.tolist()]

    def policy(self) -> list[list[tuple[int, int]]]:
        """For each state, its (action, probability out of CERTAIN) pairs."""
        policy: list[list[tuple[int, int]]] = [[] for _ in self.choice]
        for state, action, probability in self.mixes.tolist():
            policy[state].append((action, probability))
        for pairs, action in zip(policy, self.choice.tolist(), strict=True):
            pairs.append((action, CERTAIN - sum(probability for _, probability in pairs)))
        return policy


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


Table = JointTable | FleetTable
