"""What a driver offers: the one interface between the agents and a serial radio."""

from abc import ABC, abstractmethod
from collections import deque
from enum import Enum
from typing import NamedTuple

from freshslot.agents.radios.line import SerialLine
from freshslot.radios.traits import Traits
from freshslot.scenario.radio_settings import RadioSettings

_MAX_HEARD = 8192


class Fate(Enum):
    """What a sender knows about one packet."""

    DELIVERED = "delivered"
    LOST = "lost"
    SENT = "sent"
    """It left the radio, and only the receiver knows whether it arrived."""
    UNKNOWN = "unknown"
    """The radio did not say whether it left."""
    NOT_SENT = "not sent"


class Sent(NamedTuple):
    fate: Fate
    emissions: int = 1


NOT_SENT = Sent(Fate.NOT_SENT, 0)
UNKNOWN = Sent(Fate.UNKNOWN)


class Radio(ABC):
    """A driver. One thread calls it, and the caller opens and closes its line.

    Every method that talks to the radio raises RadioError if it is silent, gone, restarted or
    talking nonsense. The caller then takes the outcome as unknown, and calls `configure` again.
    """

    hears_acks = False
    """Whether `send` says SENT only after an acknowledgement, so `probe` can work alone."""

    def __init__(self, line: SerialLine, settings: RadioSettings) -> None:
        self.line = line
        self.settings = settings
        self.heard: deque[bytes] = deque(maxlen=_MAX_HEARD)
        """Payloads from the air. The driver appends, and the caller takes."""

    @classmethod
    @abstractmethod
    def traits(cls, settings: RadioSettings, size: int) -> Traits:
        """For payloads of `size` bytes. Raises ValueError("key: fix") for unusable settings."""

    @abstractmethod
    def configure(self, address: int, frequency: int) -> str:
        """Set the radio up from any state, and describe it. RECEIVER_ADDRESS makes it listen.

        With AIR_ADDRESS it listens whenever it is awake and not sending, `send` broadcasts with
        no acknowledgement, and `tune` moves the listening too.
        """

    @abstractmethod
    def tune(self, frequency: int) -> None:
        """Choose the frequency of the next send."""

    @abstractmethod
    def send(self, payload: bytes) -> Sent:
        """Emit `payload` once to RECEIVER_ADDRESS, and return when the air is free again."""

    @abstractmethod
    def poll(self, seconds: float = 0.0) -> None:
        """Take in what the radio has said unasked, waiting up to `seconds` for it to begin."""

    @abstractmethod
    def sync(self) -> None:
        """Exchange a message with the radio, so that all it received before is in `heard`."""

    def sleep(self) -> None:  # noqa: B027
        """Turn the radio off until `wake`, `send` or `configure`, if it has a way to sleep."""

    def wake(self) -> None:  # noqa: B027
        """Return once the radio listens again."""
