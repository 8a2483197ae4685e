"""How a scenario's channels map onto ports, frequencies and sub-slots."""

from collections.abc import Container, Sequence
from time import monotonic
from typing import NamedTuple

from freshslot.agents.radios.line import patience
from freshslot.agents.roles import Grant
from freshslot.radios.slots import SlotPlan
from freshslot.scenario.name_hint import name_hint

# An agent that waits for the air heeds no signal and feeds no watchdog.
_MAX_SPARE_SECONDS = 1.0


class Timing(NamedTuple):
    """The moments of one slot, on the monotonic clock."""

    start: float
    """When the daemon sent the grant."""
    sub_slot: float
    """Its length, in seconds."""
    air_closes: float
    report_due: float
    strict: bool = False
    """Whether a late packet is dropped, rather than sent in a sub-slot that may be another's."""


class RadioPlan(SlotPlan):
    """Adds what only agents need: the ports, and the moments at which packets may go."""

    def index_of(self, name: str) -> int:
        """Raises InputError if no source has this name."""
        if name not in self.scenario.names:
            self._refuse(f"no source is called {name!r}; {name_hint(name, self.scenario.names)}")
        return self.scenario.names.index(name)

    def port_of(self, index: int) -> str:
        """Raises InputError if the scenario names none."""
        source = self.scenario.sources[index]
        if not source.port:
            self._refuse(f"source {source.name!r}: port is missing; add it, or give --port")
        return source.port

    def receiver_ports(self, given: Sequence[str] = ()) -> Sequence[str]:
        """Those `given`, or the scenario's. Raises InputError unless each frequency has one."""
        ports = given or self.settings.receivers
        if len(ports) != len(self.frequencies):
            self._refuse(
                f"radio.receivers: there are {len(ports)} ports for {len(self.frequencies)} "
                "radio.frequencies; the base station needs a radio for each frequency, so give "
                "--port with each one's serial port, or list them in radio.receivers"
            )
        return ports

    def frequency(self, channel: int) -> int:
        return self.frequencies[channel % len(self.frequencies)]

    def start_of(self, channel: int, timing: Timing) -> float:
        """When its packet may go. A channel with a frequency to itself need not wait."""
        shared = len(self.frequencies) < self.scenario.channels
        return timing.start + (channel * timing.sub_slot if shared else 0.0)

    def last_start_of(self, channel: int, ours: Container[int], timing: Timing) -> float:
        """When its packet must go at the latest, for a source that was granted `ours`."""
        last = timing.air_closes - self.traits.send_seconds
        on_this_frequency = range(channel, self.scenario.channels, len(self.frequencies))
        theirs = next((each for each in on_this_frequency if each not in ours), None)
        if theirs is None or not timing.strict:
            return last
        return min(last, self.start_of(theirs, timing) - self.traits.air_seconds)

    def sender_timing(self, grant: Grant, instant: bool) -> Timing:
        """For a grant that was read just now. Agents that read it later get the same moments."""
        now = monotonic()
        start, channels = now - grant.elapsed, self.scenario.channels
        sub_slot = 0.0 if instant else self.sub_slot
        if grant.time_left is None:
            end = now + channels * sub_slot + patience(self.settings, instant)
            return Timing(start, sub_slot, end, end + patience(self.settings, instant))
        length = grant.elapsed + grant.time_left
        report_due = length - min(self.latency, length / 4)
        if instant:
            air_closes = min(2 / 3 * length, _MAX_SPARE_SECONDS)
            return Timing(start, sub_slot, start + air_closes, start + report_due)
        # Half of the spare time is for slow senders, and half for the reports.
        spare = min((length - self._seconds_needed) / 2, _MAX_SPARE_SECONDS)
        air_closes = min(report_due, self.latency + channels * sub_slot + spare)
        sub_slot += max(0.0, spare) / (channels + 1)
        return Timing(start, sub_slot, start + air_closes, start + report_due, strict=True)

    def receiver_timing(self, grant: Grant, instant: bool) -> Timing:
        """In lockstep the senders have finished, and only the last packet can be on its way."""
        if grant.time_left is not None:
            return self.sender_timing(grant, instant)
        now = monotonic()
        sub_slot = 0.0 if instant else self.sub_slot
        end = now + sub_slot
        return Timing(now, sub_slot, end, end + 2 * patience(self.settings, instant))
