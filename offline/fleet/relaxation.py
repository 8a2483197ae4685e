"""The Lagrangian relaxation: the lower bound from letting the channel limit hold only on average.

At any prices for the channels and the extra constraints, the sources' own optima add up to a
valid bound. Kelley's cutting planes, in a trust region, find the prices that give the best.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.offline.exact.highs import add_columns, add_rows, new_highs, run
from freshslot.offline.fleet.model import OLDEST_AGE, FleetModel, SourceCost
from freshslot.offline.fleet.source_lp import BOUND, SHORTFALL, mean_usage, new_bases, solve_sources
from freshslot.offline.fleet.subproblem import AT_CAP, COST, SHARED, Fleet, new_scratch

# The share of the bound that the search, and the cap on ages, may each give away. With bursty
# links the grid of beliefs gives away about 0.1%, so more care would buy nothing.
_GAP, _BURSTY_GAP = 1e-9, 1e-5
_NEGLIGIBLE, _BURSTY_NEGLIGIBLE = 1e-8, 1e-3
_MOST_ROUNDS = 400
# With unlike channels the search may stop short, after this many sources x classes x rounds.
_MOST_WORK = 2_000_000
# Bursty sources are planned age by age, so their caps stop growing at this total.
_MOST_BURSTY_AGES = 200_000


class RelaxationInfeasibleError(Exception):
    """Not even on average can the limits be kept."""

    def __init__(self, source: int | None) -> None:
        self.source = source
        """The source that fails with every channel to itself, if one does."""


@dataclass(frozen=True, eq=False)
class Relaxation:
    bound: float
    prices: Floats
    """The extra constraints', then those of the classes of channels."""
    found: Floats
    """[source, source_lp.BOUND and so on]"""
    usage: Floats
    """[source, subproblem.COST and so on]"""
    caps: Ints
    """[source]: where its age stopped."""
    markup: float = 0.0
    """What was added to the best price of each channel."""


def relax(
    model: FleetModel,
    cost: SourceCost,
    growth: int = 2**20,
    expired: Callable[[], bool] = lambda: False,
    markup: float = 0.0,
) -> Relaxation:
    """Grow each cap, up to `growth` times, until it stops mattering. The bound is valid anyway.

    `markup` is added to the best price of each channel.
    """
    caps, bursty = model.first_caps(), model.link_of >= 0
    prices = np.zeros(len(model.scenario.constraints) + len(model.counts))
    while True:
        fleet = model.arrays(cost, ({cap} for cap in caps.tolist()))
        search = _Search(model, fleet, expired)
        best, at_cap = search.best_from(prices)
        last = fleet.first_knot[1:] - 1
        rise = np.abs(fleet.costs[:, last] - fleet.costs[:, last - 1])
        rise /= fleet.ages[last] - fleet.ages[last - 1]
        hidden = (rise[0] + best.prices[: len(rise) - 1] @ rise[1:]) * at_cap * caps
        negligible = np.where(bursty, _BURSTY_NEGLIGIBLE, _NEGLIGIBLE) * abs(best.bound) / len(caps)
        cramped = ~model.mute & ((hidden > negligible) | (rise[1:].any(axis=0) & (at_cap > 1e-6)))
        cramped &= (2 * caps <= OLDEST_AGE) & ~(bursty & (caps @ bursty > _MOST_BURSTY_AGES))
        caps, prices, growth = np.where(cramped, 2 * caps, caps), best.prices, growth // 2
        if not cramped.any() or growth == 0 or expired():
            channels = np.arange(len(prices)) >= len(model.scenario.constraints)
            if markup:
                return replace(search.evaluate(prices + markup * channels), markup=markup)
            return best


