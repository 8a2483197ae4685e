"""The metrics, and the flags of links that no longer fit their table."""

import re

from freshslot.offline.exact.solve import solve
from freshslot.scenario.file import load_scenario
from freshslot.table.file import save_table
from tests.live import CELL
from tests.support import ROOT

ODD_NAME = 'tank "7" \\ {é} [b]'
TO_THE_END = ("--lockstep", "--patience=120s", "--hold=120s")


def test_a_scrape_agrees_with_the_summary_and_the_docs_list_every_metric(lab):
    lab.scenario.write_text(CELL.replace('"b"', f"'{ODD_NAME}'") + "energy_budget = 0.5\n", "utf-8")
    save_table(solve(load_scenario(lab.scenario)), lab.folder / "cell.fst")
    daemon = lab.daemon(*TO_THE_END, "--slots=500", policy="cell.fst")
    agent = lab.agent(daemon, "--stdin")
    agent.feed(f"a 1\n{ODD_NAME}\t2\n")
    summary, page = daemon.summary(), daemon.scrape()
    assert (page["slots_total"], page["missed_slots_total"]) == (500, 0)
    assert [source["name"] for source in summary["sources"]] == ["a", ODD_NAME]
    for source in summary["sources"]:
        name = source["name"]
        assert page["accumulated_age_slots_total", name] / 500 == source["age"]
        assert page["violations_total", name] / 500 == source["violation_rate"]
        assert page["energy_total", name] / 500 == source["energy"]
        assert page["tolerance_ratio", name] == 0.05
    assert page["energy_budget", ODD_NAME] == 0.5
    assert ("energy_budget", "a") not in page
    names = {key if isinstance(key, str) else key[0] for key in page}
    ours = {re.sub("_(bucket|sum|count)$", "", n) for n in names if not n.startswith("process_")}
    manual = (ROOT / "docs" / "operating.md").read_text()
    assert set(re.findall(r"^\| `freshslot_(\w+)`", manual, re.M)) == ours | {"battery_days"}


def test_the_daemon_flags_a_changed_rate_and_bursts_in_a_metric_and_a_log_line(lab):
    lab.scenario.write_text(CELL.replace("0.9", "0.8"))
    save_table(solve(load_scenario(lab.scenario)), lab.folder / "cell.fst")
    real = lab.folder / "real.toml"
    real.write_text(CELL.replace("0.9", "0.6", 1).replace("0.9", "0.8\nburst_length = 4"))
    daemon = lab.daemon(*TO_THE_END, "--slots=2000", policy="cell.fst")
    lab.agent(daemon, scenario=real)
    assert daemon.summary()["mismatched"] == ["a", "b"]
    page = daemon.scrape()
    assert (page["link_success_mismatch", "a"], page["link_burst_mismatch", "a"]) == (1, 0)
    assert page["link_burst_mismatch", "b"] == 1
    assert page["link_assumed_success_ratio", "a"] == 0.8
    daemon.await_log("link success differs from the table's: a (-0.")
    daemon.await_log("losses are burstier than the table assumed: b")
