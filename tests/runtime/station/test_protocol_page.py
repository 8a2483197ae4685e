"""docs/protocol.md is enough: these tests use only what it says, with pyzmq and msgpack."""

import re
import struct
import zlib
from pathlib import Path

import msgpack
import numpy as np
import zmq

from tests.support import ROOT

PAGE = (ROOT / "docs" / "protocol.md").read_text()
SAMPLES = Path(__file__).with_name("samples")


def test_the_page_s_agent_serves_a_daemon_and_its_samples_reach_the_feed(lab):
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], names)
    flags = ("--lockstep", "--slots=50", "--patience=120s", "--hold=120s")
    daemon = lab.daemon(*flags, policy="round-robin")
    names["serve"](daemon.endpoints["agents"], ["b", "a"], lambda name, _: {"b": b"7"}.get(name))
    summary = daemon.summary()
    assert [source["age"] for source in summary["sources"]] == [26.5, 1]
    assert not any(summary["rejected"].values())
    feed = lab.socket(zmq.SUB, subscribe=b"b\0")
    feed.connect(daemon.endpoints["feed"])
    fields = msgpack.unpackb(feed.recv_multipart()[1])
    assert fields.pop("sources", ["a", "b"]) == ["a", "b"]
    assert [fields.pop(key) for key in ("taken_at", "deadline", "slot_seconds")] == [None, 6, None]
    assert fields == {"protocol": 1, "source": "b", "data": b"7", "slot": 49, "age": 1}


def test_our_agent_answers_the_page_s_grant_with_the_page_s_report_and_skips_a_stale_one(lab):
    grant, report = (
        bytes.fromhex(re.search(rf"^{name} +(.*)$", PAGE, re.MULTILINE)[1])
        for name in ("grant", "report")
    )
    assert msgpack.unpackb(grant) == [3, 7, 100.0, 100.5, [1], [0]]
    lab.scenario.write_text('channels = 2\n[[sources]]\nname = "a"\nsuccess = 1')
    router = lab.socket(zmq.ROUTER)
    port = router.bind_to_random_port("tcp://127.0.0.1")
    agent = lab.agent(f"tcp://127.0.0.1:{port}", "--stdin")
    agent.feed("21.5\n")
    agent.popen.stdin.close()
    agent.await_log("the input has ended")
    identity, hello = router.recv_multipart()
    wanted = {"protocol": 1, "role": "source", "sources": ["a"], "channels": 2}
    assert msgpack.unpackb(hello) == [0, wanted]

    def exchange(*frames):
        for frame in frames:
            router.send_multipart([identity, frame])
        while (answer := router.recv_multipart()[1])[1] != 4:
            pass
        return answer

    welcome = [1, {"protocol": 1, "sources": [0], "slot_seconds": 0.5, "clock": 0.0, "new": 1}]
    assert exchange(msgpack.packb(welcome), msgpack.packb([99]), b"junk", grant) == report
    stale = msgpack.packb([3, 8, 90.0, 90.5, [0, 1], [0, 0], "a later field"])
    assert msgpack.unpackb(exchange(stale)) == [4, 8, b"\3\3", None, []]
    router.send_multipart([identity, msgpack.packb([8])])
    assert agent.wait() == 0


def records(name, magic):
    content = (SAMPLES / name).read_bytes()
    assert struct.unpack_from("<8sH", content) == (magic, 1)
    content = content[10:]
    while content:
        length, body_crc, frame_crc = struct.unpack_from("<III", content)
        body = content[12 : 12 + length]
        assert (zlib.crc32(body), zlib.crc32(content[:8])) == (body_crc, frame_crc)
        yield msgpack.unpackb(zlib.decompress(body))
        content = content[12 + length :]


def array(state, name):
    dtype, shape, content = state[name]
    return np.frombuffer(zlib.decompress(content), dtype).reshape(shape)


def test_the_log_s_events_add_up_to_the_checkpoint_s_totals():
    [checkpoint] = records("cell-v1.ckpt", b"FRESHCKP")
    assert set(checkpoint) == {"names", "fingerprint", "time", "state", "samples"}
    freshest, totals, now = np.full(2, -1), np.zeros(2), 0
    for record in records("slots-v1.log", b"FRESHLOG"):
        if isinstance(record, dict):
            assert set(record) == {
                "cause",
                "scenario",
                "policy",
                "penalty_weight",
                "table",
                "state",
            }
            continue
        for kind, *fields in record:
            if kind == 0:
                assert fields[0] == now
                for owner, outcome in zip(np.frombuffer(fields[1], "<i4"), fields[2], strict=True):
                    if owner >= 0 and outcome == 1:
                        freshest[owner] = now
            elif kind == 2:
                freshest[fields[0]] = fields[1]
            for _ in range({0: 1, 1: fields[0]}.get(kind, 0)):
                now += 1
                totals += now - freshest
    assert now == array(checkpoint["state"], "clock")[0]
    assert totals.tolist() == array(checkpoint["state"], "ledger.age_total").tolist()
