"""`subscribe`, as a function and as a command, and the named pipe that feeds an agent."""

import base64
import json
import time

import pytest

from freshslot import InputError, subscribe
from tests.live import DELIVERED, eventually

pytestmark = pytest.mark.slow


def test_a_misspelt_source_is_named_with_the_nearest(lab, caplog):
    daemon, agent = lab.driven(policy="round-robin")
    feed = daemon.endpoints["feed"]
    assert list(subscribe(feed, sources="aa", timeout=0.3)) == []
    assert "no sample of 'aa' has come" in caplog.text

    agent.report(agent.grant(), DELIVERED, [[0, 0, b"1"]])
    with pytest.raises(InputError, match="has no source 'aa'; did you mean 'a'"):
        next(subscribe(feed, sources="aa", timeout=120))
    partly_right = subscribe(feed, sources=["a", "bb"], timeout=120)
    eventually(lambda: next(partly_right) and "did you mean 'b'" in caplog.text)


def test_the_command_prints_json_lines_with_times(lab):
    daemon, agent = lab.driven(policy="round-robin")
    agent.report(agent.grant(), DELIVERED, [[0, 0, "21.5 \xb0C".encode()], [1, 0, b"\xff"]])
    feed, started = f"--feed={daemon.endpoints['feed']}", time.time()
    command = lab.freshslot("subscribe", feed, "--source=a", "--count=2")
    first, second = map(json.loads, command.popen.stdout)
    assert command.wait() == 0
    assert (first["data"], first["age"], first["stale"]) == ("21.5 \xb0C", 1, False)
    assert (first["repeat"], second["repeat"]) == (False, True)
    assert started < first["time"] < second["time"] < time.time()

    command = lab.freshslot("subscribe", feed, "--new", "--count=2", "--json")
    binary = {each["source"]: each for each in map(json.loads, command.popen.stdout)}["b"]
    assert (binary["encoding"], base64.b64decode(binary["data"])) == ("base64", b"\xff")
    daemon.stop()
    command = lab.freshslot("subscribe", feed, "--timeout=100ms")
    assert command.wait() == 1
    assert "no sample came" in command.log


def test_writers_to_a_sample_pipe_may_come_and_go(lab):
    daemon, pipe = lab.daemon(), lab.folder / "samples"
    lab.agent(daemon, "--source=a", f"--sample-pipe={pipe}")
    feed = subscribe(daemon.endpoints["feed"], timeout=120)
    eventually(pipe.is_fifo)
    for line in (b"first", b"second"):
        pipe.write_bytes(line + b"\n")
        assert line in (sample.data for sample in feed)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--sample-pipe=cell.toml", "not a named pipe"),
        ("--stdin --mqtt=127.0.0.1:1", "choose one"),
        ("--mqtt-ca=ca.pem", "add --mqtt"),
    ],
)
def test_sample_options_that_cannot_work_are_refused(lab, flags, message):
    agent = lab.agent(f"ipc://{lab.folder}/nobody", *flags.split())
    assert agent.wait() == 2
    assert message in agent.log
