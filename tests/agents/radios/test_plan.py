import bisect
import os
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from freshslot.agents.roles import Grant
from freshslot.errors import InputError
from freshslot.radios.duty import HOUR, DutyCycle, duty_record
from tests.agents.radios.air import make_plan

each_kind = pytest.mark.parametrize("kind", ["xbee", "rylr", "nrf24"])


@each_kind
def test_the_shortest_slot_is_accepted_and_a_shorter_one_names_it(kind):
    plan = make_plan(kind, channels=3)
    plan.check_slot(plan.shortest_slot)
    with pytest.raises(InputError, match=f'set slot = "{1000 * plan.shortest_slot:.0f}ms"'):
        plan.check_slot(plan.shortest_slot - 0.001)


def timing_of(plan, length, elapsed=0.0):
    return plan.sender_timing(Grant(0, length - elapsed, [], [], elapsed), instant=False)


@each_kind
@given(st.integers(1, 6), st.floats(1, 20))
def test_each_hop_of_a_slot_has_its_allowance(kind, channels, stretch):
    plan = make_plan(kind, channels)
    length = stretch * plan.shortest_slot
    timing = timing_of(plan, length)
    latency = plan.latency - 1e-6
    for channel in range(channels):
        last_start = plan.last_start_of(channel, [channel], timing)
        assert last_start >= plan.start_of(channel, timing) + latency
        if channel + 1 < channels:
            assert last_start + plan.traits.air_seconds <= plan.start_of(channel + 1, timing) + 1e-6
        assert last_start + plan.traits.send_seconds <= timing.air_closes + 1e-6
    assert timing.air_closes + 2 * latency <= timing.report_due <= timing.start + length - latency


def test_a_long_slot_is_off_the_air_soon_after_its_sub_slots():
    plan = make_plan("rylr", channels=3)
    timing = timing_of(plan, 600.0)
    assert timing.air_closes - timing.start < plan.shortest_slot + 1


def test_channels_take_the_frequencies_in_turn_and_yield_only_on_their_own():
    plan = make_plan("xbee", channels=5, frequencies=(15, 20))
    assert [plan.frequency(channel) for channel in range(5)] == [15, 20, 15, 20, 15]
    timing = timing_of(plan, plan.shortest_slot)
    starts = [plan.start_of(channel, timing) for channel in range(5)]
    assert starts[1] < plan.last_start_of(0, [0], timing) < starts[2]
    assert starts[3] < plan.last_start_of(0, [0, 2], timing) < starts[4]


def test_channels_with_a_frequency_each_do_not_wait():
    plan = make_plan("xbee", channels=2, frequencies=(15, 20))
    timing = timing_of(plan, plan.shortest_slot)
    assert plan.start_of(1, timing) == timing.start


def test_an_agent_that_reads_its_grant_late_keeps_the_same_sub_slots(monkeypatch):
    plan = make_plan("rylr", channels=3)
    timings = []
    for elapsed in (0.0, 0.03):
        monkeypatch.setattr("freshslot.agents.radios.plan.monotonic", lambda at=elapsed: 50 + at)
        timings.append(timing_of(plan, 0.5, elapsed))
    assert timings[1] == pytest.approx(timings[0])


def test_the_default_slot_lets_a_source_spend_its_budget_within_the_duty_cycle():
    sources = [{"name": "a", "energy_budget": 0.5}]
    plan = make_plan("rylr", channels=2, sources=sources, duty_cycle=0.01)
    assert 0.007 < 0.5 * plan.traits.air_seconds / plan.slot <= 0.01
    duty_cycle, rng = plan.new_duty_cycle(), random.Random(1)
    granted = (slot for slot in range(20_000) for _ in range(2) if rng.random() < 0.25)
    assert all(duty_cycle.take(slot * plan.slot) for slot in granted)


def in_europe(megahertz, **settings):
    return {"frequencies": (round(1e6 * megahertz),), "duty_cycle": 0.01} | settings


