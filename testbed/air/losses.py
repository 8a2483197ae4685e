"""A scenario's losses, as they fall on the packets of the air protocol."""

import random

from freshslot.links.emulation import Links
from freshslot.radios.air_packets import GRANT, Answer, Join, Poll
from freshslot.scenario.model import Scenario


class AirLosses:
    """A node misses the gateway's packets by its `grant_success`, and its own cross its link.

    A grant delivers just when it does in `simulate` with the same seed (common random numbers).
    """

    def __init__(self, scenario: Scenario, seed: int) -> None:
        sure = tuple(each.model_copy(update={"grant_success": 1.0}) for each in scenario.sources)
        self._both_ways = Links(scenario, seed)
        self._uplinks = Links(scenario.model_copy(update={"sources": sure}), seed)
        self._uplinks.arrives(0, 0, 0)  # Compiles it before a node is waiting.
        self._numbers = {name: number for number, name in enumerate(scenario.names)}
        self._grant_success = [each.grant_success for each in scenario.sources]
        self._chance = random.Random(seed)

    def reaches(self, name: str, packet: bytes, slot: int) -> bool:
        """Whether a packet to or from the named node gets through."""
        source, answer = self._numbers[name], Answer.decode(packet)
        if answer or Join.decode(packet):
            return self._uplinks.arrives(source, answer.channel if answer else 0, slot)
        poll = Poll.decode(packet)
        # A gateway gives out addresses from 1, in the order of the sources.
        values = [value for address, value in poll.orders if address == source + 1] if poll else []
        channels = [value - GRANT for value in values if value & 0xFF00 == GRANT]
        # Given an answer that would arrive, the product's draw succeeds with `grant_success`.
        if channels and self._uplinks.arrives(source, channels[0], slot):
            return self._both_ways.arrives(source, channels[0], slot)
        return self._chance.random() < self._grant_success[source]
