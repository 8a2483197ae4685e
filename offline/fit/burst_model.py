"""Gives a fitted link its hidden Markov model, at the link's mean success and the user's slot."""

from dataclasses import replace

import numpy as np

from freshslot.arrays import Floats
from freshslot.offline.fit.hidden_markov import fit_link_states, rounded_states
from freshslot.offline.fit.statistics import LinkFit, drifts
from freshslot.offline.fit.tallies import PacketTally
from freshslot.scenario.link_states import LinkStates, stationary_distribution

_MARGIN = 0.015
"""Within the 0.02 by which a scenario's `success` may differ from the mean of its model."""
_LARGEST_TILT = 30.0


def with_link_states(link: LinkFit, tally: PacketTally, is_scheduled: bool) -> LinkFit:
    """`is_scheduled` says that the outcomes themselves decided when the source sent."""
    bursts = link.bursts
    # Channels that are tested one after another, and merely differ, would pass for slow states.
    if not (bursts and (bursts.bursty or (drifts(tally) and not link.channels_differ))):
        return link
    states = fit_link_states(tally.sample.runs())
    if states is None:
        return link
    mean = states.mean_success()
    if is_scheduled and abs(mean - link.success) > _MARGIN:
        # Retries crowd into the fades, so the share that arrived is not the link's mean.
        shift = mean - link.success
        low, high = (min(1.0, max(0.0, end + shift)) for end in link.interval)
        channels = {
            key: min(1.0, each * mean / link.success) for key, each in link.channels.items()
        }
        link = replace(link, success=mean, interval=(low, high), channels=channels)
    return replace(
        link, bursts=replace(bursts, bursty=True), link_states=with_mean(states, link.success)
    )


def with_mean(states: LinkStates, mean: float) -> LinkStates | None:
    """By exponential tilting, which favours moves to better or to worse states.

    A sample of the trace, or a few slow changes, can leave a model's mean off the measured one.
    None if no mix of these states has that mean.
    """
    if abs(states.mean_success() - mean) <= _MARGIN:
        return states
    success, matrix = np.array(states.success), states.matrix()
    moves = matrix - np.diag(np.diag(matrix))

    def tilted(tilt: float) -> Floats:
        rates = moves * np.exp(tilt * (success - success[:, None]))
        rates /= np.maximum(rates.sum(axis=1, keepdims=True), 1)
        transitions: Floats = rates + np.diag(np.maximum(1 - rates.sum(axis=1), 0))
        return transitions

    low, high = -_LARGEST_TILT, _LARGEST_TILT
    for _ in range(30):
        tilt = (low + high) / 2
        is_low = stationary_distribution(tilted(tilt)) @ success < mean
        low, high = (tilt, high) if is_low else (low, tilt)
    result = rounded_states(tilted(low), success)
    return result if abs(result.mean_success() - mean) <= _MARGIN else None


def per_slot(states: LinkStates, packets: float) -> LinkStates:
    """The model for a slot that lasts this many `packets` periods.

    Over a part of a period the chain moves with that part of its chances, which keeps the mean
    success and the time that each state lasts.
    """
    matrix, (whole, part) = states.matrix(), divmod(packets, 1)
    partial = (1 - part) * np.eye(len(matrix)) + part * matrix
    transitions = np.linalg.matrix_power(matrix, int(whole)) @ partial
    return rounded_states(transitions, np.array(states.success))
