"""A gateway's or a node's serial radios, as one transceiver."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from freshslot.agents.radios.interface import Fate, Radio
from freshslot.agents.radios.keeper import Job, RadioKeeper, kept_radios
from freshslot.agents.radios.plan import RadioPlan
from freshslot.radios.traits import AIR_ADDRESS

# One wait is short, so that a signal is heeded. With several radios, each gets a turn this often.
_LONGEST_WAIT_SECONDS, _TURN_SECONDS = 0.2, 0.002


class SerialRadios:
    """The first sends. Each listens on one of the plan's frequencies, in order.

    A radio that has failed is silent, while its keeper sets it up again.
    """

    def __init__(self, plan: RadioPlan, keepers: Sequence[RadioKeeper]) -> None:
        self._plan, self._keepers = plan, keepers

    def send(self, packet: bytes, channel: int) -> bool:
        fates = []

        def job(radio: Radio) -> None:
            radio.tune(self._plan.frequency(channel))
            fates.append(Fate.UNKNOWN)
            fates.append(radio.send(packet).fate)
            radio.tune(self._plan.frequency(0))

        self._run(self._keepers[0], job, self._plan.traits.send_seconds)
        return bool(fates) and fates[-1] is not Fate.NOT_SENT

    def receive(self, seconds: float) -> list[bytes]:
        first, *others = self._keepers
        seconds = min(seconds, _TURN_SECONDS if others else _LONGEST_WAIT_SECONDS)
        heard = [packet for keeper in others for packet in self._listen(keeper, 0.0)]
        return heard + self._listen(first, 0.0 if heard else seconds)

    def power(self, on: bool) -> None:
        self._run(self._keepers[0], lambda radio: radio.wake() if on else radio.sleep(), 0.0)

    def _listen(self, keeper: RadioKeeper, seconds: float) -> list[bytes]:
        def job(radio: Radio) -> None:
            if radio.line.instant:
                radio.sync()
            elif not radio.heard:
                radio.poll(seconds)

        self._run(keeper, job, seconds)
        if keeper.spell is None:
            time.sleep(seconds)
        heard = keeper.radio.heard
        return [heard.popleft() for _ in range(len(heard))]

    @staticmethod
    def _run(keeper: RadioKeeper, job: Job, seconds: float) -> None:
        keeper.submit(job).wait(seconds + 2 * keeper.radio.line.patience)


@contextmanager
def open_radios(
    plan: RadioPlan, ports: Sequence[str], instant: bool = False
) -> Iterator[SerialRadios]:
    """Raises InputError if a port does not open."""
    setups = [(AIR_ADDRESS, frequency) for frequency in plan.frequencies[: len(ports)]]
    with kept_radios(plan, ports, setups, instant) as keepers:
        yield SerialRadios(plan, keepers)
