"""CURVE keys, the allow-list, the refusal to bind openly, and protocol versions."""

import stat
from concurrent.futures import ThreadPoolExecutor

import msgpack
import pytest
import zmq
import zmq.auth

from freshslot import run_agent, subscribe
from freshslot.errors import InputError
from freshslot.protocol import keys
from freshslot.runtime.station.settings import StationSettings
from freshslot.scenario.file import load_scenario
from tests.live import DELIVERED, LOST, REFUSAL, WELCOME, BareAgent

REJECTED = "rejected_reports_total"
SECURED = ("--key=station.key_secret", "--allow=allow.toml")
PERMITS = {"a": ("source", ["a"]), "b": ("source", ["b"]), "viewer": ("subscriber", [])}


@pytest.fixture
def keyed(lab):
    allow = lab.folder / "allow.toml"
    for name in ("station", "stranger", *PERMITS):
        keys.save_key_pair(pair := keys.new_key_pair(), lab.folder / name)
        if name in PERMITS:
            role, sources = PERMITS[name]
            permit = keys.Permit(name=name, key=pair.public, role=role, sources=sources)
            allow.write_text(keys.allow_list_with(permit, allow))
    return lab


def curve(lab, name):
    """Socket options, from ZeroMQ's own reader of certificates."""
    public, secret = zmq.auth.load_certificate(lab.folder / f"{name}.key_secret")
    station, _ = zmq.auth.load_certificate(lab.folder / "station.key")
    return {"curve_publickey": public, "curve_secretkey": secret, "curve_serverkey": station}


def key_files(lab, name):
    return {"key": lab.folder / f"{name}.key_secret", "station_key": lab.folder / "station.key"}


def test_keygen_writes_what_the_daemon_and_an_agent_need_and_replaces_no_key(lab):
    assert lab.freshslot("keygen", "station").wait() == 0
    flags = ["--allow=allow.toml", "--source=a", "--source=b"]
    assert lab.freshslot("keygen", "node", *flags).wait() == 0
    files = [lab.folder / name for name in ("node.key_secret", "allow.toml")]
    contents = [file.read_bytes() for file in files]
    assert stat.S_IMODE(files[0].stat().st_mode) == 0o600
    assert lab.freshslot("keygen", "node", *flags).wait() == 2
    assert [file.read_bytes() for file in files] == contents
    daemon = lab.daemon(*SECURED)
    lab.agent(daemon, "--key=node.key_secret", "--station-key=station.key")
    daemon.await_metric("deliveries_total", "b")


def test_a_key_acts_for_its_own_sources_alone(keyed):
    daemon = keyed.daemon(*SECURED, "--lockstep", "--patience=120s", policy="round-robin")
    a, b = (keyed.bare_agent(daemon, **curve(keyed, name)) for name in "ab")
    for sources, role in [(["b"], "source"), (["a", "b"], "source"), (["a"], "receiver")]:
        kind, refusal = a.hello(*sources, role=role)
        assert (kind, refusal["retry"]) == (REFUSAL, False)
    assert a.hello("a")[0] == b.hello("b")[0] == WELCOME
    grant = a.grant()
    assert a.hello("b")[0] == REFUSAL
    a.report(grant, DELIVERED, [[1, 0, b"for b"]])
    b.serve(LOST)
    assert (a.grant()[2], b.grant()[2]) == ([0], [1])
    page = daemon.scrape()
    assert (page["age_slots", "a"], page["age_slots", "b"]) == (1, 2)
    assert (page[REJECTED, "unauthorized"], page[REJECTED, "ungranted"]) == (4, 1)


def test_another_key_cannot_take_over_a_connection_by_its_routing_id(keyed):
    daemon = keyed.daemon(*SECURED, "--lockstep", "--wait=0s", "--patience=120s")
    b = keyed.bare_agent(daemon, routing_id=b"b", **curve(keyed, "b"))
    b.hello("b")
    socket = keyed.socket(zmq.DEALER, routing_id=b"b", **curve(keyed, "a"))
    with socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED) as handshakes:
        socket.connect(daemon.endpoints["agents"])
        handshakes.recv()
    for _ in range(20):
        BareAgent(socket).report(grant := b.grant(), DELIVERED)
        b.report(grant, LOST)
    assert daemon.scrape()["deliveries_total", "b"] == 0
    assert not socket.poll(0)


