import numpy as np
import pytest

from freshslot.links.emulation import Links
from freshslot.links.model import link_model
from freshslot.random_words import make_key, pick, slot_word, stream_word
from freshslot.scenario.link_states import LinkStates
from freshslot.scenario.model import LinkChange, Scenario, Source

SLOTS = 40_000


def links_of(seed=0, **link):
    return Links(Scenario(channels=2, sources=(Source(name="a", **link),)), seed)


def arrivals(links, slots=range(SLOTS)):
    owners = np.zeros(2, dtype=np.int64)
    return np.array([links.outcomes(slot, owners) for slot in slots])


def test_losses_are_independent_across_slots_and_channels():
    got = arrivals(links_of(success=(0.3, 0.8)))
    assert got.mean(axis=0) == pytest.approx([0.3, 0.8], abs=0.01)
    assert abs(np.corrcoef(got[:, 0], got[:, 1])[0, 1]) < 0.02
    assert abs(np.corrcoef(got[1:, 0], got[:-1, 0])[0, 1]) < 0.02


def test_bursts_have_the_stated_mean_and_length():
    got = arrivals(links_of(success=0.7, burst_length=6))[:, 0]
    bursts = np.count_nonzero(np.diff(got) < 0)
    assert got.mean() == pytest.approx(0.7, abs=0.02)
    assert np.count_nonzero(got == 0) / bursts == pytest.approx(6, rel=0.06)


def test_a_change_takes_effect_in_its_slot():
    links = links_of(success=1.0, changes=(LinkChange(slot=5, success=(0.0, 1.0)),))
    assert arrivals(links, range(4, 7)).tolist() == [[1, 1], [0, 1], [0, 1]]


def test_outcomes_depend_on_the_seed_and_not_on_which_slots_were_asked():
    link = {"success": 0.6, "burst_length": 9}
    every = arrivals(links_of(**link), range(700))
    assert (arrivals(links_of(**link), range(693, -1, -7)) == every[693::-7]).all()
    assert (arrivals(links_of(seed=1, **link), range(700)) != every).any()


def test_random_words_never_change():
    """Slot logs replay, and exported C agrees, only while these hold."""
    word = slot_word(make_key(7, "scheduler"), 2**33 + 5)
    assert (word, stream_word(word, 3), pick(word, 10)) == (3492820624, 933922139, 8)


THREE_STATES = LinkStates(
    success=(0.95, 0.5, 0.05), transitions=((0.9, 0.1, 0), (0.3, 0.5, 0.2), (0.1, 0, 0.9))
)


@pytest.mark.parametrize(
    "link",
    [
        {"link_states": THREE_STATES},
        {"link_states": THREE_STATES, "success": (0.5, 0.85), "grant_success": 0.8},
        {"link_states": LinkStates(success=(1, 0), transitions=((0, 1), (1, 0)))},
        {"success": (0.5, 0.8), "burst_length": 5, "good_success": 0.9, "bad_success": 0.1},
        {"success": 0.9, "grant_success": 0.5},
    ],
)
def test_emulated_outcomes_follow_the_model_that_plans_assume(link):
    scenario = Scenario(channels=2, sources=(Source(name="a", **link),))
    model, got = link_model(scenario, scenario.sources[0]), arrivals(Links(scenario))
    success = np.broadcast_to(model.success, (len(model.stationary), 2))
    assert model.stationary @ success == pytest.approx(
        scenario.success_by_channel(scenario.sources[0])
    )
    for lag in (0, 1, 4):
        later = np.linalg.matrix_power(model.transitions, lag) @ success[:, 1]
        both = (got[: SLOTS - lag, 0] * got[lag:, 1])[: SLOTS - 40].reshape(40, -1).mean(axis=1)
        error = both.std() / np.sqrt(39) + 1 / SLOTS
        assert abs(both.mean() - model.stationary @ (success[:, 0] * later)) < 4 * error


def test_a_hidden_chain_can_be_joined_at_any_slot():
    first = 10**14 - 300
    every = arrivals(links_of(link_states=THREE_STATES), range(first, first + 20_000))
    some = arrivals(links_of(link_states=THREE_STATES), range(first + 19_999, first, -101))
    assert (some == every[19_999:0:-101]).all()
