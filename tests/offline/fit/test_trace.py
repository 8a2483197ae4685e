import shutil
import tracemalloc

import numpy as np
import pytest

from freshslot.errors import InputError
from freshslot.links.traces.records import Packets
from freshslot.links.traces.replay import trace_schedules
from freshslot.offline.fit.scenario_text import scenario_text
from freshslot.offline.fit.statistics import fit_packets
from freshslot.offline.fit.tallies import tally_packets
from freshslot.offline.fit.trace import fit_trace
from freshslot.runtime.simulator.run import simulate
from freshslot.scenario.file import load_scenario
from tests.support import freshslot, freshslot_json, shared_trace


def two_state_link(rng, good_length, bad_length, runs):
    """Success is good_length / (good_length + bad_length)."""
    for _ in range(runs):
        yield Packets("a", "", "", True, int(rng.geometric(1 / good_length)))
        yield Packets("a", "", "", False, int(rng.geometric(1 / bad_length)))


def fitted(packets):
    return fit_packets("a", tally_packets(packets)["a", ""], deadline=4)


def written(fit, folder, channels=()):
    path = folder / "cell.toml"
    path.write_text(scenario_text(fit, folder, channels), encoding="utf-8")
    return load_scenario(path)


def assert_success_is_what_is_replayed(scenario):
    schedules = trace_schedules(scenario)
    for source in scenario.sources:
        schedule = schedules[source.name]
        mean = np.diff([*schedule.starts, schedule.period]) @ schedule.success / schedule.period
        assert mean == pytest.approx(np.atleast_1d(source.success), abs=1e-6)


@pytest.mark.parametrize(("scale", "bursty"), [(1, False), (8, True)])
def test_intervals_cover_the_truth_and_only_bursts_are_called_bursts(scale, bursty):
    rng = np.random.default_rng(1)
    links = [fitted(two_state_link(rng, 4 * scale, 4 / 3 * scale, 150)) for _ in range(200)]
    covered = np.mean([link.interval[0] <= 0.75 <= link.interval[1] for link in links])
    assert 0.92 <= covered <= 0.99
    assert np.mean([link.bursts.bursty == bursty for link in links]) >= 0.99


def test_burst_figures_agree_with_ages_counted_directly():
    packets = list(two_state_link(np.random.default_rng(2), 6, 3, 500))
    fates = [run.delivered for run in packets for _ in range(run.number)]
    age, violations = 1, 0
    for delivered in fates:
        age = 1 if delivered else age + 1
        violations += age > 4
    bursts = fitted(packets).bursts
    assert bursts.violation_rate == violations / len(fates)
    assert bursts.independent_violation_rate == pytest.approx((1 - np.mean(fates)) ** 4)
    after_loss = np.array(fates[1:])[~np.array(fates[:-1])]
    assert bursts.loss_after_loss == pytest.approx(1 - after_loss.mean())


@pytest.mark.parametrize(("second", "differ"), [(0.9, False), (0.4, True)])
def test_a_weak_channel_is_found_and_not_taken_for_a_burst(trace, tmp_path, second, differ):
    rng = np.random.default_rng(3)
    rows = [
        f"{c},{int(rng.random() < p)}\n" for c, p in [(15, 0.9), (20, second)] for _ in range(900)
    ]
    fit = fit_trace(trace("channel,success\n" + "".join(rows)))
    (link,) = fit.sources
    assert (link.channels_differ, link.bursts.bursty) == (differ, False)
    scenario = written(fit, tmp_path)
    assert scenario.trace.channels == (15, 20)
    assert scenario.channels_alike != differ
    assert scenario.success_by_channel(scenario.sources[0]) == pytest.approx(
        (0.9, second), abs=0.04
    )


