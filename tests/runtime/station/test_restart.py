"""Checkpoints, signals and a full disk."""

import resource
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from freshslot import Station, run_station, subscribe
from freshslot.errors import InputError
from freshslot.offline.exact.solve import solve
from freshslot.protocol.slot_log import SlotLog, Start
from freshslot.runtime.estimates import PRIOR_SUCCESS
from freshslot.runtime.station.checkpoint import encode_checkpoint, load_checkpoint
from freshslot.runtime.station.replay import replay
from freshslot.runtime.station.settings import StationSettings
from freshslot.scenario.file import load_scenario
from freshslot.table.file import save_table
from tests.live import ANYWHERE, CELL, DELIVERED, END, GRANT, LOST, eventually
from tests.runtime.station.threaded import Threaded
from tests.support import case

SAVED = "--checkpoint=cell.ckpt"


def save_solved(lab, budget):
    text = CELL.replace("tolerance = 0.05", f"energy_budget = {budget}")
    (path := lab.folder / "solved.toml").write_text(text)
    save_table(solve(load_scenario(path)), lab.folder / "cell.fst")


def test_after_kill_9_it_resumes_with_estimates_and_samples_and_counts_the_downtime(lab):
    first = lab.daemon(SAVED, "--checkpoint-every=1h", policy="adaptive")
    agent = lab.agent(first, "--stdin")
    agent.feed("a 21.5\nb open\n")
    first.await_metric("deliveries_total", "a", least=20)
    agent.kill()
    eventually(lambda: not first.scrape()["agents_connected"])
    before = first.await_more("slots_total")
    path = lab.folder / "cell.ckpt"
    eventually(lambda: load_checkpoint(path).state["clock"][0] >= before["slots_total"])
    first.kill()
    killed = time.monotonic()
    (litter := lab.folder / ".cell.ckpt.0123abcd.tmp").touch()
    time.sleep(0.3)
    least_downtime = (time.monotonic() - killed) / 0.01
    bind = f"--bind={first.endpoints['agents']}"
    second = lab.daemon(SAVED, bind, "--wait=120s", policy="adaptive")
    after = second.scrape()
    slots = after["slots_total"] - before["slots_total"]
    assert slots >= least_downtime
    for name in "ab":
        assert after["age_slots", name] == before["age_slots", name] + slots
        assert (
            after["link_success_ratio", name] == before["link_success_ratio", name] != PRIOR_SUCCESS
        )
        assert after["deliveries_total", name] == before["deliveries_total", name]
    sample = next(subscribe(second.endpoints["feed"], sources=["a"], timeout=120))
    assert sample.data == b"21.5"
    assert sample.slot == after["slots_total"] - after["age_slots", "a"]
    assert not litter.exists()
    second.await_more("missed_slots_total")


def test_no_counter_comes_back_lower_than_it_was_scraped(lab):
    first, agent = lab.driven(SAVED, "--checkpoint-every=1h")
    lab.agent(first)
    agent.socket.close()
    first.await_metric("deliveries_total", "a", least=50)
    before = first.await_more("slots_total")
    # The scrape alone asks for this, and stops waiting for it on a slow disk.
    path = lab.folder / "cell.ckpt"
    eventually(lambda: load_checkpoint(path).state["clock"][0] >= before["slots_total"])
    first.kill()
    after = lab.daemon(SAVED, "--lockstep").scrape()
    assert after["slots_total"] >= before["slots_total"]
    assert after["energy_total", "a"] >= before["energy_total", "a"]


@pytest.mark.parametrize("policy", ["adaptive", "lyapunov"])
def test_a_resumed_run_decides_as_an_unbroken_one_so_its_queues_came_back(lab, policy):
    lab.scenario.write_text(CELL.replace("success = 0.9", "success = 0.7\nenergy_budget = 0.4"))

    def run(slots, *flags):
        daemon = lab.daemon("--lockstep", "--patience=120s", slots, *flags, policy=policy)
        lab.agent(daemon)
        return daemon.summary()["sources"], daemon.wait()

    run("--slots=130", SAVED)
    assert run("--slots=70", SAVED) == run("--slots=200")


