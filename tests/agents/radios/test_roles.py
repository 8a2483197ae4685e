"""The sending and receiving roles, on device models."""

import itertools
import logging
import threading
from contextlib import contextmanager

import pytest

from freshslot.agents.radio_receiver import RadioReceiver
from freshslot.agents.radio_source import RadioSource
from freshslot.agents.radios.line import SerialLine
from freshslot.agents.radios.nrf24 import Nrf24
from freshslot.agents.roles import Delivery, Grant, Report
from freshslot.errors import InputError
from freshslot.outcomes import DELIVERED, LOST, NOT_SENT, UNKNOWN
from freshslot.protocol.wire import SENT
from freshslot.testbed.devices.models import MODELS
from tests.agents.radios.air import devices, make_plan, port

TWO = ({"name": "a"}, {"name": "b", "address": 700})


@contextmanager
def cell(folder, plan, instant=True):
    count = len(plan.scenario.sources)
    with devices(folder, MODELS[plan.kind], plan.settings, count + len(plan.frequencies)) as models:
        ports = list(map(port, models))
        with (
            RadioSource(plan.scenario, plan.kind, (), ports[:count], instant) as source,
            RadioReceiver(plan.scenario, plan.kind, ports[count:], instant) as receiver,
        ):
            yield source, receiver, models


def lockstep(slot, *sources):
    return Grant(slot, None, list(range(len(sources))), list(sources))


@pytest.mark.parametrize(
    ("kind", "settings", "said"),
    [
        ("xbee", {"frequencies": (11, 26)}, [SENT, SENT, SENT]),
        ("rylr", {}, [SENT, SENT, SENT]),
        ("nrf24", {"frequencies": (2, 40, 80)}, [SENT, LOST, SENT]),
    ],
)
def test_samples_cross_the_air_and_each_channel_is_one_emission(tmp_path, kind, settings, said):
    with cell(tmp_path, make_plan(kind, 3, TWO, **settings)) as (source, receiver, models):
        grant = lockstep(2**32 + 9, 1, 0, 1)
        sent = source.transmit(grant, {0: b"doomed", 1: b"x" * 24})
        heard = receiver.listen(grant)
    assert (list(sent.outcomes), list(sent.emissions)) == (said, [1, 1, 1])
    assert list(heard.outcomes) == [DELIVERED, LOST, DELIVERED]
    assert heard.deliveries == [Delivery(1, grant.slot, b"x" * 24)]
    assert [model.emissions for model in models[:2]] == [1, 2]


def test_a_chip_that_acknowledges_for_a_dead_host_makes_no_delivery(tmp_path):
    with cell(tmp_path, make_plan("nrf24")) as (source, _, models):
        models[1].medium.loop.call(models[1].terminal.unplug)
        assert list(source.transmit(lockstep(0, 0), {0: b"unread"}).outcomes) == [SENT]


def test_a_late_packet_keeps_its_slot_and_an_early_one_waits_for_its_own(tmp_path):
    with cell(tmp_path, make_plan("xbee")) as (source, receiver, _):
        source.transmit(lockstep(3, 0), {0: b"late"})
        source.transmit(lockstep(6, 0), {0: b"early"})
        source.transmit(lockstep(5000, 0), {0: b"of another run"})
        assert receiver.listen(lockstep(5, 0)) == Report(bytes([LOST]), None, [(0, 3, b"late")])
        assert receiver.listen(lockstep(6, 0)) == Report(
            bytes([DELIVERED]), None, [(0, 6, b"early")]
        )


def test_a_sample_that_does_not_fit_is_not_sent(tmp_path, caplog):
    with cell(tmp_path, make_plan("xbee", sample_bytes=4)) as (source, _, models):
        report = source.transmit(lockstep(0, 0), {0: b"12345"})
    assert (list(report.outcomes), list(report.emissions)) == ([NOT_SENT], [0])
    assert models[0].emissions == 0
    assert "radio.sample_bytes = 4" in caplog.text


def test_a_packet_that_would_outlast_the_slot_is_not_sent(tmp_path):
    plan = make_plan("rylr")
    with cell(tmp_path, plan, instant=False) as (source, _, models):
        report = source.transmit(Grant(0, plan.traits.air_seconds, [0], [0]), {})
    assert (list(report.outcomes), models[0].emissions) == ([NOT_SENT], 0)


