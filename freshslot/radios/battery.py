"""Days of battery life: the charge, over the mean of a radio's currents by time in each state."""

from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from freshslot.errors import InputError
from freshslot.radios.air_packets import EMPTY_POLL_BYTES, ORDER_BYTES
from freshslot.radios.air_plan import AirPlan
from freshslot.radios.traits import Currents
from freshslot.scenario.model import Scenario, Source
from freshslot.scenario.radio_settings import EMULATED, RadioSettings

_HOURS_A_DAY = 24
# A node wakes early by its clock's error times its sleep, so this share of all time is listening.
_CRYSTAL_ERROR = 150e-6
# Both ends read their clocks in whole milliseconds, which widens each guard.
_ROUNDING_SECONDS = 0.002


class RadioUse(NamedTuple):
    sending: float
    """A share of the time."""
    listening: float
    """The share in which it is on and not sending. Waking is part of this."""
    wakes: float
    """Per second."""


class BatteryModel:
    """For nodes that are polled over the air, on radio `kind` or else the scenario's.

    `slot` is in seconds; left out, it is the scenario's or else the shortest that works.
    """

    def __init__(
        self, scenario: Scenario, kind: str | None = None, slot: float | None = None
    ) -> None:
        self._scenario = scenario
        self._plan: AirPlan | None = None
        self._currents: Currents | None = None
        self.note: str | None = None
        """Where the figures come from, or why there are none. None without any `battery_mah`."""
        if any(source.battery_mah for source in scenario.sources):
            self.note = self._prepare(kind or (scenario.radio or RadioSettings()).kind, slot)

    def planned_days(
        self, energies: Sequence[float], awake_shares: Sequence[float] | None = None
    ) -> list[float | None]:
        """For each source, given its mean energy a slot; None where there is no figure.

        `awake_shares` are the shares of slots in which each listens, 1 under a policy that states
        no sleep times. Left out, a node sleeps from each acknowledgement until its next grant.
        """
        plan, sources = self._plan, self._scenario.sources
        if plan is None:
            return [None] * len(sources)
        unit = fmean(self._scenario.energy_by_channel()) or 1.0
        shares = [0.0] * len(sources) if awake_shares is None else awake_shares
        return [
            self.days(source, _planned_use(plan, source, energy / unit, awake))
            for source, energy, awake in zip(sources, energies, shares, strict=True)
        ]

    def days(self, source: Source, use: RadioUse) -> float | None:
        """For a radio that is used so. None where there is no figure."""
        if self._plan is None or self._currents is None or source.battery_mah is None:
            return None
        currents = self._currents
        listening = min(use.listening, max(0.0, 1 - use.sending))
        waking = min(use.wakes * self._plan.radios.traits.wake_seconds, listening)
        milliamperes = (
            use.sending * currents.sending
            + (listening - waking) * currents.listening
            + waking * currents.waking
            + max(0.0, 1 - use.sending - listening) * currents.sleeping
        )
        return source.battery_mah / milliamperes / _HOURS_A_DAY

    def _prepare(self, kind: str, slot: float | None) -> str:
        if kind == EMULATED:
            return 'battery_mah gives no days of life without a radio; add [radio] kind = "nrf24"'
        try:
            plan = AirPlan(self._scenario, kind, slot)
        except InputError as error:
            return f"battery_mah gives no days of life here: {error}"
        self._currents = plan.radios.traits.currents
        if self._currents is None:
            return f"battery_mah gives no days of life, as the {kind} driver states no currents"
        self._plan = plan
        return (
            f"battery life is from the data sheet's currents for {kind}, polled over the air; it "
            "leaves out the processor, the sensor and the battery's own losses"
        )


def _planned_use(plan: AirPlan, source: Source, grants: float, awake: float) -> RadioUse:
    """A node listens in each slot with a grant, and in the next if it misses its sleep time."""
    traits, layout = plan.radios.traits, plan.layout
    granted, heard = min(1.0, grants), source.grant_success
    idle = max(min(1.0 - granted, granted * (1 - heard) / max(heard, 0.01)), awake - granted)
    answered = granted * heard
    poll = plan.traits(EMPTY_POLL_BYTES + ORDER_BYTES).send_seconds
    # A window whose poll is lost stays open for as long as any poll could come.
    window = plan.margin + _ROUNDING_SECONDS + heard * poll
    window += (1 - heard) * (layout.answers + 3 * plan.margin)
    answer = layout.answers + (plan.scenario.channels - 1) / 2 * layout.step
    pauses = [answer - poll]
    if plan.acknowledges_at_once:
        pauses.append(layout.acknowledgement - plan.margin - answer)
    naps = sum(pause > plan.shortest_sleep for pause in pauses)
    wakes = idle + granted + answered * naps
    sending = grants * heard * traits.air_seconds
    listening = (
        (idle + granted + answered * plan.acknowledges_at_once) * window
        + answered * sum(pause for pause in pauses if pause <= plan.shortest_sleep)
        + grants * heard * (traits.send_seconds - traits.air_seconds)
        + wakes * traits.wake_seconds
    )
    return RadioUse(sending / plan.slot, listening / plan.slot + _CRYSTAL_ERROR, wakes / plan.slot)
