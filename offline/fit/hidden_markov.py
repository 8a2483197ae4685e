"""Maximum-likelihood estimation of a link's hidden Markov model, and of its number of states.

States are added one at a time, for as long as they pay for their parameters by the Bayesian
information criterion (BIC), or are needed for the long runs of losses.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats
from freshslot.offline.fit.likelihood import Likelihood, Run
from freshslot.scenario.link_states import LinkStates, stationary_distribution

MOST_STATES = 5
"""A table's automaton grows with the states, and the real links tried need no more."""

# Independent losses score above this in about one link of a thousand, and BIC then has its say.
_SCREEN_SIGMAS = 3.5
# It keeps each chance above about one in ten million, so that the chain has one closed class.
_LARGEST_LOGIT = 16.0
# The search stops when a step gains less than this in log-likelihood.
_NEGLIGIBLE_NATS = 2e-3
_MOST_STEPS = 200
# The tail starts at the length that this many runs of losses reach. Their count is then known to
# about a third, so only a prediction that is out by more than this factor is taken to be wrong.
_TAIL_RUNS = 10
_TAIL_FACTOR = 1.5


class _Chain(NamedTuple):
    transitions: Floats
    success: Floats
    log_likelihood: float = -np.inf


def fit_link_states(runs: Sequence[Run]) -> LinkStates | None:
    """The model of one link, or None if its losses may well be independent.

    In a run the slots ascend. They may have gaps, and a slot repeats if it used several channels.
    """
    runs = [(np.asarray(slots, np.int64), np.asarray(got, bool)) for slots, got in runs if len(got)]
    arrived = np.concatenate([got for _, got in runs] or [np.zeros(0, bool)]).astype(float)
    if len(np.unique(arrived)) < 2 or _dependence(arrived) < _SCREEN_SIGMAS:
        return None
    likelihood, mean = Likelihood(runs), arrived.mean(keepdims=True)
    gaps = np.concatenate([np.diff(slots) for slots, _ in runs])
    usual_gap = float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0
    best = _Chain(np.ones((1, 1)), mean, likelihood(np.ones((1, 1)), mean)[0])
    for states in range(2, MOST_STATES + 1):
        fits = (_maximise(likelihood, start) for start in _starts(best, usual_gap))
        larger = max(fits, key=lambda chain: chain.log_likelihood)
        gain, parameters = larger.log_likelihood - best.log_likelihood, 2 * states - 1
        pays = gain > parameters * np.log(len(arrived)) / 2
        # Rare deep fades add little likelihood, yet cause the violations. For them, Akaike's
        # lower bar is enough.
        needed = states > 2 and gain > parameters and _mends_tail(best, larger, runs)
        if not (pays or needed):
            break
        best = larger
    return rounded_states(best.transitions, best.success) if len(best.success) > 1 else None


def _mends_tail(smaller: _Chain, larger: _Chain, runs: Sequence[Run]) -> bool:
    """Whether only the larger chain comes near the share of outcomes deep in a run of losses."""
    padded = np.concatenate([np.concatenate([[1], got, [1]]) for _, got in runs])
    lengths = np.sort(np.diff(np.flatnonzero(padded)) - 1)
    depth = int(lengths[-min(_TAIL_RUNS, len(lengths))])
    gaps = np.concatenate([np.diff(slots)[~got[:-1]] for slots, got in runs])
    if depth < 2:
        return False
    seen = np.maximum(lengths - depth + 1, 0).sum() / len(padded)

    def predicted(chain: _Chain) -> float:
        moves = np.linalg.matrix_power(chain.transitions, int(np.median(gaps)))
        losses = np.linalg.matrix_power((1 - chain.success)[:, None] * moves, depth)
        return float((stationary_distribution(chain.transitions) @ losses).sum())

    return bool(_TAIL_FACTOR * predicted(smaller) < min(seen, predicted(larger)))


def _dependence(arrived: Floats) -> float:
    """How well the last 1, 4, 16, ... outcomes predict the next, at best, in standard errors."""
    surprise = arrived - arrived.mean()
    totals = np.concatenate([[0], np.cumsum(surprise)])
    scores = [0.0]
    for window in 4 ** np.arange(int(np.log(len(arrived)) / np.log(4))):
        recent = totals[window:-1] - totals[: -window - 1]
        spread = np.sqrt(recent @ recent * surprise.var())
        scores.append(recent @ surprise[window:] / (spread or 1))
    return max(scores)


def _starts(chain: _Chain, usual_gap: float) -> Iterator[_Chain]:
    """The chain with one more state: a short or a long fade, or its commonest state in two."""
    common = int(stationary_distribution(chain.transitions).argmax())
    worst = float(chain.success.min())
    for like, success, stay, share in (
        (chain.success.argmin(), worst / 4, 5, 0.1),
        (chain.success.argmin(), worst / 2, 100, 0.1),
        (common, (1 + chain.success[common]) / 2, 100, 1.0),
    ):
        leave = 1 / (stay * usual_gap)
        transitions = np.pad(chain.transitions, (0, 1))
        transitions[like] *= 1 - leave * share
        transitions[like, -1] = leave * share
        transitions[-1] = leave * transitions[like]
        transitions[-1, -1] += 1 - leave
        # A move that starts at no chance would take the search long to find.
        transitions += leave * 1e-3
        yield _Chain(transitions, np.append(chain.success, success).clip(0.01, 0.99))


def _maximise(likelihood: Likelihood, start: _Chain) -> _Chain:
    """By L-BFGS over logits. Baum-Welch climbs the same hill, but crawls across long gaps."""
    from scipy.optimize import minimize

    states = len(start.success)

    def chain_at(logits: Floats) -> _Chain:
        """The diagonal holds the success of each state, and the rest the odds of moving."""
        odds = np.exp(logits.reshape(states, states))
        success = np.diag(odds) / (1 + np.diag(odds))
        np.fill_diagonal(odds, 1)
        return _Chain(odds / odds.sum(axis=1, keepdims=True), success)

    def cost(logits: Floats) -> tuple[float, Floats]:
        transitions, success, _ = chain_at(logits)
        value, by_transition, by_success = likelihood(transitions, success)
        counts = transitions * by_transition
        slopes = counts - transitions * counts.sum(axis=1, keepdims=True)
        np.fill_diagonal(slopes, by_success * success * (1 - success))
        return -value, -slopes.ravel()

    odds = start.transitions / np.diag(start.transitions)[:, None]
    np.fill_diagonal(odds, start.success / (1 - start.success))
    logits = np.log(odds).ravel().clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)
    options = {
        "maxfun": _MOST_STEPS,
        "ftol": _NEGLIGIBLE_NATS / max(cost(logits)[0], 1),
        "maxcor": 30,
    }
    bounds = [(-_LARGEST_LOGIT, _LARGEST_LOGIT)] * len(logits)
    result = minimize(cost, logits, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return chain_at(result.x)._replace(log_likelihood=-float(result.fun))


def rounded_states(transitions: Floats, success: Floats) -> LinkStates:
    """Best state first, to digits that read well in a scenario file."""
    order = np.argsort(-success)
    rows = [[float(f"{each:.3g}") for each in row] for row in transitions[order][:, order]]
    for row in rows:
        largest = row.index(max(row))
        row[largest] = round(1 - sum(row) + row[largest], 12)
    chances = tuple(success[order].round(4).tolist())
    return LinkStates(success=chances, transitions=tuple(map(tuple, rows)))
