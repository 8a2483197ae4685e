"""Every panel's queries against what the daemons say themselves, with 3 sources and with 1,000.

It is one test, so that parallel workers do not each start the daemons.
"""

import re

import numpy as np
import pytest

from freshslot.scenario.file import load_scenario
from tests.deploy.monitored import DEFAULTS, ODD_NAME, WINDOW_SECONDS, interpolate, run_cells
from tests.deploy.rig import DASHBOARD, DEPLOY, PANELS, Processes
from tests.support import CASES, require_tools

TOP = int(DEFAULTS["top"])
ENERGY_AND_LINKS = ("Mean age, slots", "Energy", "Budget", "Budget used", "Link success")

pytestmark = pytest.mark.slow


def test_the_dashboard_and_the_alerts_agree_with_the_daemons(tmp_path):
    require_tools("prometheus")
    with Processes(tmp_path) as processes:
        prometheus, runs, silent = run_cells(processes, tmp_path)
        scenarios = {"hall": tmp_path / "hall.toml", "fleet": CASES / "fleet-1000.toml"}
        drawn = set()
        for cell, run in runs.items():
            columns = source_columns(load_scenario(scenarios[cell]), run)
            drawn |= check_panels(prometheus, cell, run, columns)
        assert drawn == set(PANELS)
        check_variables(prometheus, runs["hall"], silent)
        check_rules(prometheus, runs["hall"])


def source_columns(scenario, run):
    """From the final summary and the scenario, where they have the figure."""

    def measured(key):
        return {s["name"]: s[key] for s in run.summary["sources"] if s[key] is not None}

    def limit(key):
        return {s.name: getattr(s, key) for s in scenario.sources if getattr(s, key) is not None}

    def used(figure, key):
        values = measured(figure)
        return {name: values[name] / allowed for name, allowed in limit(key).items()}

    return {
        "Up": run.page["source_up"],
        "Age, slots": run.page["age_slots"],
        "Age": in_seconds(run.page["age_slots"], run),
        "Mean age, slots": measured("age"),
        "Deadline": limit("deadline"),
        "Violations": measured("violation_rate"),
        "Tolerance": limit("tolerance"),
        "Tolerance used": used("violation_rate", "tolerance"),
        "Energy": measured("energy"),
        "Budget": limit("energy_budget"),
        "Budget used": used("energy", "energy_budget"),
        "Link success": {name: np.round(p, 4) for name, p in measured("link_success").items()},
    }


def in_seconds(ages, run):
    slot = run.page["slot_seconds"][""]
    return {name: age * slot for name, age in ages.items() if slot}


def cells_of(columns, wanted):
    return {
        (heading, name): value
        for heading, values in columns.items()
        for name, value in values.items()
        if wanted(heading)
    }


def whole_panels(run, columns):
    summary, page = run.summary, run.page
    ages, grants = list(columns["Mean age, slots"].values()), page["channel_grants_total"][""]
    has_table = "link_assumed_success_ratio" in page
    events = {f"{reason} report": count for reason, count in summary["rejected"].items()}
    events |= {f"reload {result}": count for result, count in page["reloads_total"].items()}
    return {
        "Mean age": {"": np.mean(ages)},
        "Tolerance used": {"": max(columns["Tolerance used"].values())},
        "Budget used": {"": max(columns["Budget used"].values())},
        "Sources down": {"": list(columns["Up"].values()).count(0)},
        "Limits out of reach": {"": len(summary["unmet"])},
        "Links off the table": {"": len(summary["mismatched"])} if has_table else {},
        "Energy and links": cells_of(columns, lambda heading: heading in ENERGY_AND_LINKS),
        "Age across sources": {
            "highest": max(ages),
            "90th percentile": np.quantile(ages, 0.9),
            "median": np.median(ages),
        },
        "Channel use": {"granted": grants / summary["slots"] / page["channels"][""]},
        "Grants": {
            "refreshed a source": sum(page["deliveries_total"].values()) / grants,
            "never reported": summary["unknown_outcomes"] / grants,
        },
        "Missed slots": {"missed": summary["missed_slots"] / summary["slots"]},
        "Events": {name: count / WINDOW_SECONDS for name, count in events.items() if count},
    }


