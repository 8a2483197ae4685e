"""The two sources of a region, and the exact boundary of the tolerances they can have."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from itertools import pairwise

from freshslot.errors import InfeasibleError, InputError
from freshslot.offline.exact.solve import choose_method, least_tolerance
from freshslot.scenario.forms import with_independent_losses
from freshslot.scenario.model import Scenario

Boundary = dict[float, float | None]
"""For each tolerance of the first source, the least of the second; None if there is none."""

_SMALLEST_ON_GRID = 1e-4
_LEVEL = 1e-7


@dataclass(frozen=True)
class Pair:
    """Two sources of a scenario whose losses are independent."""

    scenario: Scenario
    first: int
    second: int

    @classmethod
    def of(cls, scenario: Scenario, names: Sequence[str]) -> "Pair":
        """The named sources, or the first two with deadlines. Raises InputError."""
        timed = [source.name for source in scenario.sources if source.deadline is not None]
        chosen = list(names) or timed[:2]
        for name in chosen:
            if name not in timed:
                raise InputError(
                    f"{scenario.label}: sources: none named {name!r} has a deadline; "
                    "correct the name, or add a deadline"
                )
        if len(chosen) != 2 or chosen[0] == chosen[1]:
            fix = "give two a deadline, or for one use `freshslot sweep --vary tolerance`"
            raise InputError(
                f"{scenario.label}: sources: a region is between two sources; "
                + ("name two different ones" if names else fix)
            )
        pair = cls(with_independent_losses(scenario), *map(scenario.names.index, chosen))
        if choose_method(pair.asking(0.5, 0.5, objective="feasibility")) == "fleet":
            raise InputError(
                f"{scenario.label}: sources: too many, or deadlines too long, for an exact "
                "region; keep fewer sources, or use `freshslot sweep --vary tolerance`"
            )
        return pair

    @property
    def names(self) -> tuple[str, str]:
        return self.scenario.names[self.first], self.scenario.names[self.second]

    def asking(self, first: float | None, second: float | None, **changes: str) -> Scenario:
        """The scenario with these two tolerances."""
        sources = list(self.scenario.sources)
        for position, tolerance in ((self.first, first), (self.second, second)):
            sources[position] = sources[position].model_copy(update={"tolerance": tolerance})
        return self.scenario.model_copy(update={"sources": tuple(sources), **changes})


def boundary_at(pair: Pair, tolerances: Sequence[float]) -> Boundary:
    """Raises InfeasibleError if the other limits cannot be met at all."""
    boundary = {float(first): _least_second(pair, first) for first in sorted(set(tolerances))}
    if all(second is None for second in boundary.values()):
        _least_first(pair)
    return boundary


def trace_boundary(pair: Pair, points: int) -> Boundary:
    """Up to `points` points, spread along the boundary as logarithmic axes show it."""
    # The least itself can be met only by starving the other source.
    start = min(max(1.1 * _least_first(pair), _SMALLEST_ON_GRID), 1.0)
    boundary = boundary_at(pair, [float(Context(2, ROUND_CEILING).create_decimal(start)), 1.0])
    while len(boundary) < points and (gap := _widest_gap(boundary)):
        left, middle, right = gap
        before, after = boundary[left], boundary[right]
        # The boundary never rises, so between equal ends there is nothing to solve.
        level = before is not None and after is not None and before <= after * (1 + _LEVEL)
        boundary[middle] = after if level else _least_second(pair, middle)
    return dict(sorted(boundary.items()))


def _least_first(pair: Pair) -> float:
    least = least_tolerance(pair.asking(None, None), pair.names[0])
    if least is None:
        raise InfeasibleError(
            f"{pair.scenario.label}: infeasible whatever these two tolerances are; "
            "`freshslot solve` names the limits that conflict"
        )
    return least


def _least_second(pair: Pair, first: float) -> float | None:
    least = least_tolerance(pair.asking(first, None), pair.names[1])
    return None if least is None else min(max(least, 0.0), 1.0)


def _widest_gap(boundary: Boundary) -> tuple[float, float, float] | None:
    """The ends of the longest stretch that can be split, and a round number between them."""

    def place(first: float) -> tuple[float, float]:
        second = boundary[first]
        # A fall is counted at half, as it tends to span more decades than the axis below it.
        return math.log(first), math.log(1 if second is None else max(second, _LEVEL)) / 2

    ends = pairwise(sorted(boundary))
    for left, right in sorted(ends, key=lambda gap: -math.dist(*map(place, gap))):
        for digits in (2, 3, 4):
            middle = float(f"{math.sqrt(left * right):.{digits}g}")
            if left < middle < right:
                return left, middle, right
    return None
