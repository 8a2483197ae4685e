"""A scenario: the sources, the channels they share and what is asked of them."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from freshslot.errors import InputError
from freshslot.limits import (
    MAX_AGE,
    MAX_AMOUNT,
    MAX_CHANNELS,
    MAX_ENERGY_WINDOW,
    MAX_NAME_LENGTH,
    MAX_SLOT_NUMBER,
    MAX_SLOT_SECONDS,
    MAX_SOURCES,
)
from freshslot.scenario.link_states import LinkStates
from freshslot.scenario.log_settings import LogSettings
from freshslot.scenario.radio_settings import RadioSettings

VERSION = 1

# How far `success` may be from the mean of `link_states`, as when both come from one trace.
_SUCCESS_MARGIN = 0.02

# Controls, line separators, marks that reorder text, and what UTF-8 or XML cannot hold.
_NOT_PLAIN = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def _plain_text(name: str) -> str:
    if match := _NOT_PLAIN.search(name):
        raise ValueError(f"{name!r} holds the control character {match[0]!r}; remove it")
    return name


Objective = Literal["age", "violation", "throughput", "feasibility", "cost"]
Probability = Annotated[float, Field(ge=0, le=1)]
Amount = Annotated[float, Field(ge=0, le=MAX_AMOUNT)]
Age = Annotated[int, Field(ge=1, le=MAX_AGE)]
Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH), AfterValidator(_plain_text)]
_FileName = Annotated[str, Field(min_length=1)]
Success = Probability | tuple[Probability, ...]


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class AgeCost(_Record):
    """A cost of age: `values` from age 1 (the last holds on), age**power or exp(rate x age)."""

    values: Annotated[tuple[float, ...], Field(min_length=1, max_length=MAX_AGE)] | None = None
    power: Annotated[float, Field(gt=0)] | None = None
    exponential: Annotated[float, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if sum(form is not None for form in (self.values, self.power, self.exponential)) != 1:
            raise ValueError("give exactly one of values, power and exponential")
        return self


class Constraint(_Record):
    """The mean `cost` of age, summed over `sources` (all if left out), stays within `limit`."""

    name: Name
    cost: AgeCost
    limit: float
    sources: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None


class LinkChange(_Record):
    """From `slot` on, the emulated link has this `success`."""

    slot: Annotated[int, Field(ge=0, le=MAX_SLOT_NUMBER)]
    success: Success


class TraceReplay(LogSettings):
    """Measurements that emulated channels replay in place of independent losses."""

    file: _FileName | Annotated[tuple[_FileName, ...], Field(min_length=1)]
    """A file or a folder, or several that are one log."""
    channels: tuple[int, ...] | None = None
    """The trace's channel behind each of the scenario's."""
    slots: Annotated[int, Field(ge=1, le=MAX_SLOT_NUMBER)] | None = None
    """How many slots one pass of a K7 trace is spread over."""
    absent: Literal["skip", "lost"] = "skip"


class Source(_Record):
    """One sensor: its link, its limits and its share of the objective."""

    name: Name
    success: Success | None = None
    energy_budget: Amount | None = None
    deadline: Age | None = None
    tolerance: Probability | None = None
    weight: Amount = 1.0
    max_age: Age | None = None
    cost: AgeCost | None = None

    energy_cap: Amount | None = None
    """The most energy that any `energy_window` slots in a row may take."""
    energy_window: Annotated[int, Field(ge=1, le=MAX_ENERGY_WINDOW)] | None = None
    battery_mah: Annotated[float, Field(gt=0, le=MAX_AMOUNT)] | None = None

    link_states: LinkStates | None = None
    grant_success: Probability = 1.0
    """The chance that a poll reaches the node."""
    burst_length: Annotated[float, Field(ge=1)] | None = None
    """Mean slots in the bad state of a Gilbert-Elliott link whose mean is `success`."""
    good_success: Probability = 1.0
    bad_success: Probability = 0.0

    # Read by emulated channels alone.
    changes: tuple[LinkChange, ...] = ()
    link: Name | None = None
    """The sender in the trace, if not the source's name."""

    # Read by serial radios alone.
    port: str | None = None
    address: Annotated[int, Field(ge=1, le=0xFFFD)] | None = None

    topic: Annotated[str, Field(min_length=1), AfterValidator(_plain_text)] | None = None
    """Where `agent --mqtt` reads this source's samples."""

    @property
    def bursty(self) -> bool:
        """Whether its link is described by more than a chance of success."""
        return self.link_states is not None or self.burst_length is not None

    def link_success(self) -> Success | None:
        """The long-run chance that a transmission arrives, apart from lost polls."""
        if self.link_states is None or isinstance(self.success, tuple):
            return self.success
        return self.link_states.mean_success()

    @model_validator(mode="after")
    def _cap_has_window(self) -> Self:
        if (self.energy_cap is None) != (self.energy_window is None):
            raise ValueError("energy_cap and energy_window go together; give both or neither")
        return self

    @model_validator(mode="after")
    def _link_states_agree(self) -> Self:
        if self.link_states is None:
            return self
        if self.burst_length is not None:
            raise ValueError("link_states and burst_length both describe the link; remove one")
        mean = self.link_states.mean_success()
        stated = fmean(self.success) if isinstance(self.success, tuple) else self.success
        if stated is not None and abs(stated - mean) > _SUCCESS_MARGIN + 1e-9:
            raise ValueError(
                f"success {stated:g} contradicts link_states, whose mean is {mean:.4g}; "
                "correct one, or remove success"
            )
        return self

    @model_validator(mode="after")
    def _tolerance_has_deadline(self) -> Self:
        if self.tolerance is not None and self.deadline is None:
            raise ValueError("tolerance needs a deadline; add one or remove the tolerance")
        return self

    @model_validator(mode="after")
    def _changes_are_in_order(self) -> Self:
        if any(first.slot >= second.slot for first, second in pairwise(self.changes)):
            raise ValueError("changes: their slots must rise; sort them, and give each slot once")
        return self

    @model_validator(mode="after")
    def _bursts_are_possible(self) -> Self:
        good, bad = self.good_success, self.bad_success
        if self.burst_length is None:
            if (good, bad) != (1, 0):
                raise ValueError("good_success and bad_success need a burst_length; add one")
            return self
        for mean in self._success_values():
            if not bad < mean <= good:
                raise ValueError(
                    f"success {mean:g} must be above bad_success ({bad:g}) and at most "
                    f"good_success ({good:g}); change one, or remove burst_length"
                )
            # Independent losses already stay in the bad state for this long.
            shortest = (good - bad) / (mean - bad)
            if self.burst_length < shortest * (1 - 1e-9):
                rounded_up = math.ceil(min(shortest, MAX_SLOT_NUMBER) * 100) / 100
                raise ValueError(
                    f"burst_length {self.burst_length:g} is shorter than independent losses give "
                    f"at success {mean:g}; use {rounded_up:g} or more"
                )
        return self

    def _success_values(self) -> Iterable[float]:
        for success in (self.success, *(change.success for change in self.changes)):
            if success is not None:
                yield from success if isinstance(success, tuple) else (success,)


