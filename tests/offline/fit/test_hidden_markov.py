import numpy as np
import pytest

from freshslot.offline.fit.hidden_markov import fit_link_states
from freshslot.offline.fit.likelihood import Likelihood
from freshslot.scenario.link_states import stationary_distribution


def draw(success, transitions, slots, rng):
    """The outcomes in `slots`, by stepping the chain from one to the next."""
    transitions, state, arrived = np.array(transitions), 0, []
    gaps = np.diff(slots, prepend=0)
    moves = {gap: np.linalg.matrix_power(transitions, gap).cumsum(axis=1) for gap in set(gaps)}
    for gap, (move, outcome) in zip(gaps, rng.random((len(slots), 2)), strict=True):
        state = np.searchsorted(moves[gap][state], move)
        arrived.append(outcome < success[state])
    return slots, np.array(arrived)


def plain_log_likelihood(runs, transitions, success):
    total = 0.0
    for slots, arrived in runs:
        belief = stationary_distribution(transitions)
        for gap, got in zip(np.diff(slots, prepend=slots[0]), arrived, strict=True):
            belief = belief @ np.linalg.matrix_power(transitions, gap)
            belief = belief * (success if got else 1 - success)
            total += np.log(belief.sum())
            belief /= belief.sum()
    return total


def test_the_likelihood_and_its_gradient_are_those_of_the_forward_algorithm():
    rng = np.random.default_rng(0)
    transitions, success = rng.dirichlet([1, 1, 1], 3) / 5 + np.eye(3) * 0.8, rng.random(3)
    runs = [(rng.integers(0, 30, n).cumsum(), rng.random(n) < 0.6) for n in (1, 77, 200)]
    value, by_transition, by_success = Likelihood(runs)(transitions, success)
    assert value == pytest.approx(plain_log_likelihood(runs, transitions, success))
    step, move, change = 1e-6, np.array([[1, -1, 0], [0, 2, -2], [1, 0, -1]]), np.array([1, -2, 3])
    sides = [
        plain_log_likelihood(runs, transitions + side * move, success + side * change)
        for side in (step, -step)
    ]
    slope = (by_transition * move).sum() + by_success @ change
    assert slope == pytest.approx((sides[0] - sides[1]) / (2 * step), rel=1e-4)


@pytest.mark.parametrize("packets", [1, 2, 30, 1000, 50_000])
def test_independent_losses_need_no_states(packets):
    rng = np.random.default_rng(packets)
    for success in np.repeat([0, 0.05, 0.5, 0.9, 0.999, 1], 5):
        assert fit_link_states([(np.arange(packets), rng.random(packets) < success)]) is None


@pytest.mark.parametrize(("gap", "burst"), [(1, 8), (5, 40), (1000, 6000)])
def test_a_two_state_link_is_found_in_slots_however_far_apart_its_packets_are(gap, burst):
    rng = np.random.default_rng(gap)
    transitions = [[1 - 1 / burst / 3, 1 / burst / 3], [1 / burst, 1 - 1 / burst]]
    slots = rng.geometric(1 / gap, 15_000).cumsum()
    fitted = fit_link_states([draw((0.95, 0.2), transitions, slots, rng)])
    # About 470 fades are seen, which gives their mean length to about 6%.
    assert fitted.success == pytest.approx((0.95, 0.2), abs=0.03)
    assert 1 / fitted.transitions[1][0] == pytest.approx(burst, rel=0.2)


@pytest.mark.slow
def test_rare_long_outages_get_a_state_of_their_own():
    transitions = [[0.949, 0.05, 0.001], [0.2, 0.8, 0], [0.02, 0, 0.98]]
    run = draw((0.98, 0.4, 0.01), transitions, np.arange(40_000), np.random.default_rng(3))
    fitted = fit_link_states([run])
    assert fitted.success == pytest.approx((0.98, 0.4, 0.01), abs=0.05)
    assert fitted.mean_success() == pytest.approx(run[1].mean(), abs=0.005)
