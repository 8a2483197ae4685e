"""Samples flow from callbacks and input lines to subscribers, with their ages."""

import signal
import threading
import time

import msgpack
import pytest
import zmq

from freshslot import run_agent, subscribe
from freshslot.errors import InputError
from freshslot.scenario.file import load_scenario
from tests.live import DELIVERED, LOST, eventually
from tests.runtime.station.threaded import Threaded
from tests.support import ROOT


def test_the_ten_line_examples_carry_samples(lab):
    daemon = lab.daemon()
    producer = lab.example("producer.py", lab.scenario, daemon.endpoints["agents"])
    subscriber = lab.example("subscriber.py", daemon.endpoints["feed"])
    assert subscriber.popen.stdout.readline().startswith(("a: a at ", "b: b at "))
    for example in (producer, subscriber):
        example.signal(signal.SIGINT)
        assert example.wait() == 0
    for name in ("producer.py", "subscriber.py"):
        assert len((ROOT / "examples" / name).read_text().splitlines()) == 10


def test_the_feed_repeats_the_freshest_sample_with_its_true_age(lab):
    daemon, agent = lab.driven(policy="round-robin")
    agent.report(agent.grant(), DELIVERED, [[0, 0, b"old"], [1, 0, b"other"]])
    agent.report(agent.grant(), DELIVERED, [[0, 1, b"new"]])
    agent.serve(LOST, grants=3)
    agent.grant()
    sample = next(subscribe(daemon.endpoints["feed"], sources=["a"], timeout=120))
    assert (sample.source, sample.data, sample.slot, sample.age) == ("a", b"new", 1, 4)
    assert daemon.scrape()["age_slots", "a"] == 4


def test_an_agent_sends_the_newest_input_line_and_nothing_before_the_first(lab):
    daemon = lab.daemon()
    agent = lab.agent(daemon, "--stdin")
    feed = subscribe(daemon.endpoints["feed"], sources=["a"], timeout=120)
    agent.feed("a 1\r\nnobody 2\na two words\n")
    assert b"two words" in (sample.data for sample in feed)
    agent.feed("a\tlast\nb " + "x" * 5000 + "\n")
    assert b"last" in (sample.data for sample in feed)
    agent.await_log("start with no source's name")
    agent.await_log("samples over 4096 bytes are not sent")
    assert daemon.scrape()["deliveries_total", "b"] == 0


def test_a_line_past_its_life_is_not_sent_so_a_hung_sensor_ages(lab):
    daemon = lab.daemon()
    agent = lab.agent(daemon, "--source=a", "--stdin", "--sample-life=200ms")
    eventually(lambda: agent.feed("1\n") or daemon.scrape()["deliveries_total", "a"])
    assert daemon.await_metric("age_slots", "a", least=100)["source_up", "a"]


def test_a_callback_of_the_wrong_type_is_named(lab):
    endpoint = lab.daemon().endpoints["agents"]
    with pytest.raises(InputError, match="is of type float"):
        run_agent(load_scenario(lab.scenario), endpoint, sample=lambda name: 21.5)


def test_a_subscriber_that_does_not_read_loses_samples_and_stops_no_slot(lab):
    daemon = lab.daemon("--lockstep", "--slots=3000", "--patience=120s", "--hold=120s")
    slow = lab.socket(zmq.SUB, subscribe=b"", rcvhwm=1, rcvbuf=4096)
    with slow.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED) as handshakes:
        slow.connect(daemon.endpoints["feed"])
        handshakes.recv()
    scenario, stop = load_scenario(lab.scenario), threading.Event()
    lab.callback(stop.set)
    run_agent(scenario, daemon.endpoints["agents"], sample=lambda name: bytes(4096), stop=stop)
    assert daemon.summary()["slots"] == 3000
    read = 0
    while msgpack.unpackb(slow.recv_multipart()[1])["slot"] < 2990:
        read += 1
    assert 0 < read < 0.9 * sum(daemon.scrape()["deliveries_total", name] for name in "ab")


def test_a_hung_sensor_s_data_ages_while_its_line_is_sent_again_and_across_a_restart(lab):
    daemon = lab.daemon("--checkpoint=cell.ckpt")
    agent, before = lab.agent(daemon, "--stdin"), time.time()
    agent.feed("a 21.5\n")
    sample = next(subscribe(daemon.endpoints["feed"], timeout=120))
    assert before - 1 < sample.taken_at <= time.time()
    assert (sample.deadline, sample.slot_seconds) == (6, 0.01)
    seen = time.time()
    daemon.await_more("deliveries_total", "a", by=50)
    least, page = time.time() - seen, daemon.scrape()
    assert page["data_age_seconds", "a"] > least - 0.01 > 0.4
    assert ("data_age_seconds", "b") not in page
    daemon.stop()
    assert lab.daemon("--checkpoint=cell.ckpt").scrape()["data_age_seconds", "a"] > least


def test_a_sender_s_reading_time_joins_the_sample_that_a_receiver_brings_late(lab):
    daemon = Threaded(lab, "round-robin", needs_receiver=True)
    sender, receiver = lab.bare_agent(daemon), lab.bare_agent(daemon)
    sender.hello("a", "b")
    receiver.hello("a", "b", role="receiver")
    slot, _, sources = sender.grant()
    sender.send(4, slot, b"\4\4", None, [], {"reading_ages": ["old", None]})
    sender.send(4, slot, b"\4\4", None, [], {"reading_ages": [(900, None)[s] for s in sources]})
    receiver.serve(LOST)
    sender.serve(LOST)
    receiver.report(receiver.grant(), LOST, [[0, slot, b"1"], [1, slot, b"2"]])
    sender.grant()
    page = daemon.scrape()
    assert 900 <= page["data_age_seconds", "a"] < 1200
    assert ("data_age_seconds", "b") not in page
    assert page["rejected_reports_total", "malformed"] == 1
