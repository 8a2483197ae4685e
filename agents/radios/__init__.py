"""Serial radios. A driver from another package needs only the names exported here."""

from freshslot.agents.radios.interface import RECEIVER_ADDRESS, Fate, Radio, Sent, Traits
from freshslot.agents.radios.line import Conversation, RadioError, SerialLine
from freshslot.scenario.radio_settings import RadioSettings

__all__ = [
    "RECEIVER_ADDRESS",
    "Conversation",
    "Fate",
    "Radio",
    "RadioError",
    "RadioSettings",
    "Sent",
    "SerialLine",
    "Traits",
]