def test_strangers_are_kept_from_the_daemon_and_the_feed_and_are_told(keyed):
    daemon = keyed.daemon(*SECURED)
    scenario, feed = load_scenario(keyed.scenario), daemon.endpoints["feed"]
    for name in ("stranger", "viewer"):
        with pytest.raises(InputError, match="does not allow this key"):
            run_agent(scenario, daemon.endpoints["agents"], **key_files(keyed, name))
    for name in ("stranger", "a"):
        with pytest.raises(InputError, match="does not allow this key"):
            next(subscribe(feed, timeout=120, **key_files(keyed, name)))
    keyed.agent(daemon).await_log("whether it needs keys")
    assert daemon.await_metric(REJECTED, "unauthorized", least=4)["agents_connected"] == 0

    keyless = keyed.socket(zmq.SUB, subscribe=b"")
    keyless.connect(feed)
    flags = ["--key=a.key_secret", "--station-key=station.key", "--source=a", "--stdin"]
    keyed.agent(daemon, *flags).feed("secret\n")
    assert next(subscribe(feed, timeout=120, **key_files(keyed, "viewer"))).data == b"secret"
    daemon.await_more("deliveries_total", "a", by=10)
    assert not keyless.poll(0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 2", "upgrade freshslot"),
        ("[[keys]\n", "not an allow-list"),
        ('[[keys]]\nkey = "short"\nsources = ["a"]', "40 characters"),
        (f'[[keys]]\nkey = "{"#" * 40}"\nsources = ["a"]', "40 characters"),
        (f'[[keys]]\nkey = "{"0" * 40}"', "list those that this key may send for"),
        (f'[[keys]]\nkey = "{"0" * 40}"\nsource = ["a"]', "takes name, key, role and sources"),
    ],
)
def test_a_bad_allow_list_is_refused(tmp_path, text, message):
    (path := tmp_path / "allow.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        keys.load_allow_list(path)


def test_a_key_without_an_allow_list_is_refused_as_it_would_admit_anyone(keyed):
    assert "--key and --allow go together" in keyed.refusal(SECURED[0])


@pytest.mark.parametrize("flag", ["--bind=tcp://", "--feed=tcp://", "--metrics="])
def test_listening_beyond_loopback_without_keys_is_refused(lab, flag):
    # No machine has this address, so nothing could listen on it even if the refusal failed.
    assert "--insecure" in lab.refusal(f"{flag}192.0.2.1:7450")


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "eth0", "10.0.0.1", "127.0.0.1.example"])
def test_only_keys_or_the_flag_allow_an_open_address(host):
    with pytest.raises(InputError, match="open to other machines"):
        StationSettings().check_reach(f"{host}:7450", "--bind")
    for settings in (StationSettings(insecure=True), StationSettings(key="k", allow="a")):
        settings.check_reach(f"{host}:7450", "--bind")


def test_the_daemon_names_both_versions_to_a_newer_agent_and_in_its_log(lab):
    daemon = lab.daemon()
    kind, refusal = lab.bare_agent(daemon).hello(protocol=2, role=None)
    assert (kind, refusal["protocol"], refusal["retry"]) == (REFUSAL, 1, False)
    daemon.await_log("the agent speaks protocol 2 and the daemon protocol 1")


def test_an_agent_and_a_subscriber_name_both_versions_to_their_user(lab):
    router, feed = lab.socket(zmq.ROUTER), lab.socket(zmq.XPUB)
    ports = [each.bind_to_random_port("tcp://127.0.0.1") for each in (router, feed)]
    agent = lab.agent(f"tcp://127.0.0.1:{ports[0]}")
    router.send_multipart([router.recv_multipart()[0], msgpack.packb([REFUSAL, {"protocol": 2}])])
    assert agent.wait() == 2
    assert "speaks protocol 2 and this agent protocol 1" in agent.log
    with ThreadPoolExecutor() as pool:
        sample = pool.submit(next, subscribe(f"tcp://127.0.0.1:{ports[1]}", timeout=120))
        feed.recv()
        feed.send_multipart([b"a\0", msgpack.packb({"protocol": 2})])
        assert "in protocol 2 and this subscriber reads protocol 1" in str(sample.exception())