class _Search:
    def __init__(self, model: FleetModel, fleet: Fleet, expired: Callable[[], bool]) -> None:
        self._fleet, self._expired, self._bases = fleet, expired, new_bases(fleet)
        limits = [constraint.limit for constraint in model.scenario.constraints]
        self._limits = np.array([*limits, *fleet.counts], dtype=float)
        self._room = 64
        self._gap = _BURSTY_GAP if len(fleet.links.nodes) else _GAP
        starts = fleet.first_knot[:-1]
        self._worst = float(np.maximum.reduceat(fleet.costs[0], starts).sum())
        self._scale = float(np.abs(np.diff(fleet.costs[0])[starts]).mean()) or 1.0
        self._cuts: list[tuple[float, Floats, Floats]] = []

    def best_from(self, prices: Floats) -> tuple[Relaxation, Floats]:
        """The best bound, and each source's largest share of slots at its cap near there."""
        constraints, classes = len(self._fleet.costs) - 1, len(self._fleet.counts)
        best = self.evaluate(prices)
        if classes > 1 and not prices.any():
            # One price for all channels is quickly found, and is a good start.
            tied = np.eye(constraints + 1)[np.minimum(np.arange(len(prices)), constraints)]
            best, _ = self._climb(best, tied, _MOST_ROUNDS)
        affordable = max(20, _MOST_WORK // self._fleet.success.size)
        rounds = _MOST_ROUNDS if classes == 1 else min(affordable, _MOST_ROUNDS)
        return self._climb(best, np.eye(len(prices)), rounds)

    def _climb(self, best: Relaxation, moves: Floats, rounds: int) -> tuple[Relaxation, Floats]:
        """Raise the bound by changing the prices along the columns of `moves`."""
        reach, at_cap = 1.0, best.usage[:, AT_CAP]
        for _ in range(rounds):
            centre = (best.prices @ moves) / moves.sum(axis=0)
            radius = reach * (centre + centre.mean() / 10 + self._scale * (not centre.any()))
            ceiling, point, weights = self._master(moves, centre, radius)
            used = [cut[2] for cut, weight in zip(self._cuts, weights, strict=True) if weight > 0]
            at_cap = np.max([best.usage[:, AT_CAP], *used], axis=0)
            noise = self._gap * (abs(best.bound) + 1e-3 * best.prices @ np.abs(self._limits))
            if ceiling - best.bound <= noise or self._expired():
                break
            trial = self.evaluate(moves @ point)
            progress = (trial.bound - best.bound) / (ceiling - best.bound)
            if progress > 0.5:
                reach = min(2 * reach, 8.0)
            elif progress < 0 and len(centre) > 2:
                reach = max(0.7 * reach, 1e-3)
            best = trial if progress > 0 else best
        return best, at_cap

    def _master(
        self, moves: Floats, centre: Floats, radius: Floats
    ) -> tuple[float, Floats, Floats]:
        """The best that the cuts allow within the region, its prices, and the cuts' weights."""
        size = len(centre)
        costs = np.array([cut[0] for cut in self._cuts])
        slopes = np.array([cut[1] for cut in self._cuts]) @ moves
        # In units of the radius and from the centre, so that HiGHS sees numbers near 1.
        heights = costs + slopes @ centre
        base = heights.min()
        unit = float(np.abs(slopes[heights.argmin()] * radius).max()) or self._scale
        entries = np.column_stack([slopes * radius / unit, np.ones(len(costs))])
        highs = new_highs()
        add_rows(highs, np.append(np.zeros(size), 1), np.append(np.zeros(size), 1))
        rows = np.tile(np.arange(size + 1), (len(costs), 1))
        add_columns(
            highs, np.minimum((heights - base) / unit, 1e12), rows, entries.clip(-1e12, 1e12)
        )
        own = np.arange(size)[:, None]
        add_columns(highs, np.ones(size), own, np.full((size, 1), -1.0))
        add_columns(highs, np.minimum(centre / radius, 1), own, np.ones((size, 1)))
        if not run(highs):
            return -np.inf, centre, np.zeros(len(costs))
        solution = highs.getSolution()
        point = np.maximum(centre - radius * np.array(solution.row_dual[:size]), 0)
        ceiling = float((costs + slopes @ point).min())
        return ceiling, point, np.array(solution.col_value[: len(costs)])

    def evaluate(self, prices: Floats) -> Relaxation:
        fleet = self._fleet
        found = np.zeros((len(fleet.deadline), 5))
        while not solve_sources(fleet, prices, self._bases, new_scratch(fleet, self._room), found):
            self._room *= 4
        usage = mean_usage(self._bases)
        if found[:, SHORTFALL].max() > 1e-7:
            raise RelaxationInfeasibleError(int(found[:, SHORTFALL].argmax()))
        charge = float(prices @ self._limits)
        bound = float(found[:, BOUND].sum()) - charge
        if bound > self._worst + 1e-8 * (abs(self._worst) + abs(charge)) + 1e-12:
            raise RelaxationInfeasibleError(None)
        excess = usage[:, SHARED:].sum(axis=0) - self._limits
        self._cuts.append((usage[:, COST].sum(), excess, usage[:, AT_CAP].copy()))
        return Relaxation(bound, prices, found, usage, fleet.ages[fleet.first_knot[1:] - 1])
