"""Tests whether each link still fits the model that its table was solved for.

The forward algorithm of that hidden Markov model predicts each outcome from the earlier ones, so
a fade that the table expects is no surprise. If the model is right, the prediction errors have
mean zero and no correlation, whichever slots the table sends in. Three tests look for departures:
of the errors' mean, of their lag-one correlation, and a CUSUM test on how long runs of losses last.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from freshslot.arrays import Bools, Floats, Ints
from freshslot.jit import inner_kernel, specialized, tight_kernel
from freshslot.links.change_detection import (
    ARRIVAL_EVIDENCE,
    FAILED,
    loss_evidence,
    planned_success,
)
from freshslot.links.model import link_model
from freshslot.outcomes import DELIVERED, LOST
from freshslot.table.entries import PROBABILITY_BITS
from freshslot.table.model import Table

# Windows count transmissions, so that they suit any time scale.
_WINDOW = 1000.0
_LEVEL_WINDOW = 100.0
# Few transmissions fall in long runs, so their evidence is kept for longer.
_RUN_WINDOW = 5 * _WINDOW
# A run of losses is long once the model gives it less than the first chance. Below the second,
# which is the CUSUM test's own rate of false alarms, one run is proof enough.
_LONG_RUN, _IMPOSSIBLE_RUN = 0.05, 1e-9
# A flag needs a departure that is beyond chance and large enough to matter. Half of it clears it.
_SIGMAS = 5.0
_STRAY_EVENTS = 4.0
_LEAST_SHIFT = 0.02
_LEAST_CORRELATION = 0.1
# A belief that moves by less than this in a slot has forgotten the last outcome.
_SETTLED = 1e-9
_MOST_STEPS = 2**16
_SUCCESS_LEVELS = 256

# The columns of `sums`. Those before _LEVEL fade over _WINDOW.
_COUNT, _ERROR, _VARIANCE, _SQUARES, _PRODUCTS, _LEVEL, _LAST, _RUN_SURPRISE, _RUNS = range(9)


class _Filters(NamedTuple):
    """Every source's model, padded to the most states that any has."""

    states: Ints
    transitions: Floats
    success: Floats
    """[source, state, channel]; one column if the channels are alike."""
    belief: Floats
    belief_slot: Ints
    scratch: Floats
    loss_evidence: Ints
    """By predicted success, in steps of 1 / _SUCCESS_LEVELS."""


class LinkMonitor:
    """Without a table nothing was assumed, and nothing is flagged."""

    def __init__(self, sources: int, table: Table | None) -> None:
        self._sums = np.zeros((sources, _RUNS + 1))
        self.wrong_rate = np.zeros(sources, dtype=np.bool_)
        self.bursty = self.wrong_rate.copy()
        self.assumed: Floats | None = None
        """[source]: the long-run success, as a mean over the channels."""
        self._filters = None
        if table is not None:
            mean = planned_success(table.scenario) / 2**PROBABILITY_BITS
            self.assumed, self._filters = mean.mean(axis=1), _new_filters(table, mean)
            nothing = np.zeros(0, dtype=np.int64)
            self._observe = specialized(_observe, self._filters, self._sums, 0, nothing, nothing)

    def arrays(self) -> dict[str, NDArray[Any]]:
        """What a checkpoint keeps: a slow cell takes days to gather this evidence."""
        if self._filters is None:
            return {}
        beliefs = {"belief": self._filters.belief, "belief_slot": self._filters.belief_slot}
        kept = {"sums": self._sums, "wrong_rate": self.wrong_rate, "bursty": self.bursty}
        return {f"monitor.{name}": array for name, array in (beliefs | kept).items()}

    def observe(self, slot: int, owners: Ints, outcomes: Ints) -> None:
        if self._filters is not None:
            self._observe(self._filters, self._sums, slot, owners, outcomes)

    def judge(self) -> None:
        """Bring `wrong_rate` and `bursty` up to date."""
        if self._filters is None:
            return
        count, error, variance, squares, products = self._sums.T[:_LEVEL]
        # Fading weights leave less noise than as many equal ones: half the variance, in the end.
        noise = 1 - count / _WINDOW / 2
        chance = _SIGMAS * np.sqrt(variance * noise) + _STRAY_EVENTS
        shifted = abs(error) / np.maximum(chance, _LEAST_SHIFT * count)
        chance = _SIGMAS * squares * np.sqrt(noise / np.maximum(count, 1)) + _STRAY_EVENTS
        correlated = products / np.maximum(chance, _LEAST_CORRELATION * squares)
        self.wrong_rate = _flags(self.wrong_rate, shifted)
        self.bursty = _flags(self.bursty, np.maximum(correlated, self._sums[:, _RUNS] / FAILED))

    def shift(self, source: int) -> float:
        """The recent success less the predicted one."""
        return float(self._sums[source, _ERROR] / max(self._sums[source, _COUNT], 1))


def _flags(before: Bools, evidence: Floats) -> Bools:
    return evidence > np.where(before, 0.5, 1.0)


