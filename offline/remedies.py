"""The least change of each kind that lets a cell's limits hold, found by bisection."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, Context
from functools import partial

from freshslot.errors import InfeasibleError
from freshslot.formatting import number
from freshslot.limits import MAX_AMOUNT, MAX_CHANNELS
from freshslot.scenario.model import Scenario, Source

Holds = Callable[[Scenario], bool]

_LARGEST_FACTOR = 1e12
# A thousand times the energy or 64 times the channels would be no advice.
_LARGEST_BUDGET_FACTOR, _LARGEST_CHANNEL_FACTOR = 1e3, 64
_PRECISION = 0.003


@dataclass(frozen=True)
class Advice:
    """Changes of which any one resolves a conflict. None where no change of that kind is enough."""

    tolerance_factor: float | None = None
    """On every tolerance."""
    budget_factor: float | None = None
    """On every `energy_budget` and `energy_cap`."""
    channels: int | None = None
    constraint_limits: Mapping[str, float] = field(default_factory=dict)
    enough: bool = True
    """False if these are only the least that could work: a real table needs a little more."""

    def __str__(self) -> str:
        changes = [
            self.channels and f"channels = {self.channels}",
            self.tolerance_factor
            and f"every tolerance {number(self.tolerance_factor)} times as large",
            self.budget_factor and f"every budget {number(self.budget_factor)} times as large",
            *(
                f"limit = {number(limit)} for {name!r}"
                for name, limit in self.constraint_limits.items()
            ),
        ]
        listed = " or ".join(change for change in changes if change)
        if not listed:
            return "it takes looser limits of more than one kind"
        return f"the cell works with {listed}" if self.enough else f"it takes at least {listed}"


class OverloadError(InfeasibleError):
    """Limits that conflict, with the changes that would resolve that."""

    def __init__(self, message: str, advice: Advice) -> None:
        super().__init__(f"{message}; {advice}")
        self.cause, self.advice = message, advice

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.cause, self.advice)


def find_remedies(scenario: Scenario, holds: Holds, *, enough: bool) -> Advice:
    """For a scenario that fails the test `holds`, which is `enough` if it is exact."""

    def least(changed: Callable[[float], Scenario], most: float) -> float | None:
        found = least_factor(lambda factor: holds(changed(factor)), most)
        return found and rounded_up(found)

    limits = {}
    for index, constraint in enumerate(scenario.constraints):
        if factor := least(partial(_with_constraint_raised, scenario, index), _LARGEST_FACTOR):
            raised = _with_constraint_raised(scenario, index, factor).constraints[index]
            limits[constraint.name] = rounded_up(raised.limit)
    has_budgets = any(scenario.mean_budget(source) for source in scenario.sources)
    return Advice(
        least(partial(with_tolerances_times, scenario), full_stretch(scenario)),
        least(partial(with_budgets_times, scenario), _LARGEST_BUDGET_FACTOR)
        if has_budgets
        else None,
        _fewest_channels(scenario, holds),
        limits,
        enough,
    )


def least_factor(
    works: Callable[[float], bool], most: float, precision: float = _PRECISION
) -> float | None:
    """About the least from 1 to `most` that works, given that 1 does not; None if none does."""
    if most <= 1 or not works(most):
        return None
    low, high = 1.0, most
    while high > low * (1 + precision):
        # Most answers are small, so the range is searched from below.
        middle = min(math.sqrt(low * high), low * max(low, 1 + 10 * precision, 1.5))
        low, high = (low, middle) if works(middle) else (middle, high)
    return high


def rounded_up(value: float, digits: int = 3) -> float:
    return float(Context(digits, ROUND_CEILING).create_decimal(value - 1e-12 * abs(value)))


def full_stretch(scenario: Scenario) -> float:
    """The factor at which every tolerance above 0 allows anything."""
    return 1 / min((source.tolerance for source in scenario.sources if source.tolerance), default=1)


def with_tolerances_times(
    scenario: Scenario, factor: float, names: Collection[str] | None = None
) -> Scenario:
    """Of all sources, or of those with these `names`."""
    return with_tolerances(
        scenario,
        {
            source.name: min(1.0, factor * source.tolerance)
            for source in scenario.sources
            if source.tolerance and (names is None or source.name in names)
        },
    )


def with_tolerances(scenario: Scenario, tolerances: Mapping[str, float | None]) -> Scenario:
    sources = tuple(
        source.model_copy(update={"tolerance": tolerances[source.name]})
        if source.name in tolerances
        else source
        for source in scenario.sources
    )
    return scenario.model_copy(update={"sources": sources})


def with_channels(scenario: Scenario, channels: int) -> Scenario:
    """For a scenario whose channels are alike."""

    def widened(source: Source) -> Source:
        success = source.success[0] if isinstance(source.success, tuple) else source.success
        return source.model_copy(update={"success": success, "changes": ()})

    energy = scenario.energy_by_channel()[:1] * channels
    sources = tuple(map(widened, scenario.sources))
    update = {"channels": channels, "channel_energy": energy, "sources": sources, "trace": None}
    return scenario.model_copy(update=update)


def with_budgets_times(scenario: Scenario, factor: float) -> Scenario:
    def richer(source: Source) -> Source:
        amounts = {"energy_budget": source.energy_budget, "energy_cap": source.energy_cap}
        update = {key: min(factor * old, MAX_AMOUNT) for key, old in amounts.items() if old}
        return source.model_copy(update=update)

    return scenario.model_copy(update={"sources": tuple(map(richer, scenario.sources))})


def _with_constraint_raised(scenario: Scenario, index: int, factor: float) -> Scenario:
    constraints = list(scenario.constraints)
    limit = constraints[index].limit
    raised = limit + (factor - 1) * (abs(limit) or 1.0)
    constraints[index] = constraints[index].model_copy(update={"limit": raised})
    return scenario.model_copy(update={"constraints": tuple(constraints)})


def _fewest_channels(scenario: Scenario, holds: Holds) -> int | None:
    """None if channels are unlike, as nothing says what a further one would be like."""
    low, most = scenario.channels, min(_LARGEST_CHANNEL_FACTOR * scenario.channels, MAX_CHANNELS)
    if not (scenario.channels_alike and holds(with_channels(scenario, most))):
        return None
    high = most
    while high > low + 1:
        middle = min((low + high) // 2, 2 * low)
        low, high = (low, middle) if holds(with_channels(scenario, middle)) else (middle, high)
    return high