def test_another_policy_or_revision_keeps_the_ages_and_starts_its_queues_anew(lab):
    daemon, agent = lab.driven(SAVED, policy="lyapunov")
    agent.serve(LOST, grants=5)
    agent.grant()
    slots = daemon.stop()["slots"]
    saved = load_checkpoint(path := lab.folder / "cell.ckpt")
    state = saved.state | {"links.retired": np.zeros(1), "digest.policy": np.zeros(1)}
    path.write_bytes(encode_checkpoint(replace(saved, state=state, fingerprint="older")))
    for policy in ("lyapunov", "adaptive"):
        daemon = lab.daemon(SAVED, "--lockstep", policy=policy)
        daemon.await_log("the policy or scenario has changed")
        page = daemon.scrape()
        assert page["age_slots", "a"] == slots + 1
        assert page["link_success_ratio", "a"] == saved.state["links.success"][0].round(4) < 0.5
        daemon.stop()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda whole: whole[:-5], "cut short"),
        (lambda whole: whole[:40] + b"??" + whole[42:], "checkpoint is"),
        (lambda whole: whole[:8] + b"\3\0" + whole[10:], "format 3 is not known"),
        (lambda whole: b"my notes, not a checkpoint", "not a freshslot checkpoint"),
        (lambda whole: whole, "saved for other sources"),
    ],
)
def test_a_checkpoint_that_cannot_be_used_is_refused_and_left_alone(tmp_path, spoil, message):
    content = spoil(Path(__file__).with_name("samples").joinpath("cell-v1.ckpt").read_bytes())
    (path := tmp_path / "cell.ckpt").write_bytes(content)
    with pytest.raises(InputError, match=message):
        run_station(case("pair"), "max-age", 1, StationSettings(checkpoint=path, **ANYWHERE))
    assert path.read_bytes() == content


def test_sigterm_saves_all_and_systemd_hears_of_each_step(lab):
    systemd = lab.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    systemd.bind("")
    systemd.settimeout(120)
    env = {"NOTIFY_SOCKET": f"@{systemd.getsockname()[1:].decode()}", "WATCHDOG_USEC": "400000"}
    daemon = lab.daemon(SAVED, "--log=cell.log", env=env)
    assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
    daemon.signal(signal.SIGTERM)
    eventually(lambda: systemd.recv(99) == b"STOPPING=1")
    summary = daemon.summary()
    assert daemon.wait() == 0
    assert load_checkpoint(lab.folder / "cell.ckpt").state["clock"][0] == summary["slots"]
    assert replay(lab.folder / "cell.log").slots == summary["slots"]

    agent = lab.agent("ipc://nobody.sock", env=env)
    assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
    agent.signal(signal.SIGTERM)
    eventually(lambda: systemd.recv(99) == b"STOPPING=1")
    assert agent.wait() == 0


