"""Agents start in any order, die, freeze and return, and the slots go on."""

import signal
import threading
import time

import pytest

from freshslot.offline.exact.solve import solve
from freshslot.runtime.estimates import PRIOR_SUCCESS
from freshslot.scenario.file import load_scenario
from freshslot.table.file import save_table
from tests.live import CELL, DELIVERED, GRANT, LOST, PING, REFUSAL, WELCOME, WHO, eventually

LIMITED = CELL.replace("channels = 2", "channels = 1")


def test_an_agent_may_start_first_and_outlives_a_restart_of_the_daemon(lab):
    endpoint = "ipc://agents.sock"
    agent = lab.agent(endpoint)
    for _ in range(2):
        daemon = lab.daemon(f"--bind={endpoint}")
        daemon.await_metric("deliveries_total", "a")
        daemon.kill()
    last = lab.daemon(f"--bind={endpoint}", "--lockstep", "--slots=50", "--patience=120s")
    assert last.summary()["unknown_outcomes"] == 0
    assert (last.wait(), agent.wait()) == (0, 0)


def test_with_no_agent_the_clock_runs_and_ages_grow_by_every_slot(lab):
    summary = lab.daemon("--slots=40").summary()
    assert summary["slots"] == 40
    assert summary["wall_seconds"] >= 0.39
    for source in summary["sources"]:
        assert source["age"] == pytest.approx(sum(range(2, 42)) / 40)
        assert source["violation_rate"] == pytest.approx(35 / 40)
        assert source["link_success"] == PRIOR_SUCCESS
    charged = sum(source["energy"] for source in summary["sources"]) * 40
    assert charged == pytest.approx(summary["unknown_outcomes"])
    assert summary["unknown_outcomes"] == 2 * (40 - summary["missed_slots"])


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_a_lost_agent_ages_truthfully_holds_up_nobody_and_is_served_on_return(lab, fault):
    daemon = lab.daemon(policy="adaptive")
    victim, _ = (lab.agent(daemon, f"--source={name}") for name in "ab")
    for name in "ab":
        daemon.await_metric("deliveries_total", name)
    victim.signal(fault)
    before = eventually(lambda: not (page := daemon.scrape())["source_up", "a"] and page)
    after = daemon.await_more("deliveries_total", "b", by=20)
    slots = after["slots_total"] - before["slots_total"]
    assert after["age_slots", "a"] - before["age_slots", "a"] == slots
    assert after["link_success_ratio", "a"] == before["link_success_ratio", "a"]
    if fault == signal.SIGSTOP:
        victim.signal(signal.SIGCONT)
    else:
        lab.agent(daemon, "--source=a")
    # The first delivery may be the late report of a slot before the freeze.
    served = eventually(
        lambda: (page := daemon.scrape())["age_slots", "a"] < after["age_slots", "a"] and page
    )
    assert served["deliveries_total", "a"] > after["deliveries_total", "a"]


def test_a_stalled_daemon_skips_the_slots_and_counts_them_in_the_ages(lab):
    daemon = lab.daemon()
    before = daemon.await_metric("slots_total")
    daemon.signal(signal.SIGSTOP)
    time.sleep(0.5)
    daemon.signal(signal.SIGCONT)
    after = daemon.await_metric("missed_slots_total", least=before["missed_slots_total"] + 45)
    assert after["age_slots", "a"] == after["slots_total"] + 1


@pytest.mark.parametrize("policy", ["adaptive", "table"])
def test_a_dead_source_starves_nobody_and_is_granted_at_once_on_return(lab, policy):
    lab.scenario.write_text(LIMITED)
    if policy == "table":
        save_table(solve(load_scenario(lab.scenario)), lab.folder / policy)
    daemon = lab.daemon("--lockstep", "--wait=0s", "--slot=1ms", "--patience=120s", policy=policy)
    lab.agent(daemon, "--source=b")
    daemon.await_metric("limits_unmet", "a")
    before = daemon.await_metric("deliveries_total", "b", least=100)
    after = daemon.await_more("slots_total", by=2000)
    violations = after["violations_total", "b"] - before["violations_total", "b"]
    assert violations <= 0.05 * (after["slots_total"] - before["slots_total"])
    daemon.await_log("limits cannot be met: a")

    agent = lab.bare_agent(daemon)
    joined = agent.hello("a")[1]["clock"]
    _, slot, granted, *_ = agent.next(GRANT)
    assert granted > joined
    agent.report((slot, [0]), DELIVERED)
    # A source that is still taken for dead is probed only every 32 slots or more.
    assert agent.serve(DELIVERED, grants=10) - slot < 10 * 6


