"""Piecewise-linear approximation of a source's costs, for planning, and of its tabled values."""

from collections.abc import Callable

import numpy as np

from freshslot.arrays import Bools, Floats, Ints
from freshslot.jit import tight_kernel
from freshslot.scenario.model import AgeCost, Scenario, Source

# A curved cost is exact up to this age. Beyond it, chords are within this share of it.
_EXACT_AGES = 64
_CHORD_ERROR = 1e-4


def is_curved(scenario: Scenario, source: Source) -> bool:
    return any(cost.values is None for cost in _age_costs(scenario, source))


def cost_knots(
    scenario: Scenario, source: Source, costs: Callable[[Ints], Floats], wanted: set[int]
) -> tuple[Ints, Floats]:
    """Ages, and costs[row, knot] whose chords are nowhere above the true costs.

    The ages hold all that are `wanted`, and end at the largest of those.
    """
    last, deadline = max(wanted), source.deadline or 1
    kinks = {1, 2, deadline, deadline + 1, source.max_age or 1}
    for cost in _age_costs(scenario, source):
        if cost.values is None:
            kinks.update(range(1, _EXACT_AGES + 1))
        else:
            bends = np.flatnonzero(np.diff([*cost.values, cost.values[-1]], 2))
            kinks.update((bends + 2).tolist())
    ages = np.array(sorted(age for age in kinks | wanted if age <= last), dtype=np.int64)
    rows = costs(ages)
    while is_curved(scenario, source):
        middles = (ages[:-1] + ages[1:]) // 2
        true = costs(middles)
        errors = rows[:, :-1] + np.diff(rows) * (middles - ages[:-1]) / np.diff(ages) - true
        coarse = (np.abs(errors) > _CHORD_ERROR * np.abs(true)).any(axis=0)
        if not coarse.any():
            # A chord is nowhere further above a convex curve than twice its height at the middle.
            errors = np.pad(errors.clip(min=0), ((0, 0), (1, 1)))
            return ages, rows - 2 * np.maximum(errors[:, :-1], errors[:, 1:])
        ages = np.union1d(ages, middles[coarse])
        rows = costs(ages)
    return ages, rows


def _age_costs(scenario: Scenario, source: Source) -> list[AgeCost]:
    shared = [each.cost for each in scenario.constraints if source.name in (each.sources or ())]
    shared += [each.cost for each in scenario.constraints if each.sources is None]
    return [cost for cost in (source.cost or scenario.cost, *shared) if cost is not None]


@tight_kernel
def choose_knots(
    ages: Ints, curves: Floats, below: Floats, above: Floats, most: int, kept: Bools
) -> None:
    """Douglas and Peucker's simplification of curves[age, curve], into `kept`.

    A chord may pass `below` or `above` each point by that much. The point that is furthest outside
    those limits becomes a knot, until none is outside or there are `most` knots.
    """
    kept[0] = kept[len(ages) - 1] = True
    for _ in range(most - 2):
        worst, furthest, left = 0, 1.0, 0
        for right in range(1, len(ages)):
            if not kept[right]:
                continue
            for point in range(left + 1, right):
                share = (ages[point] - ages[left]) / (ages[right] - ages[left])
                for curve in range(curves.shape[1]):
                    chord = curves[left, curve] + share * (
                        curves[right, curve] - curves[left, curve]
                    )
                    error = chord - curves[point, curve]
                    distance = max(error / above[point, curve], -error / below[point, curve])
                    if distance > furthest:
                        worst, furthest = point, distance
            left = right
        if worst == 0:
            return
        kept[worst] = True