def test_a_written_scenario_keeps_odd_names_drops_dead_links_and_moves_with_its_trace(tmp_path):
    (folder := tmp_path / "old").mkdir()
    name = 'a\\"é" # 🌡'
    cell = name.replace('"', '""')
    (folder / "t.csv").write_text(f'node,ok\n"{cell}",1\n"{cell}",0\ndead,0\n', encoding="utf-8")
    written(fit_trace(folder / "t.csv"), folder)
    scenario = load_scenario(shutil.move(folder, tmp_path / "new") / "cell.toml")
    assert scenario.names == [name]
    assert_success_is_what_is_replayed(scenario)


def test_unknown_senders_and_channels_are_refused(trace, tmp_path):
    path = trace("node,seq\na,1\nb,1\n")
    with pytest.raises(InputError, match="no link from 'c'; use one of a, b"):
        fit_trace(path, senders=["a,c"])
    with pytest.raises(InputError, match="does not measure channel 11"):
        written(fit_trace(path), tmp_path, [11])


@pytest.mark.slow
@pytest.mark.parametrize(
    "row",
    [
        ("node,seq\n", "a-long-name,{}\n"),
        ("seq,channel,success\n", "{0},11,1\n{0},12,0\n"),
        ("datetime,src,dst,channel,pdr\n", "{},1,2,11,0.5\n"),
        ("", '{{"devEUI": "01", "fCnt": {}}}\n'),
    ],
    ids=["numbered", "outcomes", "k7", "chirpstack"],
)
def test_memory_does_not_grow_with_the_trace(trace, row):
    peaks = []
    for count in (8_000, 24_000):
        path = trace(row[0] + "".join(row[1].format(10**10 // 2 + 2 * n) for n in range(count)))
        tracemalloc.start()
        fit_trace(path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 16_000 * 8


@pytest.mark.slow
def test_the_command(trace, tmp_path):
    path, output = trace("node,seq\n[b]a,1\n[b]a,4\nb,1\n"), tmp_path / "cell.toml"
    result = freshslot_json("fit", path, "--source", "[b]a", "-o", output)
    assert [(link["name"], link["success"]) for link in result["sources"]] == [("[b]a", 0.5)]
    assert load_scenario(output).names == ["[b]a"]
    assert "[b]a" in freshslot("fit", path).stdout
    for arguments in (["-o", path], ["--receiver", "9", "-o", output]):
        before = path.read_bytes(), output.read_bytes()
        done = freshslot("fit", path, *arguments)
        assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
        assert (path.read_bytes(), output.read_bytes()) == before


@pytest.mark.slow
def test_grenoble_2018(tmp_path):
    fit = fit_trace(shared_trace("grenoble-2018.k7.gz"), receiver=5)
    links = {link.name: (round(link.success, 4), link.samples) for link in fit.sources}
    assert len(links) == 17
    expected = [(0.8769, 199), (0.5262, 187), (0.6878, 228), (1.0, 304)]
    assert [links[name] for name in ("1", "21", "30", "16")] == expected
    assert_success_is_what_is_replayed(written(fit, tmp_path))


@pytest.mark.slow
def test_grenoble_2017(tmp_path):
    fit = fit_trace(shared_trace("grenoble-2017.k7.gz"), receiver=5, absent="lost")
    assert (len(fit.sources), len(fit.channels)) == (49, 16)
    assert_success_is_what_is_replayed(written(fit, tmp_path, [15, 20, 26]))


@pytest.mark.slow
def test_saint_eynard(tmp_path):
    fit = fit_trace(shared_trace("saint-eynard-door.ndjson.gz"))
    (link,) = fit.sources
    assert (link.samples, link.success) == (13_786, 9_417 / 13_786)
    assert round(link.bursts.loss_after_loss, 3) == 0.403
    assert all(figure in fit.warnings[-1] for figure in ("4.24%", "1.01%", "about 4.2", "adaptive"))
    scenario = written(fit, tmp_path)
    source = scenario.sources[0].model_copy(update={"deadline": 4})
    run = simulate(scenario.model_copy(update={"sources": (source,)}), "round-robin", 13_786, 0)
    assert round(run.sources[0].violation_rate, 4) == 0.0424