class Scenario(_Record):
    """Everything the solver, the daemon and the emulated channels need to know."""

    version: Literal[1] = 1
    channels: Annotated[int, Field(ge=1, le=MAX_CHANNELS)]
    objective: Objective = "age"
    slot: Annotated[float, Field(gt=0, le=MAX_SLOT_SECONDS)] | None = None
    """Seconds."""
    sources: Annotated[tuple[Source, ...], Field(min_length=1, max_length=MAX_SOURCES)]
    channel_energy: tuple[Amount, ...] | None = None
    """The energy of one transmission on each channel; 1 if left out."""
    cost: AgeCost | None = None
    """With objective "cost": the cost of sources that have none of their own."""
    constraints: tuple[Constraint, ...] = ()
    trace: TraceReplay | None = None
    radio: RadioSettings | None = None
    path: Path | None = Field(default=None, exclude=True)
    """Where it was read from: named in errors, and the base of relative paths. Never stored."""

    @model_validator(mode="after")
    def _names_are_sound(self) -> Self:
        _refuse_duplicates("source", self.names)
        _refuse_duplicates("constraint", [constraint.name for constraint in self.constraints])
        known = set(self.names)
        for constraint in self.constraints:
            for name in constraint.sources or ():
                if name not in known:
                    raise ValueError(
                        f"constraint {constraint.name!r}: sources: no source is named {name!r}; "
                        "correct or remove it"
                    )
        return self

    @model_validator(mode="after")
    def _lists_match_channels(self) -> Self:
        self._check_length("channel_energy", self.channel_energy)
        self._check_length("trace: channels", self.trace.channels if self.trace else None)
        for source in self.sources:
            self._check_length(f"source {source.name!r}: success", source.success)
            for change in source.changes:
                self._check_length(f"source {source.name!r}: changes: success", change.success)
        return self

    def _check_length(self, key: str, values: object) -> None:
        if isinstance(values, tuple) and len(values) != self.channels:
            raise ValueError(
                f"{key} lists {len(values)} values but channels is {self.channels}; "
                "give one for each channel"
            )

    @model_validator(mode="after")
    def _objective_has_its_terms(self) -> Self:
        if self.objective == "violation" and all(s.deadline is None for s in self.sources):
            raise ValueError('objective "violation" needs a deadline; give a source one')
        unused = f'cost is unused with objective "{self.objective}"; set objective = "cost"'
        if self.objective != "cost" and self.cost:
            raise ValueError(f"{unused}, or remove it")
        for source in self.sources:
            if self.objective != "cost" and source.cost:
                raise ValueError(f"source {source.name!r}: {unused}, or remove it")
            if self.objective == "cost" and not (source.cost or self.cost):
                raise ValueError(
                    f'source {source.name!r}: objective "cost" needs a cost; '
                    "add one such as cost = {power = 2}, here or at the top"
                )
        return self

    @model_validator(mode="after")
    def _links_have_one_model(self) -> Self:
        for source in self.sources if self.trace else ():
            if source.changes:
                raise ValueError(
                    f"source {source.name!r}: changes is unused while a trace is replayed; "
                    "remove it or the [trace] table"
                )
        return self

    @property
    def names(self) -> list[str]:
        return [source.name for source in self.sources]

    @property
    def label(self) -> str:
        """What to call this scenario in a message."""
        return str(self.path or "scenario")

    @property
    def channels_alike(self) -> bool:
        """Whether only the number of channels in a grant matters, not which they are."""
        lists = [self.channel_energy, *(source.success for source in self.sources)]
        return all(len(set(values)) == 1 for values in lists if isinstance(values, tuple))

    @property
    def capped(self) -> bool:
        """Whether any source has an `energy_cap`."""
        return any(source.energy_cap is not None for source in self.sources)

    def mean_budget(self, source: Source) -> float | None:
        """The most energy a slot that its budget and its cap allow in the long run."""
        limits = [] if source.energy_budget is None else [source.energy_budget]
        if source.energy_cap is not None and source.energy_window is not None:
            energies = set(self.energy_by_channel())
            cap, each = source.energy_cap, energies.pop()
            if each > 0 and not energies:
                cap = math.floor(cap / each + 1e-9) * each  # Only whole transmissions fit.
            limits.append(cap / source.energy_window)
        return min(limits, default=None)

    def energy_by_channel(self) -> tuple[float, ...]:
        return self.channel_energy or (1.0,) * self.channels

    def success_by_channel(self, source: Source) -> tuple[float, ...]:
        """The long-run chance that a grant brings a sample. Raises InputError if unknown."""
        success = source.link_success()
        if success is None:
            raise InputError(
                f"{self.label}: source {source.name!r}: success is missing; "
                "add the chance that a transmission arrives, 0 to 1"
            )
        if isinstance(success, tuple):
            return tuple(each * source.grant_success for each in success)
        return (success * source.grant_success,) * self.channels


def _refuse_duplicates(kind: str, names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(
                f"duplicate {kind} name {name!r}, used {count} times; give each {kind} its own"
            )
