import numpy as np
import pytest

from freshslot import Scenario, Source
from freshslot.links.automaton import belief_automaton
from freshslot.links.model import link_model
from freshslot.offline.belief_grid import BeliefGrid
from freshslot.scenario.link_states import LinkStates


def model(channels=1, **link):
    scenario = Scenario(channels=channels, sources=(Source(name="a", **link),))
    return link_model(scenario, scenario.sources[0])


def test_independent_losses_need_one_node():
    automaton = belief_automaton(model(success=0.6), 1, 0.3)
    assert automaton.beliefs.tolist() == [[1.0]]
    assert not automaton.next_node.any()


def test_an_on_off_link_is_followed_exactly_after_a_loss():
    link = model(success=0.75, burst_length=10)
    automaton = belief_automaton(link, 1, 0.3)
    node, expected = automaton.after(1, 0)[0], 0.1
    for _ in range(3):
        assert automaton.beliefs[node] @ link.success[:, 0] == pytest.approx(expected)
        node, expected = automaton.after(0, 0)[node], 0.75 + (expected - 0.75) * (1 - 0.1 / 0.75)


def test_a_long_wait_forgets_the_fade():
    automaton = belief_automaton(model(success=0.75, burst_length=60), 1, 0.001)
    nodes = np.arange(len(automaton.beliefs))
    for _ in nodes:
        nodes = automaton.after(0, 0)[nodes]
    assert not nodes.any()


@pytest.mark.parametrize("states", [2, 3, 4, 6, 9])
@pytest.mark.parametrize("seed", range(4))
def test_the_grid_splits_each_belief_and_keeps_its_mean(states, seed):
    rng = np.random.default_rng(seed)
    moves = rng.dirichlet(np.full(states, 0.4), states)
    leave = 10 ** rng.uniform(-3, 0, (states, 1))
    rows = (moves * leave + np.eye(states) * (1 - leave)).clip(0, 1)
    success = rng.uniform(-0.2, 1.2, states).clip(0, 1)
    link = model(4, link_states=LinkStates(success=success.tolist(), transitions=rows.tolist()))
    automaton = belief_automaton(link, 4, 0.5)
    grid = BeliefGrid(automaton)
    for outcome in [(0, 0), (1, 0), (0, 1), (4, 0), (2, 2)]:
        split = grid.split(link.likelihood(*outcome)).toarray()
        joint = automaton.beliefs * link.likelihood(*outcome)
        assert split.min() >= 0
        assert split.sum(axis=1) == pytest.approx(1)
        reached = joint.sum(axis=1, keepdims=True) * split @ automaton.beliefs
        assert reached == pytest.approx(joint @ link.transitions, abs=1e-9)
