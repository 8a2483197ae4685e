"""Writes a fit as a commented scenario file."""

import os
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import cast

import tomlkit
from tomlkit.items import Item

from freshslot.errors import InputError
from freshslot.limits import MAX_CHANNELS
from freshslot.links.traces.records import listed
from freshslot.offline.fit.burst_model import with_mean
from freshslot.offline.fit.statistics import LinkFit
from freshslot.offline.fit.trace import Fit
from freshslot.scenario.forms import as_document
from freshslot.scenario.model import VERSION, Scenario

_HOPPING_CHANNELS = 2
_SAME_PERIOD = 0.1
"""A packet period within this share of the slot passes for it."""
# These describe the emulation that ran, not the links that were measured.
_EMULATION_KEYS = ("changes", "link")
_LINK_KEYS = (
    "success",
    "link_states",
    "burst_length",
    "good_success",
    "bad_success",
    "grant_success",
)
_LIMITS = """\
# Limits that a source may have:
# energy_budget = 0.5    # mean transmissions a slot
# deadline = 8           # a slot is a violation when the age is above this
# tolerance = "5%"       # the largest share of slots in violation"""


def scenario_text(fit: Fit, folder: str | Path = ".", channels: Sequence[int] = ()) -> str:
    """A scenario to be saved in `folder`. Raises InputError.

    `channels` are those of the trace that the scenario is to use.
    """
    lines = _comment(
        f"Fitted to {listed([path.name for path in (fit.path, *fit.more_paths)])} ({fit.format})."
    )
    for warning in fit.warnings:
        lines += _comment(f"Warning: {warning}.")
    if fit.logged and channels:
        raise InputError(f"{fit.path}: a slot log keeps its scenario's channels; name none")
    if fit.logged:
        lines += _refitted(fit, fit.logged)
    else:
        lines += _fresh(fit, Path(folder), _fixed_channels(fit, channels))
    return "\n".join(lines) + "\n"


def _fixed_channels(fit: Fit, chosen: Sequence[int]) -> list[str]:
    """The trace's channel behind each of the scenario's; none if they are to hop."""
    names = list(dict.fromkeys(map(str, chosen)))
    for name in names:
        if name not in fit.channels:
            fix = f"use {listed(fit.channels, 16)}" if fit.channels else "it tells none apart"
            raise InputError(f"{fit.path}: the trace does not measure channel {name}; {fix}")
    if fit.absent:
        takes_all = len(fit.channels) <= _HOPPING_CHANNELS
    else:
        measured = all(len(source.channels) == len(fit.channels) for source in fit.sources)
        takes_all = measured and len(fit.channels) <= MAX_CHANNELS
    return names or (list(fit.channels) if takes_all else [])


def _fresh(fit: Fit, folder: Path, fixed: list[str]) -> list[str]:
    count = len(fixed) or (_HOPPING_CHANNELS if fit.absent else 1)
    lines = [
        "",
        f"version = {VERSION}",
        _line("channels", count, "transmissions that fit in one slot"),
        _line("objective", "age", "or violation, throughput, feasibility"),
        *([_line("slot", _duration(fit.slot))] if fit.slot else []),
        "",
        *_trace_table(fit, folder, fixed),
    ]
    successes = {source.name: _success(source, fixed, fit.channels) for source in fit.sources}
    # The age of a source that is never heard has no bound, and nor would the objective.
    dead = [name for name, each in successes.items() if not any(each)]
    left_out = dead if len(dead) < len(successes) else []
    if left_out:
        lines += ["", *_comment(f"Left out, as nothing of theirs arrived: {listed(left_out)}.")]
    for position, source in enumerate(s for s in fit.sources if s.name not in left_out):
        lines += ["", "[[sources]]", _line("name", source.name)]
        lines += _link_lines(source, successes[source.name], fit)
        lines += [] if position else [_LIMITS]
    return lines


def _trace_table(fit: Fit, folder: Path, fixed: list[str]) -> list[str]:
    paths, settings = (fit.path, *fit.more_paths), fit.settings
    if not all(path.is_file() or path.is_dir() for path in paths):
        return _comment("The trace came from a pipe, so emulated channels cannot replay it.")
    periods = (source.period for source in fit.sources if source.link_states and source.period)
    if fit.slot and any(abs(period / fit.slot - 1) > _SAME_PERIOD for period in periods):
        return _comment(
            "Emulated channels follow link_states. They do not replay the trace, as at one packet "
            "a slot its bursts would not last as long as they did."
        )
    files = [_reference(path, folder) for path in paths]
    lines = [
        *_comment("Emulated channels replay the trace. Without this table they follow the model."),
        "[trace]",
        _line("file", files if len(files) > 1 else files[0]),
    ]
    reading = {
        "receiver": fit.receiver,
        "fields": settings.named,
        "pattern": settings.pattern,
        "period": settings.period and _duration(settings.period),
        "step": settings.step,
        "max_gap": settings.max_gap,
    }
    lines += [_line(key, value) for key, value in reading.items() if value]
    if fit.absent:
        lines.append(_line("absent", fit.absent, 'rounds with no row: "skip" or "lost"'))
    if fixed and all(name.isdecimal() and str(int(name)) == name for name in fixed):
        lines.append(_line("channels", list(map(int, fixed)), "the trace's, in the same order"))
    elif not fixed and fit.channels:
        lines += _comment(
            f"Each channel hops over the trace's {len(fit.channels)}. "
            "For fixed ones, run fit with --channel."
        )
    return lines


