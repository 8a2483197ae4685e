"""Drives freshslot as a user does: by its command line, ZeroMQ and HTTP, and no inner module."""

import io
import json
import shutil
import subprocess
import sys
import time
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock
from urllib.request import ProxyHandler, build_opener

import msgpack
import zmq
from prometheus_client.parser import text_string_to_metric_families

from freshslot.cli import main

HERE = Path(__file__).parent
SAMPLES = HERE / "samples"

HELLO, WELCOME, REFUSAL, GRANT, REPORT, PING, PONG, WHO, END = range(9)
ANY_PORT = "tcp://127.0.0.1:*"
# Only a failing test waits this long.
PATIENCE = 250


def recorded(name):
    return json.loads((HERE / f"{name}.json").read_text())


@contextmanager
def among_samples(folder):
    """Work in `folder`, on copies of the samples."""
    shutil.copytree(SAMPLES, folder, dirs_exist_ok=True)
    with chdir(folder):
        yield


def call(line, status=0):
    """Run a command in this process, which saves the imports, and return its output."""
    output, errors, ended = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch("sys.argv", ["freshslot", *line.split()]),
        mock.patch("logging.lastResort", None),
        redirect_stdout(output),
        redirect_stderr(errors),
    ):
        try:
            main()
        except SystemExit as end:
            ended = end.code or 0
    assert ended == status, errors.getvalue()
    return output.getvalue()


@contextmanager
def started(line):
    command = [sys.executable, "-m", "freshslot", *line.split()]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(process):
    """The output and the log of a process that succeeds."""
    output, log = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, log
    return output, log


def spawn(line):
    """Run a command that sets signal handlers or starts threads, and return its output."""
    with started(line) as process:
        return finish(process)[0]


@contextmanager
def daemon(line):
    """Yield the process and the endpoints of `freshslot run` in lockstep."""
    ready = Path("endpoints.json")
    ready.unlink(missing_ok=True)
    ports = f"--bind {ANY_PORT} --feed {ANY_PORT} --metrics 127.0.0.1:0 --announce {ready}"
    with started(f"run {line} {ports} --lockstep --patience {PATIENCE}s --json") as process:
        give_up = time.monotonic() + PATIENCE
        while not ready.exists():
            assert process.poll() is None, process.stderr.read()
            assert time.monotonic() < give_up, "the daemon never became ready"
            time.sleep(0.02)
        yield process, json.loads(ready.read_text())


def scrape(endpoints):
    with build_opener(ProxyHandler({})).open(endpoints["metrics"], timeout=PATIENCE) as page:
        families = text_string_to_metric_families(page.read().decode())
    return [family for family in families if family.name.startswith("freshslot_")]


@contextmanager
def socket_of(kind, endpoint=None):
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.rcvtimeo = 0, 1000 * PATIENCE
        if endpoint:
            socket.connect(endpoint)
        yield socket


def send(socket, *message):
    socket.send(msgpack.packb(message))


def receive(socket, *kinds):
    while (message := msgpack.unpackb(socket.recv()))[0] not in kinds:
        pass
    return message


def hello(socket, *sources, **fields):
    send(socket, HELLO, {"protocol": 1, "role": "source", "sources": sources} | fields)
    return receive(socket, WELCOME, REFUSAL)


def serve(socket):
    """Answer grants until the run ends, losing a fixed third of them. Returns the messages."""
    messages = []
    while (message := receive(socket, GRANT, END))[0] == GRANT:
        messages.append(message)
        _, slot, _, _, channels, sources, *_ = message
        outcomes = bytes((slot + channel) % 3 > 0 for channel in channels)
        arrived = {source for source, outcome in zip(sources, outcomes, strict=True) if outcome}
        send(socket, REPORT, slot, outcomes, None, [[each, slot, b"21.5"] for each in arrived])
    return [*messages, message]


def serve_cell(endpoints):
    with socket_of(zmq.DEALER, endpoints["agents"]) as socket:
        assert hello(socket, "pump", "tank")[0] == WELCOME
        return serve(socket)


def leaves(value, path=""):
    """Each plain value inside JSON, by its path."""
    if isinstance(value, dict):
        inside = value.items()
    elif isinstance(value, list) and value:
        inside = enumerate(value)
    else:
        return {path: value}
    return {at: leaf for key, each in inside for at, leaf in leaves(each, f"{path}/{key}").items()}
