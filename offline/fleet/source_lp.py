"""Each source's own LP by column generation, once channels and extra constraints have prices.

It has three rows: the budget, the tolerance and the shares that add up to 1. A column is a whole
policy, so the revised simplex method keeps a 3 x 3 basis, and the pricing subproblem finds each
entering column. A basis stays feasible when the prices change, so each solve starts from the last.
"""

from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.jit import inner_kernel, tight_kernel
from freshslot.offline.fleet.subproblem import (
    COST,
    ENERGY,
    SHARED,
    VIOLATIONS,
    Fleet,
    Scratch,
    describe,
    new_solutions,
    plan,
    precision,
)

# What is found of each source.
BOUND, ENERGY_PRICE, TOLERANCE_PRICE, SHORTFALL, THRESHOLD = range(5)

_MOST_PIVOTS = 300
_ROUNDING = 1e-11
# The first basis holds an artificial policy that breaks no limit, at this many times any real cost.
_BIG_M = 1e8
_ENTERING = 3


class Bases(NamedTuple):
    """By source."""

    columns: Floats
    """[source, 4, feature]: the basic columns, then the entering one."""
    inverse: Floats
    shares: Floats
    artificial: Ints
    """The row of the artificial policy; -1 once it has left."""
    solutions: Floats


def new_bases(fleet: Fleet) -> Bases:
    sources, features = len(fleet.deadline), SHARED + len(fleet.costs) - 1 + len(fleet.counts)
    return Bases(
        columns=np.zeros((sources, 4, features)),
        inverse=np.tile(np.eye(3), (sources, 1, 1)),
        shares=np.column_stack([fleet.budget, fleet.tolerance, np.ones(sources)]),
        artificial=np.full(sources, 2, dtype=np.int64),
        solutions=new_solutions(fleet),
    )


def mean_usage(bases: Bases) -> Floats:
    """[source, feature]: of each source's mix of policies."""
    usage: Floats = np.einsum("sr,srf->sf", bases.shares, bases.columns[:, :_ENTERING])
    return usage


@tight_kernel
def solve_sources(
    fleet: Fleet, prices: Floats, bases: Bases, scratch: Scratch, found: Floats
) -> bool:
    """Fill `found` by source. Returns False if the scratch needs more room."""
    for source in range(len(fleet.deadline)):
        if not _solve_source(fleet, source, prices, bases, scratch, found[source]):
            return False
    return True


@inner_kernel
def _solve_source(
    fleet: Fleet, source: int, prices: Floats, bases: Bases, scratch: Scratch, found: Floats
) -> bool:
    budget, tolerance = fleet.budget[source], fleet.tolerance[source]
    entering, scale = bases.columns[source, _ENTERING], _cost_scale(fleet, source, prices)
    found[BOUND] = -np.inf
    for _ in range(_MOST_PIVOTS):
        energy_price, tolerance_price, level = _duals(bases, source, prices, _BIG_M * scale)
        noise = precision(fleet, source) * abs(level) + 1e-15 * scale
        if min(energy_price * budget, tolerance_price) < -noise:
            # A slack enters.
            for feature in range(len(entering)):
                entering[feature] = 0.0
            row = 0 if energy_price * budget < tolerance_price else 1
            if _pivot(bases, source, 1.0 - row, float(row), 0.0):
                continue
        energy_price, tolerance_price = max(energy_price, 0.0), max(tolerance_price, 0.0)
        solution = bases.solutions[source]
        mean = plan(fleet, source, prices, energy_price, tolerance_price, solution, scratch)
        if np.isnan(mean):
            return False
        bound = mean - energy_price * budget - tolerance_price * tolerance
        if bound > found[BOUND]:
            found[BOUND], found[ENERGY_PRICE] = bound, energy_price
            found[TOLERANCE_PRICE], found[THRESHOLD] = tolerance_price, scratch.work.threshold[0]
        describe(fleet, source, scratch, entering)
        energy, violations = entering[ENERGY], entering[VIOLATIONS]
        cost = _priced(entering, prices) + energy_price * energy + tolerance_price * violations
        if level - cost <= noise or not _pivot(bases, source, energy, violations, 1.0):
            break
    artificial = bases.artificial[source]
    found[SHORTFALL] = bases.shares[source, artificial] if artificial >= 0 else 0.0
    return True


@inner_kernel
def _cost_scale(fleet: Fleet, source: int, prices: Floats) -> float:
    """The most that any slot can cost."""
    constraints = len(fleet.costs) - 1
    scale = 1e-30
    for knot in range(fleet.first_knot[source], fleet.first_knot[source + 1]):
        size = abs(fleet.costs[0, knot])
        for row in range(constraints):
            size += prices[row] * abs(fleet.costs[1 + row, knot])
        scale = max(scale, size)
    for kind in range(len(fleet.counts)):
        scale += prices[constraints + kind] * fleet.counts[kind]
    return scale


@inner_kernel
def _priced(column: Floats, prices: Floats) -> float:
    cost = column[COST]
    for row in range(len(prices)):
        cost += prices[row] * column[SHARED + row]
    return float(cost)


@inner_kernel
def _duals(bases: Bases, source: int, prices: Floats, big_m: float) -> tuple[float, float, float]:
    """The prices of energy and of violations, and the mean cost that a new policy must beat."""
    inverse, energy, tolerance, level = bases.inverse[source], 0.0, 0.0, 0.0
    for row in range(3):
        artificial = row == bases.artificial[source]
        cost = big_m if artificial else _priced(bases.columns[source, row], prices)
        energy -= cost * inverse[row, 0]
        tolerance -= cost * inverse[row, 1]
        level += cost * inverse[row, 2]
    return energy, tolerance, level


@inner_kernel
def _pivot(bases: Bases, source: int, energy: float, violations: float, one: float) -> bool:
    """Bring the entering column, with these entries, into the basis. False if no row can leave."""
    inverse, shares, columns = bases.inverse[source], bases.shares[source], bases.columns[source]
    leaving, step, pivot = -1, np.inf, 0.0
    for row in range(3):
        terms = inverse[row, 0] * energy, inverse[row, 1] * violations, inverse[row, 2] * one
        direction = terms[0] + terms[1] + terms[2]
        noise = _ROUNDING * (abs(terms[0]) + abs(terms[1]) + abs(terms[2]))
        if direction > noise and shares[row] / direction <= step:
            leaving, step, pivot = row, shares[row] / direction, direction
    if leaving < 0:
        return False
    for column in range(3):
        inverse[leaving, column] /= pivot
    for row in range(3):
        if row != leaving:
            direction = inverse[row, 0] * energy + inverse[row, 1] * violations
            direction += inverse[row, 2] * one
            shares[row] = max(shares[row] - step * direction, 0.0)
            for column in range(3):
                inverse[row, column] -= direction * inverse[leaving, column]
    shares[leaving] = step
    for feature in range(columns.shape[1]):
        columns[leaving, feature] = columns[_ENTERING, feature]
    if leaving == bases.artificial[source]:
        bases.artificial[source] = -1
    return True
