"""Learns each link as a Gilbert-Elliott chain, by the recursive prediction-error method.

A forward filter tracks the belief that the link is in a fade. An extended Kalman filter moves the
chain's four parameters along the gradient of each prediction. Both use the true gaps between
transmissions, so they are not misled by a scheduler that sends more after a loss.

A link counts as bursty while the chain predicts its outcomes clearly better than one rate does.
"""

from typing import NamedTuple

import numpy as np

from freshslot.arrays import Bools, Floats, Ints
from freshslot.jit import inline_kernel

GOOD, BAD, SHARE, RATE = range(4)
"""The success outside a fade and in one, the share of slots in fades, and the chance in each slot
that the state is drawn afresh. RATE is learnt on a log scale."""

# A link of about 3 in 4, with fades of about 9 slots. The variances cover most real links.
_PRIOR = (0.9, 0.3, 0.25, 0.15)
_PRIOR_VARIANCE = (0.02, 0.04, 0.03, 1.0)
# This share of the prior variance returns with each transmission: a memory of a few thousand.
_DRIFT = 2e-6
# Learning is the dearest part of a slot, so a fast source does it only in the first lesson of each
# round of transmissions. A lesson is long enough to show clear bursts.
_ROUND, _LESSON = 1024, 256
SLOW_WAIT = 16
"""From this many slots between transmissions, a source can afford to learn from them all."""
# The chain is kept from the edges, where a gradient vanishes and its parameter would stay.
_LEAST = (0.2, 0.001, 0.01, 1e-4)
_MOST = (0.999, 0.8, 0.9, 0.7)
# The likelihood ratio that switches bursts on. They go off at 1, and it stops at the square.
_CONVINCING = 1e4
# The chain must also win by this factor in each transmission, so that a mere tie never adds up.
_MARGIN = 1.005


class Bursts(NamedTuple):
    chain: Floats
    """[source, parameter]"""
    covariance: Floats
    belief: Floats
    """[source]: the chance of a fade, just after its last known outcome."""
    sensitivity: Floats
    """[source, parameter]: the gradient of that belief."""
    gap: Ints
    """[source]: slots since then."""
    persistence: Floats
    """[source]: 1 - RATE, kept apart so that `advance` reads one row of memory."""
    memory: Floats
    """[source]: the chance that the state has not been drawn afresh since then."""
    outcomes: Ints
    """[source]: how many are known since the start, or since the link changed."""
    likelihood_ratio: Floats
    bursty: Bools


def new_bursts(sources: int) -> Bursts:
    return Bursts(
        chain=np.tile(_PRIOR, (sources, 1)),
        covariance=np.tile(np.diag(_PRIOR_VARIANCE), (sources, 1, 1)),
        belief=np.full(sources, _PRIOR[SHARE]),
        sensitivity=np.zeros((sources, 4)),
        gap=np.ones(sources, dtype=np.int64),
        persistence=np.full(sources, 1 - _PRIOR[RATE]),
        memory=np.zeros(sources),
        outcomes=np.zeros(sources, dtype=np.int64),
        likelihood_ratio=np.ones(sources),
        bursty=np.zeros(sources, dtype=np.bool_),
    )


@inline_kernel
def restart(bursts: Bursts, source: int) -> None:
    """The link has changed, so its chain goes back to the prior."""
    bursts.outcomes[source] = 0
    for row in range(4):
        bursts.chain[source, row] = _PRIOR[row]
        for column in range(4):
            bursts.covariance[source, row, column] = _PRIOR_VARIANCE[row] * (row == column)


@inline_kernel
def advance(bursts: Bursts) -> None:
    """Let one slot pass."""
    gap, memory, persistence = bursts.gap, bursts.memory, bursts.persistence
    for source in range(len(gap)):
        gap[source] += 1
        # The floor avoids subnormal numbers, which are slow.
        memory[source] = max(memory[source] * persistence[source], 1e-30)


def skip_slots(bursts: Bursts, slots: int) -> None:
    """Let many pass."""
    bursts.gap[:] += slots
    bursts.memory[:] *= bursts.persistence ** float(slots)


@inline_kernel
def fade_chance(bursts: Bursts, source: int) -> float:
    """The belief for the slot at hand."""
    share = bursts.chain[source, SHARE]
    return float(share + (bursts.belief[source] - share) * bursts.memory[source])


