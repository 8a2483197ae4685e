"""From the packets of a trace to the `link_states` of a scenario."""

import numpy as np
import pytest

from freshslot.errors import InputError
from freshslot.links.traces.records import BREAK
from freshslot.offline.fit.burst_model import per_slot, with_mean
from freshslot.offline.fit.outcome_sample import OutcomeSample
from freshslot.offline.fit.scenario_text import scenario_text
from freshslot.offline.fit.trace import fit_trace
from freshslot.scenario.file import load_scenario
from freshslot.scenario.link_states import LinkStates
from tests.links.traces.test_logged import only_a, write_log

TRUTH = LinkStates(success=(0.95, 0.1), transitions=((0.97, 0.03), (0.09, 0.91)))


def fates(count, seed=0):
    rng, state, outcomes = np.random.default_rng(seed), 0, []
    for move, draw in rng.random((count, 2)):
        state = int(move > TRUTH.transitions[state][0])
        outcomes.append(bool(draw < TRUTH.success[state]))
    return outcomes


def assert_near_truth(states):
    assert states.success == pytest.approx(TRUTH.success, abs=0.04)
    assert np.diag(states.matrix()[::-1]) == pytest.approx((0.09, 0.03), rel=0.3)


def written(fit, folder):
    (folder / "cell.toml").write_text(scenario_text(fit, folder) + "deadline = 8\n")
    return load_scenario(folder / "cell.toml")


@pytest.fixture
def log(tmp_path):
    steady = np.random.default_rng(1).random(6000) < 0.7
    rows = [
        f"{1_700_000_000 + 60 * number},{name},{number}\n"
        for name, outcomes in (("fading", fates(6000)), ("steady", steady))
        for number in np.flatnonzero(outcomes)
    ]
    (tmp_path / "log.csv").write_text("time,node,seq\n" + "".join(rows))
    return tmp_path / "log.csv"


@pytest.mark.slow
def test_only_a_bursty_link_gets_a_model_and_the_scenario_has_it_beside_the_trace(log):
    fit = fit_trace(log)
    fading, steady = fit.sources
    assert_near_truth(fading.link_states)
    assert [each["link_states"] is None for each in fit.as_json()["sources"]] == [False, True]
    assert "packet period, 60 s" in fit.warnings[-1]
    scenario = written(fit, log.parent)
    assert [source.link_states for source in scenario.sources] == [fading.link_states, None]
    assert (scenario.trace.file, steady.period) == ("log.csv", 60)


@pytest.mark.slow
def test_for_a_shorter_slot_fades_last_as_many_seconds(log):
    by_packet = fit_trace(log, senders="fading").sources[0].link_states
    scenario = written(fit_trace(log, senders="fading", slot="6s"), log.parent)
    by_slot = scenario.sources[0].link_states
    assert by_slot.transitions[1][0] == pytest.approx(by_packet.transitions[1][0] / 10, rel=0.01)
    assert (scenario.slot, scenario.trace) == (6, None)
    with pytest.raises(InputError, match="give it with --period"):
        fit_trace(log, fields={"time": "none"}, slot="6s")


@pytest.mark.slow
def test_a_slot_log_whose_retries_crowd_into_the_fades(tmp_path):
    slots, age = [], 0
    for delivered in fates(20_000):
        sends = age >= 3
        slots += only_a([delivered]) if sends else [[(-1, 0), (-1, 0)]]
        age = 0 if sends and delivered else age + 1
    fit = fit_trace(write_log(tmp_path / "slots.log", slots))
    (link,) = fit.sources
    assert_near_truth(link.link_states)
    assert link.success == pytest.approx(TRUTH.mean_success(), abs=0.04)
    assert any("depended on its fades" in warning for warning in fit.warnings)
    (tmp_path / "cell.toml").write_text(scenario_text(fit))
    assert load_scenario(tmp_path / "cell.toml").sources[0].link_states == link.link_states


def test_the_sample_keeps_spacings_and_breaks():
    sample = OutcomeSample()
    for packets in [(True, 2, 1), (False, 1, 0), (False, 2, 5), (True, 1, BREAK)]:
        sample.add(*packets)
    runs = [((slots - slots[0]).tolist(), got.tolist()) for slots, got in sample.runs()]
    assert runs == [([0, 1, 1, 6, 7], [1, 1, 0, 0, 0]), ([0], [1])]


def test_the_sample_of_a_long_trace_is_bounded_and_spans_it():
    sample = OutcomeSample()
    sample.add(True, 3 * 10**11, 1)
    sample.add(False, 10**11, 1)
    kept = np.concatenate([got for _, got in sample.runs()])
    assert 45_000 < len(kept) < 100_000
    assert kept.mean() == pytest.approx(0.75, abs=1 / 12)


def test_a_model_is_brought_to_a_mean_that_its_states_allow():
    assert with_mean(TRUTH, 0.6).mean_success() == pytest.approx(0.6, abs=0.002)
    assert with_mean(TRUTH, 0.99) is None


@pytest.mark.parametrize("packets", [0.001, 0.5, 2, 7.5])
def test_another_slot_keeps_the_mean(packets):
    states = per_slot(TRUTH, packets)
    assert states.mean_success() == pytest.approx(TRUTH.mean_success(), abs=0.002)
    memory = np.trace(states.matrix()) - 1
    assert np.log(memory) == pytest.approx(packets * np.log(0.88), rel=0.07)
