"""Both directions, through a real mosquitto and a real daemon."""

import json
import signal
import time
from functools import partial

import pytest

from freshslot import InputError, MqttBroker, MqttReadings, Scenario, Source, run_mqtt_bridge
from freshslot.agents.mqtt.client import BrokerClient
from freshslot.agents.mqtt.topics import source_topic
from tests.live import CELL, DELIVERED, LOST, eventually
from tests.mosquitto import Mosquitto

pytestmark = pytest.mark.slow

ODD_NAME, ODD_LEVEL = "hall/pump+#1 100%", "hall%2Fpump%2B%231 100%25"


def cell(**keys):
    return Scenario(channels=1, sources=(Source(name="a", success=0.9, **keys),))


def states(listener, name):
    return [json.loads(each) for each in listener.payloads(f"freshslot/{name}/state")]


def await_stale_data(listener, name, taken_after):
    """A state follows its sample, so there may be none yet, or only that of an earlier reading."""

    def stale():
        return [
            each
            for each in states(listener, name)
            if each["data_stale"] and each["taken_at"] > taken_after
        ]

    return eventually(stale)[-1]


def test_readings_cross_the_cell_whatever_the_broker_does(lab):
    lab.scenario.write_text(CELL.replace('"a"', f'"{ODD_NAME}"') + 'topic = "plant/+/level"\n')
    broker, daemon = Mosquitto(lab), lab.daemon()
    agent = lab.agent(daemon, f"--mqtt={broker.address}")
    bridge = lab.freshslot("mqtt", "--broker", broker.address, "--feed", daemon.endpoints["feed"])
    for process in (agent, bridge):
        process.await_log("cannot be reached")

    for start, reading in enumerate((b"\x00\xff first", b"after a restart"), 1):
        listener = broker.start().client()
        eventually(lambda start=start: agent.log.count("and subscribed") == start)
        before = time.time()
        listener.publish(f"freshslot/{ODD_LEVEL}/reading", reading)
        listener.publish("plant/7/level", reading + b" b")
        for level, sample in ((ODD_LEVEL, reading), ("b", reading + b" b")):
            topic = f"freshslot/{level}/sample"
            eventually(lambda t=topic, s=sample, heard=listener: s in heard.payloads(t))
        # The reading is sent again at each grant, and keeps the time at which it was taken.
        state = await_stale_data(listener, ODD_LEVEL, taken_after=before - 1)
        assert state["source"] == ODD_NAME
        assert state["taken_at"] < state["time"] <= time.time()
        assert eventually(partial(listener.payloads, "freshslot/status")) == [b"online"]
        broker.stop()

    listener = broker.start().client()
    eventually(lambda: listener.payloads("freshslot/status"))
    bridge.signal(signal.SIGTERM)
    assert bridge.wait() == 0
    eventually(lambda: listener.payloads("freshslot/status") == [b"online", b"offline"])


def test_a_sample_is_published_once_and_its_state_when_it_turns_stale(lab):
    broker = Mosquitto(lab).start()
    daemon, agent = lab.driven(policy="round-robin")
    listener = broker.client()
    bridge = lab.freshslot("mqtt", "--broker", broker.address, "--feed", daemon.endpoints["feed"])
    agent.report(agent.grant(), DELIVERED, [[0, 0, b"21.5"]])
    eventually(lambda: states(listener, "a"))
    agent.serve(LOST, grants=6)
    eventually(lambda: states(listener, "a")[-1]["stale"])
    assert [(each["age"], each["stale"]) for each in states(listener, "a")] == [
        (1, False),
        (7, True),
    ]
    assert listener.payloads("freshslot/a/sample") == [b"21.5"]

    bridge.popen.kill()
    eventually(lambda: b"offline" in listener.payloads("freshslot/status"))
    late = broker.client()
    eventually(lambda: len(late.heard) == 2)
    assert {each.topic for each in late.heard} == {"freshslot/status", "freshslot/a/state"}


def test_states_turn_stale_when_the_daemon_has_gone(lab):
    lab.scenario.write_text(CELL.replace("deadline = 6", "deadline = 300"))
    broker, daemon = Mosquitto(lab).start(), lab.daemon()
    listener = broker.client("freshslot/a/state")
    lab.agent(daemon, "--stdin", "--source=a").feed("1\n")
    lab.freshslot("mqtt", "--broker", broker.address, "--feed", daemon.endpoints["feed"])
    eventually(lambda: any(not each["stale"] for each in states(listener, "a")))
    daemon.stop()
    assert eventually(lambda: (last := states(listener, "a")[-1])["stale"] and last)["age"] > 300


def test_a_retained_reading_is_not_passed_off_as_fresh(lab):
    broker = Mosquitto(lab).start()
    sensor = broker.client("unused")
    sensor.publish("freshslot/a/reading", b"from last week", retain=True)
    sources = (Source(name="a", success=0.9), Source(name="b", success=0.9))
    with MqttReadings(Scenario(channels=1, sources=sources), broker.address) as readings:
        eventually(lambda: sensor.publish("freshslot/b/reading", b"1") or readings("b"))
        assert readings("a") is None
        sensor.publish("freshslot/a/reading", b"new", retain=True)
        assert eventually(lambda: readings("a")).data == b"new"


