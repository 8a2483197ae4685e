"""Real daemons and agents on loopback, and a bare client that knows only docs/protocol.md."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import msgpack
import zmq
from prometheus_client.parser import text_string_to_metric_families

from freshslot.testbed.live.scrape import fetch_metrics
from tests.support import FRESHSLOT, ROOT

ANYWHERE = {"bind": "tcp://127.0.0.1:*", "feed": "tcp://127.0.0.1:*", "metrics": "127.0.0.1:0"}

HELLO, WELCOME, REFUSAL, GRANT, REPORT, PING, PONG, WHO, END = range(9)
LOST, DELIVERED, UNKNOWN, NOT_SENT, SENT = range(5)

HEAVY_LIBRARIES = ("scipy", "highspy", "numba", "matplotlib", "joblib")
# Only a failing test waits this long.
PATIENCE = 200

CELL = """
channels = 2
slot = "10ms"
[[sources]]
name = "a"
success = 0.9
deadline = 6
tolerance = 0.05
[[sources]]
name = "b"
success = 0.9
deadline = 6
tolerance = 0.05
"""


def eventually(look):
    """The first true value that `look` gives."""
    give_up, pause = time.monotonic() + PATIENCE, 0.01
    while not (value := look()):
        assert time.monotonic() < give_up, "it never came about"
        time.sleep(pause := min(1.5 * pause, 0.2))
    return value


class Process:
    def __init__(self, command, **options):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self.popen = subprocess.Popen(list(map(str, command)), text=True, **pipes | options)
        self.log = ""
        self._reader = threading.Thread(target=self._read_log)
        self._reader.start()

    def _read_log(self):
        for line in self.popen.stderr or ():
            self.log += line

    def await_log(self, text):
        eventually(lambda: text in self.log or not self._reader.is_alive())
        assert text in self.log, self.log

    def signal(self, number):
        self.popen.send_signal(number)

    def feed(self, text):
        self.popen.stdin.write(text)
        self.popen.stdin.flush()

    def wait(self):
        status = self.popen.wait(PATIENCE)
        self._reader.join()
        return status

    def kill(self):
        with self.popen:
            self.popen.kill()
            self._reader.join()
        print(self.popen.args[3:], self.log, sep="\n")
        assert "Traceback" not in self.log


class Daemon(Process):
    def await_endpoints(self, path):
        eventually(lambda: path.exists() or self.popen.poll() is not None)
        assert path.exists(), (self.wait(), self.log)
        self.endpoints = json.loads(path.read_text())
        path.unlink()

    def scrape(self):
        """Values by name without `freshslot_`, or by name and label."""
        families = text_string_to_metric_families(fetch_metrics(self.endpoints["metrics"]))
        return {
            (name, *each.labels.values()) if each.labels else name: each.value
            for family in families
            for each in family.samples
            for name in [each.name.removeprefix("freshslot_")]
        }

    def await_metric(self, *key, least=1):
        """The first scrape in which the metric is at `least` or above."""
        return eventually(lambda: (page := self.scrape())[_one(key)] >= least and page)

    def await_more(self, *key, by=1):
        return self.await_metric(*key, least=self.scrape()[_one(key)] + by)

    def summary(self):
        return json.loads(self.popen.stdout.readline() or f"{self.wait()} {self.log}")

    def stop(self):
        self.signal(signal.SIGTERM)
        summary = self.summary()
        assert self.wait() == 0, self.log
        return summary


def _one(key):
    return key if len(key) > 1 else key[0]


class BareAgent:
    def __init__(self, socket):
        self.socket = socket

    def send(self, *message):
        self.socket.send(msgpack.packb(message))

    def next(self, *kinds):
        while (message := msgpack.unpackb(self.socket.recv()))[0] not in kinds:
            pass
        return message

    def hello(self, *sources, **fields):
        self.send(HELLO, {"protocol": 1, "role": "source", "sources": sources} | fields)
        return self.next(WELCOME, REFUSAL)

    def grant(self):
        """The next grant's slot, channels and sources."""
        _, slot, _, _, channels, sources = self.next(GRANT)
        return slot, channels, sources

    def report(self, grant, outcome, deliveries=(), emissions=None):
        self.send(REPORT, grant[0], bytes([outcome]) * len(grant[1]), emissions, deliveries)

    def serve(self, outcome, grants=1):
        """Returns the last slot that it answered."""
        for _ in range(grants):
            self.report(grant := self.grant(), outcome)
        return grant[0]


class Lab(ExitStack):
    """Starts processes in `folder`, and ends them. They are as on a gateway unless `compiled`."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.scenario = folder, folder / "cell.toml"
        self.scenario.write_text(CELL)
        blocked = folder / "blocked"
        blocked.mkdir()
        for name in HEAVY_LIBRARIES:
            (blocked / f"{name}.py").write_text("raise ImportError('not on a gateway')")
        paths = filter(None, [str(blocked), os.environ.get("PYTHONPATH")])
        self.lean = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
        self.context = zmq.Context()
        self.callback(self.context.destroy, linger=0)

    def start(self, command, kind=Process, compiled=False, env=None, **options):
        env = (os.environ.copy() if compiled else self.lean) | (env or {})
        process = kind(command, cwd=self.folder, env=env, **options)
        self.callback(process.kill)
        return process

    def freshslot(self, *arguments, **options):
        return self.start([*FRESHSLOT, *arguments], **options)

    def example(self, name, *arguments):
        return self.start([sys.executable, ROOT / "examples" / name, *arguments])

    def start_daemon(self, *flags, policy="max-age", **options):
        anywhere = [f"--{option}={address}" for option, address in ANYWHERE.items()]
        usual = [self.scenario, f"--policy={policy}", "--announce=ready", "--json", *anywhere]
        return self.freshslot("run", *usual, *flags, kind=Daemon, **options)

    def daemon(self, *flags, **options):
        daemon = self.start_daemon(*flags, **options)
        daemon.await_endpoints(self.folder / "ready")
        return daemon

    def driven(self, *flags, **options):
        """A daemon whose slots advance only as the test answers for both sources."""
        daemon = self.daemon("--lockstep", f"--patience={PATIENCE}s", *flags, **options)
        agent = self.bare_agent(daemon)
        assert agent.hello("a", "b")[0] == WELCOME
        return daemon, agent

    def refusal(self, *flags, **options):
        """The one line with which a daemon refuses to start."""
        daemon = self.start_daemon(*flags, **options)
        assert (daemon.wait(), daemon.log.count("\n")) == (2, 1), daemon.log
        return daemon.log

    def agent(self, daemon, *flags, scenario=None, **options):
        endpoint = daemon if isinstance(daemon, str) else daemon.endpoints["agents"]
        arguments = ["agent", scenario or self.scenario, f"--connect={endpoint}", *flags]
        return self.freshslot(*arguments, **options)

    def socket(self, kind, **options):
        socket = self.context.socket(kind)
        for name, value in {"rcvtimeo": 1000 * PATIENCE, "linger": 0, **options}.items():
            setattr(socket, name, value)
        return self.enter_context(socket)

    def bare_agent(self, daemon, **options):
        socket = self.socket(zmq.DEALER, **options)
        socket.connect(daemon.endpoints["agents"])
        return BareAgent(socket)