@pytest.mark.parametrize("policy", ["adaptive", "table"])
def test_a_link_that_loses_everything_starves_nobody(lab, policy):
    lab.scenario.write_text(LIMITED)
    if policy == "table":
        save_table(solve(load_scenario(lab.scenario)), lab.folder / policy)
    (broken := lab.folder / "broken.toml").write_text(LIMITED.replace("0.9", "0", 1))
    daemon = lab.daemon("--lockstep", "--slots=2500", "--patience=120s", policy=policy)
    lab.agent(daemon, scenario=broken)
    summary = daemon.summary()
    assert summary["unmet"] == ["a"]
    assert summary["sources"][1]["violation_rate"] <= 0.05


def test_an_impossible_tolerance_starves_nobody(lab):
    hopeless = "success = 0.4\ndeadline = 1\ntolerance = 0.001"
    lab.scenario.write_text(
        LIMITED.replace("success = 0.9\ndeadline = 6\ntolerance = 0.05", hopeless, 1)
    )
    daemon = lab.daemon("--lockstep", "--slots=6000", "--patience=120s", policy="adaptive")
    lab.agent(daemon)
    summary = daemon.summary()
    assert summary["unmet"] == ["a"]
    assert summary["sources"][1]["violation_rate"] <= 0.055


def test_a_second_agent_stands_by_and_takes_over_only_when_the_first_is_gone(lab):
    daemon, holder = lab.driven()
    holder.grant()
    kind, refusal = lab.bare_agent(daemon).hello("a")
    assert (kind, refusal["retry"]) == (REFUSAL, True)
    spare = lab.agent(daemon)
    spare.await_log("standing by")
    holder.socket.close()
    daemon.await_metric("deliveries_total", "a")


def test_an_agent_is_served_for_its_free_sources_and_gets_the_others_when_they_come_free(lab):
    daemon = lab.daemon("--lockstep", "--wait=120s", "--patience=120s", policy="round-robin")
    holder = lab.bare_agent(daemon)
    holder.hello("a")
    alive = threading.Event()
    pings = threading.Thread(target=lambda: eventually(lambda: holder.send(PING) or alive.is_set()))
    pings.start()
    agent = lab.agent(daemon)
    agent.await_log("standing by for 'a'")
    alive.set()
    pings.join()
    holder.serve(LOST, grants=3)
    assert daemon.await_metric("deliveries_total", "b")["deliveries_total", "a"] == 0
    holder.socket.close()
    assert daemon.await_metric("deliveries_total", "a")["agents_connected"] == 1


def test_an_agent_that_reconnects_under_its_old_routing_id_is_heard(lab):
    daemon = lab.daemon("--lockstep", "--patience=120s")
    old = lab.bare_agent(daemon, routing_id=b"gateway")
    assert old.hello("a", "b")[0] == WELCOME
    grant = old.grant()
    new = lab.bare_agent(daemon, routing_id=b"gateway")
    new.report(grant, DELIVERED)
    assert new.grant()[0] == grant[0] + 1


def test_lockstep_drops_an_agent_that_does_not_report_and_asks_it_to_join_again(lab):
    daemon, agent = lab.driven("--patience=100ms")
    daemon.await_log("has not reported in 0.1 s")
    agent.send(PING)
    agent.next(WHO)


def test_a_ping_that_crosses_a_long_grant_does_not_cut_the_agent_off(lab):
    daemon = lab.daemon("--slot=1h", "--wait=120s")
    agent = lab.bare_agent(daemon)
    agent.hello("a", "b")
    agent.grant()
    agent.send(PING)
    time.sleep(1.5)  # Longer than an idle agent may be silent.
    assert daemon.scrape()["source_up", "a"] == 1
    assert daemon.stop()["slots"] == 1
