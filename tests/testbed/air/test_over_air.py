"""`testbed --over-air`: the daemon as a process, and the drivers on device models."""

import pytest

from freshslot.errors import InputError
from freshslot.offline.solve import solve_scenario
from freshslot.runtime.simulator.run import simulate
from freshslot.table.file import save_table
from freshslot.testbed.air.meter import RadioMeter
from freshslot.testbed.live.harness import run_testbed
from tests.agents.air.cell import KINDS, scenario
from tests.support import CASES, case, freshslot_json


@pytest.fixture(scope="module")
def table_path(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "cell.fst"
    save_table(solve_scenario(case("over-air")), path)
    return path


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_ages_keep_the_promise_while_the_radios_sleep(kind, table_path):
    flags = [f"--policy={table_path}", "--slots=1500", "--lockstep", f"--radio={kind}"]
    run = freshslot_json("testbed", CASES / "over-air.toml", *flags, "--over-air")
    assert (run["verdict"], run["unknown_outcomes"]) == ("pass", 0)
    assert "data sheet" in run["battery_note"]
    # So short a run is some percent off by chance, so it is held to a simulation that goes on.
    short, long = (simulate(case("over-air"), table_path, n).sources for n in (1500, 100_000))
    for source, same, later, promised in zip(
        run["sources"], short, long, run["promised"], strict=True
    ):
        assert (source["age"], source["energy"]) == pytest.approx((same.age, same.energy))
        assert later.age == pytest.approx(promised["age"], rel=0.05)
        assert 0.8 < source["sending_share"] / source["energy"] < 0.98
        assert 1 < source["awake_share"] / source["sending_share"] <= 2.5
        assert source["battery_days"] > 1


@pytest.mark.slow
def test_several_channels_and_frequencies_give_the_figures_of_simulate():
    cell = scenario("abc", channels=3, budget=0.4, frequencies=[10, 76])
    verdict = run_testbed(
        cell, "adaptive", 300, seed=3, radio="nrf24", over_air=True, lockstep=True
    )
    simulated = simulate(cell, "adaptive", 300, 3).sources
    for measured, expected in zip(verdict.run.sources, simulated, strict=True):
        assert (measured.age, measured.energy) == pytest.approx((expected.age, expected.energy))
    assert verdict.battery_days is None


@pytest.mark.slow
def test_a_cell_too_large_for_one_process_to_give_each_node_a_port_runs_whole():
    cell = scenario(map(str, range(130)), channels=13)
    verdict = run_testbed(cell, "max-age", 30, radio="rylr", over_air=True, lockstep=True)
    assert min(verdict.sending_shares) > 0


@pytest.mark.slow
def test_in_real_time_the_nodes_join_and_send():
    cell = scenario("ab", slot=0.6, latency_ms=30, timeout_ms=20_000)
    verdict = run_testbed(cell, "max-age", 20, radio="nrf24", over_air=True)
    assert "in real time" in verdict.bench
    for awake, sending in zip(verdict.awake_shares, verdict.sending_shares, strict=True):
        assert awake >= sending > 0


@pytest.mark.parametrize(
    ("cell", "options", "cause"),
    [
        (scenario(), {}, "polls go over a radio"),
        (scenario(slot=0.02), {"radio": "xbee"}, "too short for xbee over the air"),
        (
            scenario(slot=0.2, duty_cycle=0.01),
            {"radio": "rylr", "lockstep": True},
            "would keep the gateway on the air",
        ),
        (scenario(map(str, range(101)), slot=1.0), {"radio": "xbee"}, "at most 100 nodes"),
        (scenario(receivers=["loop://"]), {"radio": "xbee", "lockstep": True}, "--lockstep"),
    ],
)
def test_a_cell_that_cannot_run_is_refused_before_it_starts(cell, options, cause):
    with pytest.raises(InputError, match=cause):
        run_testbed(cell, "max-age", 10, over_air=True, **options)


def test_the_meter_counts_each_slot_that_a_radio_touches_once():
    meter = RadioMeter()
    meter.start(10.0, 1.0)
    for off, on in ((10.2, 10.5), (10.6, 12.9), (14.0, 17.5)):
        meter.power(False, off)
        meter.power(True, on)
    meter.send(17.6, 0.1)
    meter.send(17.8, 0.1)
    meter.stop(18.0)
    figures = meter.figures(8)
    assert figures.awake_share == 4 / 8
    assert figures.sending_share == 1 / 8
    assert figures.use == pytest.approx((0.2 / 8, 1.7 / 8, 3 / 8))