@inline_kernel
def success_at(chain: Floats, belief: float) -> float:
    return float(chain[GOOD] + (chain[BAD] - chain[GOOD]) * belief)


@inline_kernel
def mean_fade(chain: Floats) -> float:
    """In slots."""
    return float(1 / (chain[RATE] * (1 - chain[SHARE])))


@inline_kernel
def learn_outcome(bursts: Bursts, source: int, arrived: bool, one_rate: float, wait: float) -> None:
    """Take in one transmission. `one_rate` is what independent losses predicted for it."""
    count, ratio, bursty = (
        bursts.outcomes[source],
        bursts.likelihood_ratio[source],
        bursts.bursty[source],
    )
    bursts.outcomes[source] += 1
    learning = count % _ROUND < _LESSON or wait >= SLOW_WAIT
    if not (learning or bursty):
        return
    chain, belief = bursts.chain[source], fade_chance(bursts, source)
    success = success_at(chain, belief)
    # Written without branches: outcomes are random, so they would be mispredicted.
    sign, lost = 2.0 * arrived - 1, 1.0 - arrived
    likelihood, in_a_fade = lost + sign * success, lost + sign * chain[BAD]
    if learning:
        _learn_chain(bursts, source, belief, sign, likelihood, in_a_fade)
    bursts.belief[source] = belief * in_a_fade / likelihood
    bursts.gap[source], bursts.memory[source] = 0, 1.0
    ratio *= likelihood / ((lost + sign * one_rate) * _MARGIN)
    bursts.likelihood_ratio[source] = min(max(ratio, 1.0), _CONVINCING**2)
    bursts.bursty[source] = ratio > (1.0 if bursty else _CONVINCING)


@inline_kernel
def _learn_chain(
    bursts: Bursts, source: int, belief: float, sign: float, likelihood: float, in_a_fade: float
) -> None:
    """The outcome had this `likelihood`, and `sign` is 1 for an arrival and -1 for a loss."""
    chain, slope, memory = bursts.chain[source], bursts.sensitivity[source], bursts.memory[source]
    contrast = chain[BAD] - chain[GOOD]
    forgetting = bursts.gap[source] * chain[RATE] / (1 - chain[RATE])
    predicted = (
        slope[GOOD] * memory,
        slope[BAD] * memory,
        slope[SHARE] * memory + 1 - memory,
        (slope[RATE] - (bursts.belief[source] - chain[SHARE]) * forgetting) * memory,
    )
    gradient = (
        contrast * predicted[GOOD] + 1 - belief,
        contrast * predicted[BAD] + belief,
        contrast * predicted[SHARE],
        contrast * predicted[RATE],
    )
    scale = 1 / likelihood
    posterior = belief * in_a_fade * scale
    for row in range(4):
        direct = belief * (row == BAD) - posterior * gradient[row]
        slope[row] = (in_a_fade * predicted[row] + sign * direct) * scale
    _correct(chain, bursts.covariance[source], gradient, likelihood, sign * (1 - likelihood))
    bursts.persistence[source] = 1 - chain[RATE]


Vector = tuple[float, float, float, float]


@inline_kernel
def _correct(
    chain: Floats, covariance: Floats, gradient: Vector, chance: float, error: float
) -> None:
    """The Kalman filter's step."""
    gain = (
        _dot(covariance, GOOD, gradient),
        _dot(covariance, BAD, gradient),
        _dot(covariance, SHARE, gradient),
        _dot(covariance, RATE, gradient),
    )
    variance = chance * (1 - chance)
    for row in range(4):
        variance += gain[row] * gradient[row]
    weight = 1 / variance
    for row in range(4):
        for column in range(4):
            covariance[row, column] -= gain[row] * gain[column] * weight
        covariance[row, row] += _DRIFT * max(_PRIOR_VARIANCE[row] - covariance[row, row], 0.0)
        move = gain[row] * weight * error * (chain[RATE] if row == RATE else 1.0)
        chain[row] = min(max(chain[row] + move, _LEAST[row]), _MOST[row])
    chain[BAD] = min(chain[BAD], chain[GOOD])


@inline_kernel
def _dot(matrix: Floats, row: int, vector: Vector) -> float:
    total = 0.0
    for column in range(4):
        total += matrix[row, column] * vector[column]
    return total
