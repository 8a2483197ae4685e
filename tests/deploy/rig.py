"""Runs what deploy/ describes as local processes on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from freshslot.testbed.live.scrape import fetch_metrics
from tests.support import ROOT

DEPLOY = ROOT / "deploy"
DASHBOARD = json.loads((DEPLOY / "grafana" / "dashboards" / "freshslot.json").read_text())
PANELS = {panel["title"]: panel for panel in DASHBOARD["panels"] if panel["type"] != "row"}
BIN = Path(sys.executable).parent

_PATIENCE_SECONDS = 200


class Processes:
    """Leaves none behind."""

    def __init__(self, folder):
        self._folder, self._logs = folder, {}

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for process in self._logs:
            process.kill()
            process.wait()

    def start(self, *command, env=None, cwd=None):
        log = self._folder / f"process-{len(self._logs)}.log"
        env = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"} | (env or {})
        with log.open("w") as errors, log.with_suffix(".out").open("w") as output:
            process = subprocess.Popen(
                list(map(str, command)), stdout=output, stderr=errors, env=env, cwd=cwd
            )
        self._logs[process] = log
        return process

    def output(self, process):
        return self._logs[process].with_suffix(".out").read_text()

    def errors(self, process):
        return self._logs[process].read_text()

    def until(self, found):
        """The first true result. Gives up once a process has failed."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            try:
                if result := found():
                    return result
            except (ConnectionError, FileNotFoundError, json.JSONDecodeError):
                pass
            failed = [self.errors(each) for each in self._logs if each.poll()]
            assert not failed, failed[0]
            assert time.monotonic() < deadline, list(map(self.errors, self._logs))
            time.sleep(0.2)


def free_ports(count):
    servers = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [server.getsockname()[1] for server in servers]
    for server in servers:
        server.close()
    return ports


def scrape(address):
    """A daemon's own metrics: for each name, its values by their labels' values."""
    page = {}
    for family in text_string_to_metric_families(fetch_metrics(f"http://{address}/metrics")):
        for sample in family.samples:
            name = sample.name.removeprefix("freshslot_")
            page.setdefault(name, {})[" ".join(sample.labels.values())] = sample.value
    return page


def sources_served(address):
    return {name for name, count in scrape(address)["deliveries_total"].items() if count}
