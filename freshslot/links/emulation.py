"""Emulated links: independent losses, bursts, planned changes and traces."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.jit import inline_kernel, separate_kernel, tight_kernel
from freshslot.links.hidden_states import HiddenStates, new_hidden_states, state_success
from freshslot.links.model import redraw_chance, rescaled_success
from freshslot.links.schedule import LinkSchedule
from freshslot.outcomes import DELIVERED, LOST
from freshslot.random_words import WORDS, make_key, slot_word, stream_word
from freshslot.scenario.model import Scenario, Source, Success

_NEVER = -(2**62)


class LinkArrays(NamedTuple):
    """All sources' schedules end to end, and their bursts."""

    key: int
    channels: int
    steady: bool
    """No link has bursts, changes or lost polls, so source i is segment i."""
    first_segment: Ints
    starts: Ints
    success: Floats
    period: Ints
    redraw: Floats
    """The chance in each slot that a bursty link draws its state afresh; 0 without bursts."""
    good: Floats
    bad: Floats
    fade: Floats
    fade_slot: Ints
    """The slot for which `fade` was last worked out. It only saves work."""
    hidden: HiddenStates
    grant_success: Floats
    success_now: Floats
    """[channel]: that of its owner in the current slot, unless the links are steady."""


class Links:
    """Whether a transmission arrives: a pure function of the seed, source, channel and slot."""

    def __init__(
        self, scenario: Scenario, seed: int = 0, recorded: Sequence[LinkSchedule] = ()
    ) -> None:
        """`recorded` has a schedule for each source, to replay in place of the scenario's links."""
        schedules = recorded or _schedules(scenario)
        sources = scenario.sources
        width = max(schedule.success.shape[1] for schedule in schedules)
        rows = [np.broadcast_to(each.success, (len(each.starts), width)) for each in schedules]
        success = np.ascontiguousarray(np.concatenate(rows), dtype=np.float64)
        # A trace holds the link's real bursts, so its model is then for planning alone.
        modelled = scenario.trace is None and not recorded
        means = (float(schedule.success[0].mean()) for schedule in schedules)
        redraw = np.array(list(map(redraw_chance, sources, means))) * modelled
        plain = not any(source.bursty or source.grant_success < 1 for source in sources)
        self.arrays = LinkArrays(
            key=make_key(seed, "links"),
            channels=scenario.channels,
            steady=len(success) == len(sources) and plain,
            first_segment=np.cumsum([0] + [len(each.starts) for each in schedules], dtype=np.int64),
            starts=np.concatenate([each.starts for each in schedules]).astype(np.int64),
            success=success,
            period=np.array([each.period for each in schedules], dtype=np.int64),
            redraw=redraw,
            good=np.array([source.good_success for source in sources], dtype=float),
            bad=np.array([source.bad_success for source in sources], dtype=float),
            fade=np.zeros(len(sources)),
            fade_slot=np.full(len(sources), _NEVER, dtype=np.int64),
            hidden=new_hidden_states([each.link_states if modelled else None for each in sources]),
            grant_success=np.array([source.grant_success for source in sources], dtype=float),
            success_now=np.zeros(scenario.channels),
        )

    def arrives(self, source: int, channel: int, slot: int) -> bool:
        owners = np.full(self.arrays.channels, -1, dtype=np.int64)
        owners[channel] = source
        return bool(self.outcomes(slot, owners)[channel] == DELIVERED)

    def outcomes(self, slot: int, owners: Ints) -> Ints:
        """DELIVERED or LOST for each channel, given its owner; LOST where it has none."""
        outcomes = np.empty(len(owners), dtype=np.int64)
        compiled_transmit(self.arrays, slot, owners, outcomes)
        return outcomes


def _schedules(scenario: Scenario) -> list[LinkSchedule]:
    if scenario.trace is None:
        return [_planned_schedule(scenario, source) for source in scenario.sources]
    from freshslot.links.traces.replay import trace_schedules

    by_name = trace_schedules(scenario)
    return [by_name[name] for name in scenario.names]


def _planned_schedule(scenario: Scenario, source: Source) -> LinkSchedule:
    mean = source.link_success()
    steps: dict[int, Success] = {0: scenario.success_by_channel(source) if mean is None else mean}
    steps |= {change.slot: change.success for change in source.changes}
    starts = sorted(steps)
    success = np.broadcast_arrays(*(np.atleast_1d(steps[start]) for start in starts))
    return LinkSchedule(np.array(starts, dtype=np.int64), np.array(success, dtype=float), 0)


@inline_kernel
def transmit(links: LinkArrays, slot: int, owners: Ints, outcomes: Ints) -> None:
    """Fill in the outcome of each channel."""
    if not links.steady:
        _find_successes(links, slot, owners)
    word = slot_word(links.key, slot)
    last_column = links.success.shape[1] - 1
    for channel in range(len(owners)):
        source = max(owners[channel], 0)
        if links.steady:
            success = links.success[source, min(channel, last_column)]
        else:
            success = links.success_now[channel]
        draw = stream_word(word, source * (links.channels + 2) + channel + 2)
        outcomes[channel] = DELIVERED if (draw < success * WORDS) & (owners[channel] >= 0) else LOST


@separate_kernel
def _find_successes(links: LinkArrays, slot: int, owners: Ints) -> None:
    """One call a slot, as passing all the arrays costs more than a channel's work."""
    last_column = links.success.shape[1] - 1
    for channel in range(len(owners)):
        source = owners[channel]
        if source >= 0:
            success = _success_now(links, source, min(channel, last_column), slot)
            links.success_now[channel] = success * links.grant_success[source]


@inline_kernel
def _success_now(links: LinkArrays, source: int, column: int, slot: int) -> float:
    position = slot % links.period[source] if links.period[source] else slot
    low, high = links.first_segment[source], links.first_segment[source + 1]
    while high - low > 1:
        middle = (low + high) >> 1
        if links.starts[middle] <= position:
            low = middle
        else:
            high = middle
    mean: float = links.success[low, column]
    if links.hidden.mean[source] >= 0:
        stream = source * (links.channels + 2)
        success = state_success(links.hidden, source, links.key, stream, slot)
        return rescaled_success(success, links.hidden.mean[source], mean)
    good: float = links.good[source]
    bad: float = links.bad[source]
    if links.redraw[source] == 0 or not bad < mean < good:
        return mean
    return good if _fade(links, source, slot) * (good - bad) < mean - bad else bad


@inline_kernel
def _fade(links: LinkArrays, source: int, slot: int) -> float:
    """A uniform number that holds between redraws. All of a link's channels fade together."""
    stream = source * (links.channels + 2)
    past = slot
    while past != links.fade_slot[source]:
        word = slot_word(links.key, past)
        if past <= 0 or stream_word(word, stream) < links.redraw[source] * WORDS:
            links.fade[source] = stream_word(word, stream + 1) / WORDS
            break
        past -= 1
    links.fade_slot[source] = slot
    return float(links.fade[source])


compiled_transmit = tight_kernel(transmit)