def test_a_reading_past_its_life_is_not_sent(lab):
    broker = Mosquitto(lab).start()
    sensor = broker.client("unused")
    with MqttReadings(cell(), broker.address, life=0.5) as readings:
        eventually(lambda: sensor.publish("freshslot/a/reading", b"1") or readings("a"))
        eventually(lambda: readings("a") is None)


@pytest.mark.parametrize("fault", ["absent", "stalled"])
def test_only_the_newest_waits_for_a_broker(lab, fault):
    broker, count = Mosquitto(lab), 20_000
    with BrokerClient(MqttBroker(broker.address), status_topic="status") as client:
        if fault == "stalled":
            listener = broker.start().client()
            eventually(lambda: listener.payloads("status"))
            broker.process.signal(signal.SIGSTOP)
        for number in range(count):
            client.publish("x", b"%4096d" % number, retain=True)
        if fault == "stalled":
            broker.process.signal(signal.SIGCONT)
        else:
            listener = broker.start().client()
        eventually(lambda: listener.heard and count - 1 in map(int, listener.payloads("x")[-1:]))
    # What a stalled broker gets besides is what the kernel's socket buffers held.
    assert len(listener.payloads("x")) <= (1 if fault == "absent" else count / 4)


def test_tls_and_a_login_from_a_file_or_the_environment(lab, monkeypatch):
    broker = Mosquitto(lab)
    broker.start(broker.secure_settings("gateway", "sesame"))
    trusted, login = lab.folder / "broker.pem", lab.folder / "login.toml"
    login.write_text('username = "gateway"\npassword = "sesame"\n')
    with BrokerClient(MqttBroker(broker.address, login, trusted)) as sender:
        monkeypatch.setenv("FRESHSLOT_MQTT_USERNAME", "gateway")
        monkeypatch.setenv("FRESHSLOT_MQTT_PASSWORD", "sesame")
        with MqttReadings(cell(), MqttBroker(broker.address, ca=trusted)) as readings:
            eventually(lambda: sender.publish("freshslot/a/reading", b"1") or readings("a"))

    nowhere = f"ipc://{lab.folder}/feed"
    with pytest.raises(InputError, match=r"not trusted.*--mqtt-ca"):
        run_mqtt_bridge(f"mqtts://{broker.address}", nowhere)
    monkeypatch.setenv("FRESHSLOT_MQTT_PASSWORD", "wrong")
    with pytest.raises(InputError, match="check the user name and password"):
        run_mqtt_bridge(MqttBroker(broker.address, ca=trusted), nowhere)


def test_a_broker_that_wants_a_client_s_certificate(lab, caplog):
    broker, trusted, identity = Mosquitto(lab), lab.folder / "broker.pem", lab.folder / "me.pem"
    settings = broker.secure_settings("unused", "unused")
    broker.start(f"{settings}cafile {trusted}\nrequire_certificate true\nallow_anonymous true")
    with BrokerClient(MqttBroker(broker.address, ca=trusted)):
        eventually(lambda: "trying again" in caplog.text)
    identity.write_text(trusted.read_text() + (lab.folder / "broker.key").read_text())
    secure = MqttBroker(broker.address, ca=trusted, certificate=identity)
    with BrokerClient(secure) as sender, MqttReadings(cell(), secure) as readings:
        eventually(lambda: sender.publish("freshslot/a/reading", b"1") or readings("a"))


def test_no_two_names_share_a_topic():
    names = ["a/b", "a%2Fb", "+", "#", "$SYS", "t\xfcr", "a\x85"]
    levels = [source_topic("p", name, "x").split("/")[1:-1] for name in names]
    assert levels == [["a%2Fb"], ["a%252Fb"], ["%2B"], ["%23"], ["$SYS"], ["t\xfcr"], ["a%C2%85"]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run_mqtt_bridge("127.0.0.1:port"), "not a broker's address"),
        (lambda: run_mqtt_bridge("http://127.0.0.1"), "not a broker's address"),
        (lambda: run_mqtt_bridge("mqtt://me:secret@127.0.0.1"), "^(?!.*secret).*holds a login"),
        (lambda: run_mqtt_bridge("127.0.0.1:1", prefix="a/#"), "--prefix: .* leave out"),
        (lambda: run_mqtt_bridge(MqttBroker("127.0.0.1:1", __file__)), "not a login"),
        (lambda: run_mqtt_bridge(MqttBroker("127.0.0.1:1", ca=__file__)), "give a PEM file"),
        (lambda: MqttReadings(cell(topic="a/#/b"), "127.0.0.1:1"), "# the last"),
        (lambda: MqttReadings(cell(), "127.0.0.1:1", sources="b"), "no source is named 'b'"),
    ],
)
def test_bad_settings_are_refused_before_any_connection(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"feed": "127.0.0.1:1"}, "--feed"), ({"key": "absent", "station_key": "absent"}, "absent")],
)
def test_a_bridge_with_a_bad_feed_leaves_the_broker_alone(options, message, monkeypatch, tmp_path):
    monkeypatch.setattr(
        "freshslot.agents.mqtt.bridge.BrokerClient", lambda *_, **__: pytest.fail("it connected")
    )
    with pytest.raises(InputError, match=message):
        run_mqtt_bridge("127.0.0.1:1", **{"feed": f"ipc://{tmp_path}/feed"} | options)
