"""An open-loop cycle of grants, planned from `success` and blind to outcomes.

It is our reconstruction of the scheduler of Li et al., whose text we have not seen.
"""

import math
from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.errors import InputError
from freshslot.jit import inner_kernel
from freshslot.random_words import pick
from freshslot.runtime.ledger import Ledger
from freshslot.runtime.schedulers.goals import budgets
from freshslot.scenario.model import Scenario, Source
from freshslot.table.entries import NOBODY

# No source is served this many times less often than another, which bounds the cycle's length.
_WIDEST_RATIO = 128
_ANCHORS_TRIED = 32
_MOST_GRANTS = 2**22
_ROUNDING = 1e-9


class CyclicPlan(NamedTuple):
    cycle: Ints
    """[slot, channel]: the owner."""
    short: Ints
    """[source]: 1 if the cycle gives it less than the rate that its tolerance needs."""


class Cyclic(NamedTuple):
    plan: CyclicPlan
    position: Ints


def new_cyclic(scenario: Scenario) -> Cyclic:
    needed = np.array([_least_rate(scenario, source) for source in scenario.sources])
    energy = float(np.mean(scenario.energy_by_channel()))
    affordable = np.minimum(budgets(scenario), energy * scenario.channels + 1) / (energy or 1e-9)
    cycle = _lay_out(scenario, np.minimum(needed, affordable), affordable)
    given = np.bincount(cycle[cycle != NOBODY], minlength=len(needed)) / len(cycle)
    short = (given < needed - _ROUNDING).astype(np.int64)
    return Cyclic(CyclicPlan(cycle, short), position=np.zeros(1, dtype=np.int64))


def cycle_violation_rates(scenario: Scenario) -> list[float | None]:
    """Each source's exact violation rate under the cycle, with independent losses."""
    cycle = new_cyclic(scenario).plan.cycle
    rates: list[float | None] = []
    for index, source in enumerate(scenario.sources):
        if source.deadline is None:
            rates.append(None)
            continue
        attempts = (cycle == index).sum(axis=1)
        laps, rest = divmod(source.deadline, len(cycle))
        before = np.concatenate([[0], np.cumsum(np.tile(attempts, 2))])
        in_window = laps * attempts.sum() + before[rest : rest + len(cycle)] - before[: len(cycle)]
        rates.append(float(np.mean(_loss(scenario, source) ** in_window)))
    return rates


def _loss(scenario: Scenario, source: Source) -> float:
    return 1 - float(np.mean(scenario.success_by_channel(source)))


def _least_rate(scenario: Scenario, source: Source) -> float:
    """Evenly spread, k + f attempts a deadline leave (1 - f) loss**k + f loss**(k + 1) late."""
    loss, tolerance = _loss(scenario, source), source.tolerance
    if source.deadline is None or tolerance is None:
        return 0.0
    if tolerance == 1:
        return _ROUNDING
    if loss == 1 or (tolerance == 0 and loss > 0):
        return scenario.channels + 1.0
    whole = math.floor(math.log(tolerance) / math.log(loss)) if loss > 0 else 0
    part = (1 - tolerance / loss**whole) / (1 - loss)
    return min((whole + part) / source.deadline, scenario.channels + 1.0)


def _step_down(needed: Floats) -> Ints:
    """Attempts a cycle, rounded up until each divides the next larger, with the least total."""
    asked = needed[needed > 0]
    if len(asked) == 0:
        return np.ones(len(needed), dtype=np.int64)
    floor = max(asked.min(), asked.max() / _WIDEST_RATIO)
    levels, level_of = np.unique(np.maximum(needed, floor), return_inverse=True)
    anchors = np.unique(np.linspace(0, len(levels) - 1, _ANCHORS_TRIED).astype(int))
    rates = min((_round_about(levels, anchor)[level_of] for anchor in anchors), key=np.sum)
    attempts: Ints = np.rint(rates / rates.min()).astype(np.int64)
    return attempts


def _round_about(levels: Floats, anchor: int) -> Floats:
    rates = levels.copy()
    for level in range(anchor + 1, len(levels)):
        rates[level] = rates[level - 1] * math.ceil(levels[level] / rates[level - 1] - _ROUNDING)
    for level in range(anchor - 1, -1, -1):
        rates[level] = rates[level + 1] / math.floor(rates[level + 1] / levels[level] + _ROUNDING)
    return rates


def _lay_out(scenario: Scenario, rates: Floats, affordable: Floats) -> Ints:
    """Spread the attempts evenly, as densely as the channels and the budgets allow."""
    channels = scenario.channels
    attempts = np.where(affordable > 0, _step_down(rates), 0)
    order = _even_order(attempts)
    if len(order) == 0:
        return np.full((1, channels), NOBODY, dtype=np.int64)
    # A budget slows the whole cycle only if every source still gets its rate.
    thrifty = (attempts / np.maximum(affordable, 1e-12)).max()
    slowest = (attempts[rates > 0] / rates[rates > 0]).min(initial=np.inf)
    lap = max(len(order) / channels, float(thrifty) if thrifty <= slowest + _ROUNDING else 0)
    # Several laps, so that rounding the cycle to whole slots wastes little.
    length = max(1000, 20 / affordable[attempts > 0].min())
    laps = channels * max(1, round(length / lap / channels))
    laps = max(1, min(laps, int(_MOST_GRANTS / lap / channels)))
    slots, grants = math.ceil(laps * lap - _ROUNDING), laps * len(order)
    if slots * channels > 16 * _MOST_GRANTS:
        raise InputError(
            f"{scenario.label}: energy_budget: a cycle would be {slots:,} slots long; "
            "raise the smallest budget or choose another policy"
        )
    slot_of = np.arange(grants) * slots // grants
    cycle = np.full((slots, channels), NOBODY, dtype=np.int64)
    cycle[slot_of, np.arange(grants) - np.searchsorted(slot_of, slot_of)] = np.tile(order, laps)
    _thin_out(cycle, np.floor(affordable * slots + 1e-6), attempts * laps)
    return cycle


def _thin_out(cycle: Ints, allowed: Floats, given: Ints) -> None:
    """Drop, evenly, the attempts that a source cannot pay for."""
    owners = cycle.reshape(-1)
    by_owner = np.argsort(owners, kind="stable")[len(owners) - given.sum() :]
    for places, kept in zip(np.split(by_owner, np.cumsum(given)[:-1]), allowed, strict=True):
        if len(places) > kept:
            marks = np.arange(len(places) + 1) * int(kept) // len(places)
            owners[places[np.diff(marks) == 0]] = NOBODY


def _even_order(attempts: Ints) -> Ints:
    """One lap. It has a frame for each attempt of the busiest source, filled lightest first."""
    frames: list[list[int]] = [[] for _ in range(attempts.max())]
    for source in np.argsort(-attempts, kind="stable")[: np.count_nonzero(attempts)]:
        gap = len(frames) // attempts[source]
        first = min(range(gap), key=lambda frame: len(frames[frame]))
        for frame in frames[first::gap]:
            frame.append(source)
    return np.array([source for frame in frames for source in frame], dtype=np.int64)


@inner_kernel
def decide(state: Cyclic, ledger: Ledger, word: int) -> None:
    channels = len(ledger.owners)
    start, slot = pick(word, channels), state.position[0] % len(state.plan.cycle)
    for position in range(channels):
        ledger.owners[(start + position) % channels] = state.plan.cycle[slot, position]


@inner_kernel
def observe(state: Cyclic, ledger: Ledger, word: int) -> None:
    state.position[0] += 1
