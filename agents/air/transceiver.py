"""The little that a gateway or a node needs of its radio."""

from typing import Protocol


class Transceiver(Protocol):
    def send(self, packet: bytes, channel: int) -> bool:
        """Broadcast once on this channel's frequency. Returns False if it surely did not leave."""
        ...

    def receive(self, seconds: float) -> list[bytes]:
        """What has been heard, after waiting up to `seconds` for a first packet."""
        ...

    def power(self, on: bool) -> None:
        """Wake the radio, and return once it listens; or put it to sleep."""
        ...