def _new_filters(table: Table, mean: Floats) -> _Filters:
    """A table without automata was planned for independent losses, whatever its scenario says."""
    scenario, (sources, width) = table.scenario, mean.shape
    links = {
        place: link_model(scenario.model_copy(update={"sources": (source,)}), source)
        for place, source in enumerate(scenario.sources)
        if source.bursty and table.automata is not None
    }
    most = max((len(link.stationary) for link in links.values()), default=1)
    levels = np.arange(_SUCCESS_LEVELS + 1) * 2**PROBABILITY_BITS // _SUCCESS_LEVELS
    filters = _Filters(
        states=np.ones(sources, dtype=np.int64),
        transitions=np.zeros((sources, most, most)),
        success=np.zeros((sources, most, width)),
        belief=np.zeros((sources, most)),
        belief_slot=np.zeros(sources, dtype=np.int64),
        scratch=np.zeros(most),
        loss_evidence=loss_evidence(levels),
    )
    filters.success[:, 0], filters.belief[:, 0] = mean, 1
    for place, link in links.items():
        states = filters.states[place] = len(link.stationary)
        filters.transitions[place, :states, :states] = link.transitions
        filters.success[place, :states] = link.success
        filters.belief[place, :states] = link.stationary
    return filters


@tight_kernel
def _observe(filters: _Filters, sums: Floats, slot: int, owners: Ints, outcomes: Ints) -> None:
    for channel in range(len(owners)):
        source, outcome = owners[channel], outcomes[channel]
        if source < 0 or (outcome != DELIVERED and outcome != LOST):
            continue
        arrived, column = outcome == DELIVERED, min(channel, filters.success.shape[2] - 1)
        predicted = filters.success[source, 0, column]
        if filters.states[source] > 1:
            _advance_belief(filters, source, slot)
            predicted = _predict_and_update(filters, source, column, arrived)
        _weigh_run(filters, sums, source, predicted, arrived)
        error = (1.0 if arrived else 0.0) - predicted
        for fading in range(_LEVEL):
            sums[source, fading] *= 1 - 1 / _WINDOW
        sums[source, _COUNT] += 1
        sums[source, _ERROR] += error
        sums[source, _VARIANCE] += predicted * (1 - predicted)
        # Measured from the recent level, so that a changed rate is not taken for bursts.
        surprise = error - sums[source, _LEVEL]
        sums[source, _LEVEL] += surprise / min(sums[source, _COUNT], _LEVEL_WINDOW)
        sums[source, _SQUARES] += surprise * surprise
        sums[source, _PRODUCTS] += surprise * sums[source, _LAST]
        sums[source, _LAST] = surprise


@inner_kernel
def _weigh_run(
    filters: _Filters, sums: Floats, source: int, predicted: float, arrived: bool
) -> None:
    """The guard's test for a failed link, on the transmissions that follow a long run of losses."""
    # A link that is merely weaker than planned has longer runs too.
    chance = max(predicted + min(sums[source, _ERROR] / max(sums[source, _COUNT], 1), 0), 0)
    evidence = sums[source, _RUNS] * (1 - 1 / _RUN_WINDOW)
    if sums[source, _RUN_SURPRISE] > -math.log(_LONG_RUN):
        lately = max(min(chance, predicted + sums[source, _LEVEL]), 0)
        loss = filters.loss_evidence[int(lately * _SUCCESS_LEVELS)]
        evidence += -ARRIVAL_EVIDENCE if arrived else loss
    surprise = 0.0 if arrived else sums[source, _RUN_SURPRISE] - math.log(max(1 - chance, _SETTLED))
    if surprise > -math.log(_IMPOSSIBLE_RUN):
        evidence = 2 * FAILED
    sums[source, _RUNS] = min(max(evidence, 0), 2 * FAILED)
    sums[source, _RUN_SURPRISE] = surprise


@inner_kernel
def _advance_belief(filters: _Filters, source: int, slot: int) -> None:
    belief, states = filters.belief, filters.states[source]
    for _ in range(min(slot - filters.belief_slot[source], _MOST_STEPS)):
        for state in range(states):
            filters.scratch[state] = belief[source, state]
        moved = 0.0
        for state in range(states):
            chance = 0.0
            for earlier in range(states):
                chance += filters.scratch[earlier] * filters.transitions[source, earlier, state]
            moved += abs(chance - belief[source, state])
            belief[source, state] = chance
        if moved < _SETTLED:
            break
    filters.belief_slot[source] = slot


@inner_kernel
def _predict_and_update(filters: _Filters, source: int, column: int, arrived: bool) -> float:
    """Returns the chance of an arrival before this outcome was known."""
    belief, predicted, total = filters.belief, 0.0, 0.0
    for state in range(filters.states[source]):
        success = filters.success[source, state, column]
        predicted += belief[source, state] * success
        # The floor keeps the belief defined after an outcome that the model rules out.
        belief[source, state] *= max(success if arrived else 1 - success, _SETTLED)
        total += belief[source, state]
    for state in range(filters.states[source]):
        belief[source, state] /= total
    return min(predicted, 1.0)