@pytest.mark.parametrize(
    "settings",
    [
        in_europe(868.3, power=13),
        in_europe(868.0625, power=14, bandwidth_khz=125),
        in_europe(869.525, bandwidth_khz=125, duty_cycle=0.1),
    ],
)
def test_settings_within_the_european_rules_are_accepted(settings):
    assert make_plan("rylr", **settings).frequencies == settings["frequencies"]


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        ("zigbee", {}, "one of xbee, rylr, nrf24"),
        ("xbee", {"frequencies": (10,)}, "radio.frequencies: use 11 to 26"),
        ("xbee", {"frequencies": (11, 11)}, "radio.frequencies: one is repeated"),
        ("xbee", {"baud": 1234}, "radio.baud"),
        ("xbee", {"power": 5}, "radio.power"),
        ("nrf24", {"power": -3}, "radio.power"),
        ("nrf24", {"sample_bytes": 25}, "radio.sample_bytes: nrf24 carries at most 24"),
        ("rylr", {"sample_bytes": 10**12}, "radio.sample_bytes: rylr carries at most 170"),
        ("rylr", {"network": 17}, "radio.network"),
        ("rylr", {"frequencies": (903_000_000, 921_000_000)}, "wears out the flash"),
        ("rylr", {"frequencies": (868_100_000,)}, "radio.duty_cycle"),
        ("rylr", {"preamble": 8}, "radio.preamble: a RYLR998 takes 8 only with network = 18"),
        ("rylr", {"spreading_factor": 12}, "at 500 kHz a RYLR998 takes 7 to 11"),
        ("rylr", {"spreading_factor": 10, "bandwidth_khz": 125}, "takes 7 to 9"),
        ("rylr", {"frequencies": (433_000_000,)}, "use 820000000 to 960000000"),
        ("rylr", {"preamble": 4, "frequencies": (840_000_000,)}, "use 862000000 to"),
        ("rylr", {"preamble": 4, "power": 16}, "0 to 15 dBm on a RYLR896"),
        ("rylr", {"network": 1}, "radio.network"),
        ("rylr", in_europe(868.1, power=13), "spans 867.85 to 868.35 MHz"),
        ("rylr", in_europe(868.65, power=13, bandwidth_khz=125), "no European sub-band"),
        ("rylr", in_europe(862.9, power=13), "no European sub-band"),
        ("rylr", in_europe(868.3), "not 22, at which a RYLR998 sends unless told"),
        ("rylr", in_europe(868.3, power=15), "allows 14 dBm from 868 to 868.6 MHz"),
        ("rylr", in_europe(864, power=13), "radio.duty_cycle: Europe allows 0.001"),
        ("rylr", {"duty_cycle": 1e-9}, "radio.duty_cycle"),
        ("xbee", {"sources": [{"name": "a", "address": 2}, {"name": "b"}]}, "2 is that of 'a'"),
        ("xbee", {"sources": [{"name": "a", "address": 0xFFFD}]}, "address: use 1 to 65532"),
    ],
)
def test_settings_that_cannot_work_are_refused(kind, settings, message):
    with pytest.raises(InputError, match=message):
        make_plan(kind, **settings)


@given(st.sampled_from([0.001, 0.01, 0.1]), st.floats(0.5, 1.5), st.floats(3, 9))
def test_no_hour_exceeds_the_duty_cycle(share, air, period):
    duty_cycle = DutyCycle(share, air)
    offered = [period * step for step in range(int(3 * HOUR / period))]
    sent = [moment for moment in offered if duty_cycle.take(moment)]
    busiest = max(bisect.bisect_left(sent, at + HOUR) - index for index, at in enumerate(sent))
    assert busiest * air <= share * HOUR
    assert len(sent) >= 0.4 * min(len(offered), 3 * HOUR * share / air)


def test_a_crash_loop_gains_no_air_time(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    plan = make_plan("rylr", duty_cycle=0.00001, sample_bytes=0)

    def sent_at_start(port):
        duty_cycle = plan.new_duty_cycle(port)
        return sum(duty_cycle.take(0.0) for _ in range(5))

    assert [sent_at_start(port) for port in ("/dev/a", "/dev/a", "/dev/b")] == [1, 0, 1]
    os.utime(duty_record("/dev/a"), (0, 0))
    assert sent_at_start("/dev/a") == 1
    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull)
    assert sent_at_start("/dev/c") == 0