def check_panels(prometheus, cell, run, columns):
    """Returns the titles of those that were checked and were not empty."""
    checked = {}

    def show(title):
        checked[title] = prometheus.show(PANELS[title], run.time, cell=cell)
        return checked[title]

    for title, expected in whole_panels(run, columns).items():
        assert show(title) == pytest.approx(expected), title
    for title, heading in {
        "Age by source": "Mean age, slots",
        "Violation rate against tolerance": "Tolerance used",
        "Violation rate": "Violations",
        "Energy against budget": "Budget used",
        "Energy": "Energy",
    }.items():
        check_highest(show(title), columns[heading], columns[heading])
    seconds = in_seconds(columns["Mean age, slots"], run)
    check_highest(show("Age in seconds"), seconds, seconds)

    # The data grows older between the test's scrape and the later one by Prometheus.
    data_ages = run.page.get("data_age_seconds", {})
    charted, table = show("Data age"), dict(show("Worst sources"))
    assert charted == {name: table.pop(("Data age", name)) for name in data_ages}
    assert all(0 < charted[name] - age < 200 for name, age in data_ages.items())
    expected = cells_of(columns, lambda heading: heading not in ENERGY_AND_LINKS)
    assert table == pytest.approx(expected)

    success, assumed = columns["Link success"], run.page.get("link_assumed_success_ratio", {})
    history = f'avg_over_time(freshslot_link_success_ratio{{cell="{cell}"}}[1h])'
    found = prometheus.query(history, time=run.time)
    weakness = {each["metric"]["source"]: -float(each["value"][1]) for each in found}
    check_highest(show("Link estimates"), success, weakness)
    shifts = {name: success[name] - value for name, value in assumed.items()}
    assert show("Link estimates against the table") == pytest.approx(shifts)

    check_lateness(show("Slot lateness"), run)
    resident = run.page["process_resident_memory_bytes"][""]
    assert show("Memory") == pytest.approx({"resident": resident}, rel=0.2)
    check_cell_row(show("Cells"), cell, run, prometheus)
    start = prometheus.show(PANELS["Sources down"], run.before_agents, cell=cell)
    assert start == {"": len(columns["Up"])}
    return {title for title, shown in checked.items() if shown}


def check_highest(shown, values, ranks):
    """However many sources there are, a chart has the few worst, and no other line at any time."""
    assert shown == pytest.approx({name: values[name] for name in shown})
    highest = sorted(ranks.values())[-TOP:]
    assert sorted(ranks[name] for name in shown) == pytest.approx(highest)


def check_lateness(shown, run):
    own = run.summary["lateness_p99_seconds"]
    if own is None:
        assert shown == {}
        return
    assert shown["slot length"] == 500e-6
    # The histogram has three buckets to a decade, and the daemon's own figure is good to 5%.
    assert own / 2.3 < shown["99th percentile"] < own * 2.3
    buckets = run.page["slot_lateness_seconds_bucket"]
    bound = min(float(le) for le, count in buckets.items() if count >= buckets["+Inf"] / 2)
    assert bound / 2.2 < shown["median"] <= bound * 1.001


def check_cell_row(shown, cell, run, prometheus):
    up = list(run.page["source_up"].values())
    firing = prometheus.query(f'ALERTS{{alertstate="firing", cell="{cell}"}}', time=run.time)
    expected = {
        "Daemon up": 1,
        "Sources": len(run.summary["sources"]),
        "Sources down": up.count(0),
        "Agents": run.page["agents_connected"][""],
        "Missed slots": run.summary["missed_slots"] / run.summary["slots"],
        "Alerts": len(firing),
    }
    row = {heading: value for (heading, name), value in shown.items() if name == cell}
    assert row == pytest.approx(expected)


def check_variables(prometheus, hall, silent):
    choices = {}
    for variable in DASHBOARD["templating"]["list"]:
        if match := re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]):
            series = {"match[]": interpolate(match[1], cell=["hall"])}
            choices[variable["name"]] = set(prometheus.api(f"label/{match[2]}/values", **series))
    assert choices == {"cell": {"hall", "fleet", silent}, "source": {"pump", ODD_NAME, "unlimited"}}
    assert prometheus.show(PANELS["Cells"], hall.time)["Daemon up", silent] == 0
    picked = prometheus.show(PANELS["Age by source"], hall.time, cell="fleet", source=["s1", "s20"])
    assert set(picked) == {"s1", "s20"}
    picked = prometheus.show(PANELS["Age by source"], hall.time, cell="hall", source=[ODD_NAME])
    assert set(picked) == {ODD_NAME}
    title = "Link estimates against the table"
    assert set(prometheus.show(PANELS[title], hall.time, cell="hall", top=1)) == {"pump"}


def check_rules(prometheus, hall):
    rules = [rule for group in prometheus.api("rules")["groups"] for rule in group["rules"]]
    assert {rule["name"]: rule.get("lastError") for rule in rules if rule["health"] != "ok"} == {}
    text = (DEPLOY / "prometheus" / "alerts.yml").read_text()
    assert set(re.findall(r"(?<![\w:])freshslot_(\w+)", text)) <= set(hall.page)

    def raised(name):
        (rule,) = (rule for rule in rules if rule["name"] == name)
        found = (each["metric"] for each in prometheus.query(rule["query"], time=hall.time))
        return {labels.get("source") for labels in found if labels["cell"] == "hall"}

    assert raised("FreshslotToleranceExceeded") == {"pump"}
    assert raised("FreshslotBudgetExceeded") == {ODD_NAME}
    assert raised("FreshslotReloadRefused") == {None}
