"""A scenario's losses, as they fall on the packets of the air protocol."""

import random

from freshslot.links.emulation import Links
from freshslot.radios.air_packets import Answer, Join
from freshslot.scenario.model import Scenario


class AirLosses:
    """Each node misses each of the gateway's packets by its own `grant_success`.

    Its own packets cross its link, with the draws of `simulate` for that slot and channel.
    """

    def __init__(self, scenario: Scenario, seed: int) -> None:
        sure = tuple(each.model_copy(update={"grant_success": 1.0}) for each in scenario.sources)
        self._links = Links(scenario.model_copy(update={"sources": sure}), seed)
        self._links.arrives(0, 0, 0)  # Compiles it before a node is waiting.
        self._numbers = {name: number for number, name in enumerate(scenario.names)}
        self._grant_success = {each.name: each.grant_success for each in scenario.sources}
        self._chance = random.Random(seed)

    def reaches(self, name: str, packet: bytes, slot: int) -> bool:
        """Whether a packet to or from the named node gets through."""
        answer = Answer.decode(packet)
        if answer is None and Join.decode(packet) is None:
            return self._chance.random() < self._grant_success[name]
        return self._links.arrives(self._numbers[name], answer.channel if answer else 0, slot)