def test_sighup_swaps_in_a_good_table_and_keeps_the_old_one_for_a_bad(lab):
    def energy():
        before, after = daemon.scrape(), daemon.await_more("slots_total", by=1500)
        used = after["energy_total", "a"] - before["energy_total", "a"]
        return pytest.approx(used / (after["slots_total"] - before["slots_total"]), abs=0.08)

    save_solved(lab, 0.25)
    daemon = lab.daemon("--lockstep", "--patience=120s", "--log=cell.log", policy="cell.fst")
    lab.agent(daemon)
    table = lab.folder / "cell.fst"
    for spoil, why in [
        (lambda: table.write_bytes(table.read_bytes()[:-9]), "keeping the running cell.fst: "),
        (lambda: save_table(solve(case("pair")), table), "was solved for channels = 3"),
        (table.unlink, "No such file"),
    ]:
        spoil()
        daemon.signal(signal.SIGHUP)
        daemon.await_log(why)
    assert energy() == 0.25
    save_solved(lab, 0.75)
    daemon.signal(signal.SIGHUP)
    assert daemon.await_metric("reloads_total", "swapped")["reloads_total", "refused"] == 3
    assert energy() == 0.75
    slots = daemon.stop()["slots"]
    replayed = replay(lab.folder / "cell.log")
    assert (replayed.swaps, replayed.decisions) == (1, slots)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_scheduling_goes_on_while_no_file_can_grow_and_writing_resumes_after(lab):
    daemon = lab.daemon(SAVED, "--log=cell.log")
    lab.agent(daemon)
    daemon.await_metric("deliveries_total", "a", least=30)
    log, checkpoint = lab.folder / "cell.log", lab.folder / "cell.ckpt"
    _, most = resource.prlimit(daemon.popen.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.popen.pid, resource.RLIMIT_FSIZE, (100, most))
    for file in ("log", "checkpoint"):
        daemon.await_metric("write_errors_total", file)
    full = daemon.await_more("deliveries_total", "a", by=20)["slots_total"]
    daemon.await_log("scheduling goes on")
    assert load_checkpoint(checkpoint).state["clock"][0] < full
    size = log.stat().st_size
    resource.prlimit(daemon.popen.pid, resource.RLIMIT_FSIZE, (most, most))
    eventually(lambda: log.stat().st_size > size)
    slots = daemon.stop()["slots"]
    replayed = replay(log)
    assert (replayed.gaps, replayed.slots) == (1, slots)
    assert load_checkpoint(checkpoint).state["clock"][0] == slots


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs Linux")
def test_a_disk_full_from_the_start_stops_no_slot_even_under_standard_error(lab):
    with Path("/dev/full").open("w") as full:
        daemon, agent = lab.driven("--log=/dev/full", stderr=full)
    agent.serve(DELIVERED, grants=600)
    agent.grant()
    assert daemon.await_metric("write_errors_total", "log")["deliveries_total", "a"] > 0
    assert daemon.stop()["slots"] == 601


@pytest.mark.slow
def test_a_checkpoint_and_a_log_carry_what_a_table_remembers_of_a_fade(lab):
    lab.scenario = case("burst-on-off")
    table = solve(lab.scenario)

    def grants(*runs):
        """Of runs that follow each other, on a link that fades for slots 20 to 39."""
        granted, files = [], {name: lab.folder / f"{name}{runs}" for name in ("checkpoint", "log")}
        for slots in runs:
            settings = StationSettings(**ANYWHERE, **files, lockstep=True, patience=120)
            with Station(lab.scenario, table, settings) as station, ThreadPoolExecutor() as pool:
                running = pool.submit(station.run, slots)
                agent = lab.bare_agent(SimpleNamespace(endpoints=vars(station.endpoints)))
                agent.hello("s1")
                while (message := agent.next(GRANT, END))[0] == GRANT:
                    granted.append(slot := message[1])
                    agent.report((slot, [0]), LOST if 20 <= slot < 40 else DELIVERED)
                running.result()
        assert replay(files["log"]).decisions == 60
        starts = [entry for entry in SlotLog(files["log"]) if isinstance(entry, Start)]
        return granted, [start.state["joint.guard.node"][0] for start in starts]

    granted, nodes = grants(25, 1, 1, 1, 32)
    assert granted == grants(60)[0]
    # Each run starts at the node at which the last one stopped, and a new table at node 0.
    assert nodes[1:-1:2] == nodes[2::2]
    assert all(nodes[1:-1])


@pytest.mark.slow
def test_a_resumed_daemon_keeps_to_the_old_grid_of_slots(lab):
    def origin():
        """When slot 0 ended or would have, on the clock that all of this process shares."""
        daemon = Threaded(lab, lockstep=False, slot=0.7, wait=120, checkpoint=lab.folder / "state")
        agent = lab.bare_agent(daemon)
        agent.hello("a", "b")
        _, slot, sent, due, *_ = agent.next(GRANT)
        daemon.stop()
        assert sent >= due - 0.7
        return due - 0.7 * slot

    assert origin() == pytest.approx(origin(), abs=0.1)
