"""Two live daemons under a real Prometheus, which is asked as Grafana would ask it."""

import json
import re
import shutil
import signal
from contextlib import closing
from dataclasses import dataclass
from http import HTTPStatus
from http.client import HTTPConnection
from urllib.parse import urlencode

from tests.deploy.rig import DASHBOARD, DEPLOY, free_ports, scrape
from tests.support import CASES, FRESHSLOT, freshslot

ODD_NAME = 'tür "2" \\ (east) `b`'
HALL = f"""
channels = 2
[[sources]]
name = "pump"
success = 0.9
energy_budget = 0.6
deadline = 3
tolerance = 0.01
[[sources]]
name = '{ODD_NAME}'
success = 0.7
energy_budget = 0.5
deadline = 6
tolerance = 0.02
[[sources]]
name = "unlimited"
success = 0.6
"""

# Longer than any run, so that a mean over the window is the mean over the whole run.
WINDOW_SECONDS = 900
VARIABLES = {each["name"]: each for each in DASHBOARD["templating"]["list"]}
DEFAULTS = {
    name: each.get("allValue") or each.get("current", {}).get("value")
    for name, each in VARIABLES.items()
} | {"__rate_interval": f"{WINDOW_SECONDS}s", "__range": "3600s"}


def interpolate(query, **chosen):
    """As Grafana does it. A list is what a user picks in a variable's menu, by the texts shown."""

    def value(match):
        name = match[1] or match[2]
        if not isinstance(picked := chosen.get(name, DEFAULTS[name]), list):
            return str(picked)
        assert match[1], "only the regex format escapes a name"
        pattern = VARIABLES[name]["regex"].strip("/").replace("(?<", "(?P<")
        values = (re.match(pattern, text)["value"] for text in picked)
        escaped = (re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", each) for each in values)
        return f"({'|'.join(escaped)})"

    return re.sub(r"\$\{(\w+):regex}|\$(\w+)", value, query)


class Prometheus:
    """Runs the shipped configuration, at a quicker pace."""

    def __init__(self, processes, folder, targets):
        shutil.copytree(DEPLOY / "prometheus", folder)
        config = folder / "prometheus.yml"
        config.write_text(re.sub(r"_interval: \w+", "_interval: 1s", config.read_text()))
        (folder / "cells.yml").write_text(json.dumps(targets))
        self._address = f"127.0.0.1:{free_ports(1)[0]}"
        processes.start(
            "prometheus",
            f"--config.file={config}",
            f"--storage.tsdb.path={folder / 'data'}",
            f"--web.listen-address={self._address}",
        )

    def api(self, path, **parameters):
        with closing(HTTPConnection(self._address)) as connection:
            connection.request("GET", f"/api/v1/{path}?{urlencode(parameters)}")
            response = connection.getresponse()
            if response.status == HTTPStatus.SERVICE_UNAVAILABLE:
                raise ConnectionError("Prometheus is still starting")
            answer = json.load(response)
        assert answer["status"] == "success", (parameters, answer)
        return answer["data"]

    def query(self, expression, **parameters):
        return self.api("query", query=expression, **parameters)["result"]

    def sampled_at(self, selector, value):
        """The time of the newest sample, if that has this value."""
        found = self.query(f"timestamp({selector}) and {selector} == {value}")
        return found and float(found[0]["value"][1])

    def show(self, panel, time, **variables):
        """The last value of each figure, line or table cell, by the name that a user sees."""
        shown = {}
        for target in panel["targets"]:
            expression = interpolate(target["expr"], **variables)
            if target["range"]:
                span = {"start": f"{time - 60:.3f}", "end": time, "step": 1}
                found = self.api("query_range", query=expression, **span)["result"]
            else:
                found = self.query(expression, time=time)
            for series in found:
                name = _name(panel, target, series["metric"])
                assert name not in shown
                shown[name] = float((series.get("value") or series["values"][-1])[1])
        return shown


def _name(panel, target, labels):
    if panel["type"] == "table":
        headings = panel["transformations"][-1]["options"]["renameByName"]
        (row,) = labels.values()
        return headings[f"Value #{target['refId']}"], row
    return re.sub(r"{{(\w+)}}", lambda match: labels[match[1]], target.get("legendFormat", ""))


@dataclass
class Run:
    """What a daemon says of its finished run, and when Prometheus saw it."""

    summary: dict
    page: dict
    before_agents: float
    time: float


def run_cells(processes, folder):
    """`hall` runs a table in lockstep, solved for a better link and a larger budget than it has.

    `fleet` runs 1,000 sources in slots too short for it. A third target never answers.
    """
    hall, table, fleet = folder / "hall.toml", folder / "hall.fst", CASES / "fleet-1000.toml"
    hall.write_text(HALL, encoding="utf-8")
    assert freshslot("solve", hall, "-o", table).returncode == 0
    hall.write_text(
        HALL.replace("budget = 0.5", "budget = 0.4").replace("0.9", "0.5"), encoding="utf-8"
    )
    arguments = {
        "hall": (hall, "--policy", table, "--slots", 4000, "--lockstep", "--patience", "1min"),
        "fleet": (fleet, "--policy", "adaptive", "--slots", 2000, "--slot", "500us"),
    }
    *ports, silent = (f"127.0.0.1:{port}" for port in free_ports(3))
    addresses = dict(zip(arguments, ports, strict=True))
    targets = [{"targets": [at], "labels": {"cell": cell}} for cell, at in addresses.items()]
    prometheus = Prometheus(processes, folder / "prometheus", [*targets, {"targets": [silent]}])
    daemons = {
        cell: processes.start(
            *(
                *FRESHSLOT,
                "run",
                *own,
                "--bind",
                "tcp://127.0.0.1:*",
                "--feed",
                "tcp://127.0.0.1:*",
            ),
            *("--metrics", addresses[cell], "--announce", folder / cell, "--json"),
            *("--wait", "10min", "--hold", "10min"),
        )
        for cell, own in arguments.items()
    }

    def seen(cell, slots):
        selector = f'freshslot_slots_total{{cell="{cell}"}}'
        return processes.until(lambda: prometheus.sampled_at(selector, slots))

    before = {cell: seen(cell, 0) for cell in daemons}
    table.write_text("no table")
    daemons["hall"].send_signal(signal.SIGHUP)
    for cell, (scenario, *_) in arguments.items():
        endpoint = processes.until(lambda cell=cell: json.loads((folder / cell).read_text()))
        agent = (*FRESHSLOT, "agent", scenario, "--connect", endpoint["agents"])
        if cell == "hall":
            readings = "".join(f"{name}\t1\n" for name in ("pump", ODD_NAME, "unlimited"))
            (folder / "readings").write_text(readings, encoding="utf-8")
            agent = ("sh", "-c", 'exec "$@" --stdin < "$0"', folder / "readings", *agent)
        processes.start(*agent)
    summaries = {
        cell: processes.until(lambda daemon=daemon: json.loads(processes.output(daemon)))
        for cell, daemon in daemons.items()
    }
    processes.until(lambda: prometheus.query('ALERTS{alertstate="firing", cell="hall"}'))
    pages = {cell: scrape(addresses[cell]) for cell in daemons}
    settled = float(prometheus.query("time()")[1])
    runs = {}
    for cell, summary in summaries.items():
        processes.until(lambda cell=cell, slots=summary["slots"]: seen(cell, slots) > settled)
        runs[cell] = Run(summary, pages[cell], before[cell], seen(cell, summary["slots"]))
    return prometheus, runs, silent
