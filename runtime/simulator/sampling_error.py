"""Sampling error by the method of batch means, and the one rule for "beyond chance".

Slots are correlated, but the means of long stretches of them nearly are not. `simulate` takes its
stretches from one run; the testbed takes whole runs. Both judge with `errors_allowed`.
"""

from statistics import NormalDist

import numpy as np

from freshslot.arrays import Floats, Ints

BATCHES = 32

FALSE_ALARM = 0.002
"""The chance aimed at that a sound run fails any of its checks."""

INTERVAL_ERRORS = 2.04
"""Standard errors in half a 95% interval: Student's t at BATCHES - 1 degrees of freedom."""

_NORMAL_95 = NormalDist().inv_cdf(0.975)


def interval(mean: float, error: float) -> tuple[float, float]:
    """The 95% confidence interval of a measured figure, none of which can be negative."""
    return max(0.0, mean - INTERVAL_ERRORS * error), mean + INTERVAL_ERRORS * error


def normal_threshold(checks: int) -> float:
    """In standard deviations, with FALSE_ALARM shared among `checks` as in Bonferroni's bound."""
    return NormalDist().inv_cdf(1 - FALSE_ALARM / max(checks, 1))


def errors_allowed(checks: int, batches: int = BATCHES) -> float:
    """How many standard errors, estimated from `batches`, a sound figure may be over its target."""
    return float(_student(normal_threshold(checks), np.array(batches)))


def batch_error(totals: Floats, lengths: Floats) -> Floats:
    """The standard error of sum(totals) / sum(lengths), the first axis being the batch.

    It is widened where fewer than BATCHES have any length, so that `interval` still holds.
    """
    lengths = np.broadcast_to(lengths, totals.shape)
    slots, batches = np.maximum(lengths.sum(axis=0), 1), np.count_nonzero(lengths, axis=0)
    residuals = totals - lengths * totals.sum(axis=0) / slots
    variance = (residuals**2).sum(axis=0) * batches / np.maximum(batches - 1, 1)
    widening = _student(_NORMAL_95, batches) / _student(_NORMAL_95, np.array(BATCHES))
    errors: Floats = widening * np.sqrt(variance) / slots
    return errors


def age_error(totals: Floats, lengths: Floats, ages: Floats, cycles: Floats) -> Floats:
    """The standard error of each source's mean age. `ages` are those at the batches' edges.

    On a slow cell a batch holds a few cycles of a sawtooth, or part of one, and its mean shows
    only where it was cut. So each edge moves back to the source's last delivery, as in the
    regenerative method. What the unfinished cycles do to the mean counts as error too.
    """
    whole_totals = totals - np.diff(ages * (ages + 1) / 2, axis=0)
    whole_lengths = lengths - np.diff(ages, axis=0)
    mean = totals.sum(axis=0) / lengths.sum()
    cycle_mean = whole_totals.sum(axis=0) / np.maximum(whole_lengths.sum(axis=0), 1)
    # A few cycles may all have been short. One of twice the mean length would add this much.
    unseen = lengths.sum() / np.maximum(cycles, 1) ** 2
    variance = batch_error(whole_totals, whole_lengths) ** 2 + (mean - cycle_mean) ** 2 + unseen**2
    errors: Floats = np.sqrt(variance)
    return errors


def violation_error(
    totals: Floats, lengths: Floats, ages: Floats, deadlines: Ints, cycles: Floats
) -> Floats:
    """As `age_error`. A stretch of violations can span batches, which whole cycles keep apart."""
    whole_totals = totals - np.diff(np.maximum(ages - deadlines, 0), axis=0)
    by_cycles = batch_error(whole_totals, lengths - np.diff(ages, axis=0))
    # None seen is no proof of none. By the rule of three, 3 in so many cycles may have them.
    unseen = np.minimum(3 / np.maximum(cycles, 1), 1) / INTERVAL_ERRORS
    return np.where(totals.any(axis=0), np.maximum(by_cycles, batch_error(totals, lengths)), unseen)


def _student(deviations: float, batches: Floats) -> Floats:
    """Student's t for this normal quantile, by Wallace's approximation: a gateway has no scipy."""
    freedom = np.maximum(batches - 1, 2)
    quantile: Floats = np.sqrt(freedom * np.expm1(deviations**2 / (freedom - 0.5)))
    return quantile