def test_each_channel_waits_for_its_sub_slot(tmp_path, monkeypatch):
    waits = []
    monkeypatch.setattr(SerialLine, "wait_for_air", lambda line, seconds: waits.append(seconds))
    plan = make_plan("nrf24", 4, latency_ms=60_000)
    with cell(tmp_path, plan, instant=False) as (source, _, _):
        source.transmit(Grant(0, None, [1, 3], [0, 0]), {})
    assert [round(wait / plan.sub_slot) for wait in waits] == [1, 3]


@pytest.mark.parametrize(("owners", "said"), [([0, 1], [NOT_SENT, SENT]), ([0, 0], [SENT, SENT])])
def test_a_late_sender_keeps_out_of_the_next_sources_sub_slot(tmp_path, owners, said):
    plan = make_plan("nrf24", 2, TWO, latency_ms=60_000)
    late = 1.01 * plan.sub_slot
    with cell(tmp_path, plan, instant=False) as (source, _, _):
        report = source.transmit(Grant(0, plan.shortest_slot - late, [0, 1], owners, late), {})
    assert list(report.outcomes) == said


def test_the_duty_cycle_holds_in_slot_time_and_spends_no_energy(tmp_path, caplog):
    caplog.set_level(logging.WARNING)
    plan = make_plan("rylr", slot=36.0, duty_cycle=0.0002)
    with cell(tmp_path, plan) as (source, _, models):
        reports = [source.transmit(lockstep(slot, 0), {}) for slot in range(100)]
    charged = sum(report.emissions[0] for report in reports)
    assert charged == models[0].emissions == sum(r.outcomes[0] == SENT for r in reports)
    assert 0.7 < charged * plan.traits.air_seconds / (0.0002 * 3600) <= 1
    assert "may be granted more than radio.duty_cycle" in caplog.text


def test_a_driver_that_hangs_holds_up_no_other_source(tmp_path, monkeypatch):
    hung, release = threading.Event(), threading.Event()
    send = Nrf24.send

    def send_or_hang(radio, payload):
        if b"hang" not in payload:
            return send(radio, payload)
        hung.set()
        return release.wait() / 0

    def outcomes(source, samples):
        for slot in itertools.count():
            yield source.transmit(Grant(slot, 0.2, [0, 1], [0, 1]), samples).outcomes

    monkeypatch.setattr(Nrf24, "send", send_or_hang)
    with cell(tmp_path, make_plan("nrf24", 2, TWO)) as (source, _, _):
        slots = outcomes(source, {0: b"hang"})
        said = {NOT_SENT}
        while not hung.is_set():
            said.add(next(slots)[0])
        assert said == {NOT_SENT, UNKNOWN}
        assert bytes([NOT_SENT, SENT]) in slots
        # It ends in an error that no driver should raise, and service still resumes.
        release.set()
        assert bytes([SENT, SENT]) in outcomes(source, {})


def test_the_daemons_slot_is_checked_too():
    scenario = make_plan("xbee").scenario
    for role in (RadioSource(scenario, "xbee", (), ["p"]), RadioReceiver(scenario, "xbee", ["p"])):
        role.check_slot(0.05)
        with pytest.raises(InputError, match="10 ms is too short for xbee"):
            role.check_slot(0.01)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda s: RadioSource(s, "xbee", ["c"], ["p"]), "no source is called 'c'"),
        (lambda s: RadioSource(s, "xbee", ["a"]), "source 'a': port is missing"),
        (lambda s: RadioSource(s, "xbee", (), ["p"]), "1 given for 2 sources"),
        (lambda s: RadioSource(s, "rylr", ["a"], ["p"]), "50 ms is too short for rylr"),
        (lambda s: RadioReceiver(s, "rylr", ["p"]), "50 ms is too short for rylr"),
        (lambda s: RadioSource(s, "xbee", (), ["p", "p"]).__enter__(), "p: named for 2 radios"),
        (lambda s: RadioReceiver(s, "xbee"), "0 ports for 1 radio.frequencies"),
    ],
)
def test_an_agent_that_cannot_work_is_refused_at_start(make, message):
    with pytest.raises(InputError, match=message):
        make(make_plan("xbee", sources=TWO, slot=0.05).scenario)