def _reference(trace: Path, folder: Path) -> str:
    """Relative where the two files are near enough to be moved together."""
    trace = trace.resolve() if trace.is_dir() else trace.parent.resolve() / trace.name
    folder = folder.resolve()
    near = trace.is_relative_to(folder.parent if len(folder.parts) > 2 else folder)
    reference = Path(os.path.relpath(trace, folder) if near else trace).as_posix()
    if not reference.isprintable() or reference != reference.strip():
        raise InputError(f"{trace}: a scenario cannot name this path; rename the file")
    return reference


def _success(source: LinkFit, fixed: list[str], measured: Sequence[str]) -> list[float]:
    """One value, or one a channel."""
    whole = len(fixed) == len(measured) == len(source.channels) and not source.channels_differ
    if not fixed or whole:
        return [source.success]
    return [source.channels.get(channel, 0.0) for channel in fixed]


def _link_lines(source: LinkFit, success: list[float], fit: Fit) -> list[str]:
    rounded = [float(f"{value:.6g}") for value in success]
    low, high = source.interval
    unit = "rows" if fit.absent else "packets"
    remark = f"{low:.3f} to {high:.3f} over all channels, from {source.samples:,} {unit}"
    lines = [_line("success", rounded if len(rounded) > 1 else rounded[0], remark)]
    if states := source.link_states and with_mean(source.link_states, fmean(rounded)):
        lines.append(_line("link_states", states.model_dump(mode="json")))
    elif source.link_states:
        lines += _comment("Its bursts were modelled over all channels, and do not fit these.")
    return lines


def _refitted(fit: Fit, logged: Scenario) -> list[str]:
    """The logged scenario with each link that was measured in place of the old one."""
    document = as_document(logged)
    sources = document.pop("sources")
    document.pop("trace", None)
    lines = ["", f"version = {VERSION}", *(_line(key, value) for key, value in document.items())]
    measured = {source.name: source for source in fit.sources}
    for source in sources:
        link = measured.get(source["name"])
        dropped = (*_EMULATION_KEYS, *_LINK_KEYS) if link else _EMULATION_KEYS
        lines += ["", "[[sources]]"]
        lines += [_line(key, value) for key, value in source.items() if key not in dropped]
        if link is None:
            lines += _comment("Not measured.")
            continue
        lines += _link_lines(link, _logged_success(link, source, logged.channels), fit)
        if "grant_success" in source:
            lines += _comment("Lost polls are part of this success, so grant_success is gone.")
    return lines


def _logged_success(link: LinkFit, source: Mapping[str, object], channels: int) -> list[float]:
    old = source.get("success")
    if not (link.channels_differ or isinstance(old, list)):
        return [link.success]
    # A table never tries a channel that it takes for a poor one; that one keeps its old value.
    unused = old if isinstance(old, list) else [link.success] * channels
    return [link.channels.get(str(channel), unused[channel]) for channel in range(channels)]


def _duration(seconds: float) -> str:
    return f"{seconds!r}".removesuffix(".0") + "s"


def _comment(text: str) -> list[str]:
    plain = "".join(char if char.isprintable() else " " for char in text)
    return textwrap.wrap(plain, 98, initial_indent="# ", subsequent_indent="# ")


def _line(key: str, value: object, remark: str = "") -> str:
    line = f"{key} = {_toml(value).as_string()}"
    return f"{line:<23}  # {remark}" if remark else line


def _toml(value: object) -> Item:
    """Tables are inline, so that keys which a user adds below them still belong to the source."""
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({key: _toml(item) for key, item in value.items()})
        return table
    if isinstance(value, list):
        items = tomlkit.array()
        items.extend(map(_toml, value))
        return items.multiline(any(isinstance(item, list) for item in value))
    if isinstance(value, str):
        is_literal = "\\" in value and "'" not in value and value.isprintable()
        return tomlkit.string(value, literal=is_literal)
    item: Item = tomlkit.item(cast(float, value))
    return item
