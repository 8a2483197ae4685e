"""A link as a hidden Markov model. Independent losses are the case of one state."""

from dataclasses import dataclass

import numpy as np

from freshslot.arrays import Floats
from freshslot.jit import inline_kernel
from freshslot.scenario.link_states import stationary_distribution
from freshslot.scenario.model import Scenario, Source

_LONGEST_MEMORY = 1e6


@dataclass(frozen=True, eq=False)
class HiddenMarkovLink:
    """In each slot the link is in one state, which all its channels share; then the state moves.

    Given the state, transmissions arrive independently. A belief is a distribution over the
    state of the slot that is about to be used.
    """

    transitions: Floats
    """[state, next state]"""
    success: Floats
    """[state, channel]; one column if the scenario's channels are alike."""
    stationary: Floats

    @property
    def bursty(self) -> bool:
        return len(self.stationary) > 1

    @property
    def memory(self) -> float:
        """The slots in which the link forgets its state; 1 for independent losses."""
        rates = np.sort(np.append(np.abs(np.linalg.eigvals(self.transitions)), 0.0))
        return float(1 / max(1 - rates[-2], 1 / _LONGEST_MEMORY))

    def likelihood(self, losses: int, arrivals: int) -> Floats:
        """[state]: the chance of one given order of these outcomes, on channels of mean quality."""
        success: Floats = self.success.mean(axis=1)
        return success**arrivals * (1 - success) ** losses

    def posterior(self, beliefs: Floats, likelihood: Floats | float) -> Floats:
        """Bayes' rule, for beliefs along the last axis."""
        # An outcome that a belief rules out is explained by the states that allow it.
        joint = (beliefs + 1e-15 * self.stationary) * likelihood + 1e-300 * self.stationary
        posterior: Floats = joint / joint.sum(axis=-1, keepdims=True)
        return posterior


def link_model(scenario: Scenario, source: Source) -> HiddenMarkovLink:
    """The link that plans assume, `grant_success` included. Raises InputError without a success."""
    width = 1 if scenario.channels_alike else scenario.channels
    means = np.array(scenario.success_by_channel(source)[:width])
    transitions, success = np.ones((1, 1)), means[None]
    if source.bursty and means.any():
        means /= source.grant_success
        states = _listed_states if source.link_states else _gilbert_elliott_states
        transitions, success = states(source, means)
        success *= source.grant_success
    stationary = stationary_distribution(transitions)
    if (stationary @ (success - stationary @ success) ** 2).max() < 1e-12:
        return HiddenMarkovLink(np.ones((1, 1)), (stationary @ success)[None], np.ones(1))
    return HiddenMarkovLink(transitions, success, stationary)


def redraw_chance(source: Source, mean: float) -> float:
    """The chance in each slot that a Gilbert-Elliott link draws its state afresh.

    A burst ends when a fresh draw gives the good state, once in `burst_length` slots.
    """
    above_bad = mean - source.bad_success
    if source.burst_length is None or above_bad <= 0:
        return 0.0
    return min(1.0, (source.good_success - source.bad_success) / above_bad / source.burst_length)


@inline_kernel
def rescaled_success(success: float, mean: float, new_mean: float) -> float:
    """A state's success on a channel, or after a change, that moves the link's mean.

    A lower mean scales the arrivals and a higher one the losses, so it stays a probability.
    """
    if new_mean <= mean:
        return success * new_mean / max(mean, 1e-300)
    return 1 - (1 - success) * (1 - new_mean) / (1 - mean)


def _listed_states(source: Source, means: Floats) -> tuple[Floats, Floats]:
    states = source.link_states
    assert states is not None
    own = states.mean_success()
    success = [[rescaled_success(each, own, mean) for mean in means] for each in states.success]
    return states.matrix(), np.array(success)


def _gilbert_elliott_states(source: Source, means: Floats) -> tuple[Floats, Floats]:
    """Channels of unlike success fade in turn, the weakest first, which takes a state for each."""
    good, bad = source.good_success, source.bad_success
    good_share = np.clip((means - bad) / (good - bad), 0, 1)
    edges = np.unique([0, *good_share, 1])
    redraw = redraw_chance(source, float(means.mean()))
    transitions = (1 - redraw) * np.eye(len(edges) - 1) + redraw * np.diff(edges)
    return transitions, np.where(edges[:-1, None] < good_share, good, bad)
