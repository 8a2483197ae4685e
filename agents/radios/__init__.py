"""Serial radios. A driver from another package needs only the names exported here."""

from freshslot.agents.radios.interface import Fate, Radio, Sent
from freshslot.agents.radios.line import Conversation, RadioError, SerialLine
from freshslot.radios.traits import AIR_ADDRESS, RECEIVER_ADDRESS, Currents, Traits
from freshslot.scenario.radio_settings import RadioSettings

__all__ = [
    "AIR_ADDRESS",
    "RECEIVER_ADDRESS",
    "Conversation",
    "Currents",
    "Fate",
    "Radio",
    "RadioError",
    "RadioSettings",
    "Sent",
    "SerialLine",
    "Traits",
]
