"""Turns the trace that a scenario names into what its emulated channels do in each slot."""

from collections.abc import Collection
from pathlib import Path

from freshslot.errors import InputError
from freshslot.files.quantities import shown
from freshslot.links.schedule import LinkSchedule
from freshslot.links.traces.formats import open_trace, trace_label
from freshslot.links.traces.recordings import PacketRecording, Recording, RoundRecording
from freshslot.links.traces.records import UNNAMED, find_name, in_order, listed
from freshslot.scenario.forms import trace_paths
from freshslot.scenario.model import Scenario, Source, TraceReplay


def trace_schedules(scenario: Scenario) -> dict[str, LinkSchedule]:
    """By source name; empty if the scenario has no `[trace]`. Raises InputError."""
    if scenario.trace is None:
        return {}
    paths = trace_paths(scenario, scenario.trace)
    try:
        recording = _record(paths, scenario, scenario.trace)
        receiver = _receiver(recording, scenario.trace)
        senders = recording.senders[receiver]
        links = {source.name: _sender(source, senders) for source in scenario.sources}
        channels = _channels(recording, scenario.trace, scenario.channels)
        schedules = {
            sender: recording.schedule((sender, receiver), channels)
            for sender in set(links.values())
        }
    except (InputError, ValueError) as error:
        raise InputError(f"{scenario.label}: trace: {error}") from error
    return {name: schedules[sender] for name, sender in links.items()}


def _record(paths: list[Path], scenario: Scenario, settings: TraceReplay) -> Recording:
    trace, path = open_trace(paths, settings), trace_label(paths)
    senders = [UNNAMED, *(source.link or source.name for source in scenario.sources)]
    recording: Recording
    if trace.rounds:
        recording = RoundRecording(settings, senders, trace.rounds)
    elif settings.slots is not None or settings.absent != "skip":
        key = "absent" if settings.slots is None else "slots"
        raise ValueError(f"{key} is for K7 traces, and {path} has a packet a slot; remove it")
    else:
        recording = PacketRecording(settings, senders, trace.packets)
    if not recording.senders:
        raise ValueError(f"{path} holds no measurements; check the file")
    return recording


def _receiver(recording: Recording, settings: TraceReplay) -> str:
    receivers = recording.senders.keys()
    if settings.receiver is None and len(receivers) == 1:
        return next(iter(receivers))
    if settings.receiver is None:
        raise ValueError(f"receiver is missing; add one of {listed(receivers)}")
    receiver = find_name(settings.receiver, receivers)
    if receiver is None:
        fix = f"use one of {listed(receivers)}" if any(receivers) else "remove it"
        raise ValueError(f"receiver {shown(settings.receiver)} is not in the trace; {fix}")
    return receiver


def _sender(source: Source, senders: Collection[str]) -> str:
    sender = find_name(source.link or source.name, senders)
    if sender is None and source.link is None and set(senders) == {UNNAMED}:
        return UNNAMED
    if sender is None:
        raise ValueError(
            f"source {source.name!r}: the trace has no link from {source.link or source.name!r}; "
            f"set its name or link to one of {listed(senders)}"
        )
    return sender


def _channels(recording: Recording, settings: TraceReplay, count: int) -> list[str] | None:
    """The trace's channel behind each of the scenario's; None if each hops over them all."""
    measured = recording.channels
    if settings.channels is None:
        return in_order(measured) if len(measured) == count and "" not in measured else None
    for channel in settings.channels:
        if str(channel) not in measured:
            fix = f"use {listed(measured - {''}, 16)}" if any(measured) else "remove the key"
            raise ValueError(f"channels: the trace does not measure channel {channel}; {fix}")
    return [str(channel) for channel in settings.channels]
