"""Sources, limits and keys change under a running daemon, and across its restarts."""

import signal
import threading
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from freshslot import replay, resolve_policy, run_agent, save_table, solve_scenario, subscribe
from freshslot.errors import InputError
from freshslot.protocol import keys
from freshslot.runtime.policies import NAMES
from freshslot.runtime.station.carry_over import carry_over
from freshslot.runtime.station.checkpoint import encode_checkpoint, load_checkpoint
from freshslot.runtime.station.configuration import configure
from freshslot.runtime.station.settings import StationSettings
from freshslot.runtime.station.status.client import read_status
from freshslot.scenario.file import load_scenario
from freshslot.table import fixed_point as fixed
from tests.live import DELIVERED, LOST, REFUSAL, WELCOME, eventually
from tests.runtime.driving import drive
from tests.runtime.station.test_security import curve, key_files, keyed  # noqa: F401
from tests.runtime.station.threaded import Threaded, cell
from tests.support import case

pytestmark = pytest.mark.slow

LIMITS = "energy_budget = 0.3\ndeadline = 8\ntolerance = 0.02"


@pytest.mark.parametrize("policy", NAMES)
def test_each_source_that_stays_keeps_its_state_under_its_name(policy):
    before = case("fleet-20")
    first, tightened, *others = before.sources
    newcomer = first.model_copy(update={"name": "new"})
    tightened = tightened.model_copy(update={"tolerance": tightened.tolerance / 2})
    after = before.model_copy(update={"sources": (*others[::-1], tightened, newcomer, first)})
    old, new, fresh = (
        configure(each, resolve_policy(policy), StationSettings())
        for each in (before, after, after)
    )
    drive(old.cell, 3000)
    carry_over(new, before.names, old.arrays())
    learnt = []
    for name, array in new.cell.arrays().items():
        if array.shape[:1] != (21,) or name == "cell.first_slot":
            continue
        was, start = old.arrays()[name], fresh.arrays()[name]
        assert np.array_equal(array[:18], was[:1:-1]), name
        assert np.array_equal(array[19], start[19]), name
        measured = name.startswith(("ledger", "links", "adaptive.bursts"))
        assert np.array_equal(array[18], was[1] if measured else start[18]), name
        learnt += [name] * (not measured and not np.array_equal(array, start))
    assert learnt or policy == "cyclic"
    drive(new.cell, 2000)
    assert new.cell.figures()[19].energy == new.cell.ledger.energy[19] / 2000 > 0


def test_a_new_fleet_table_keeps_each_sources_debt_and_price_correction():
    before = case("fleet-20")
    _, halved, *others = before.sources
    halved = halved.model_copy(
        update={"energy_budget": halved.energy_budget / 2, "tolerance": None}
    )
    after = before.model_copy(update={"sources": (*others[::-1], halved)})
    tables = [solve_scenario(each, method="fleet", estimate_slots=1) for each in (before, after)]
    old, new = (
        configure(table.scenario, resolve_policy(table), StationSettings()) for table in tables
    )
    drive(old.cell, 3000)
    carry_over(new, before.names, old.arrays())
    was, now = (each.arrays()["fleet.queues.level"] for each in (old, new))
    start_was, start_now = (table.queues[:, fixed.START] for table in tables)
    correction = (was - start_was)[19:1:-1]
    assert correction.any()
    assert np.array_equal(now[:18], np.maximum(start_now[:18] + correction, 0))
    assert now[18] == start_now[18]
    energy_owed = [
        each.arrays()["fleet.queues.debt"][:count] / table.queues[:count, fixed.STEP]
        for each, table, count in zip((old, new), tables, (20, 19), strict=True)
    ]
    assert energy_owed[0].any()
    reserve = tables[1].reserve[18] / tables[1].queues[18, fixed.STEP]
    assert energy_owed[1] == pytest.approx([*energy_owed[0][:1:-1], reserve], abs=1)


def test_sources_come_and_go_while_the_numbers_on_the_wire_hold_and_the_log_replays(lab):
    lab.scenario.write_text(cell("a", "b", "c", channels=3))
    daemon = Threaded(lab, "round-robin", log=lab.folder / "cell.log")
    agent = lab.bare_agent(daemon)
    assert agent.hello("a", "b", "c", "d")[1]["sources"] == [0, 1, 2, -1]

    def serve():
        """Only c, which is number 2, ever delivers."""
        slot, _, sources = agent.grant()
        agent.send(4, slot, bytes(each == 2 for each in sources), None, [[2, slot, b"of c"]])
        return sorted(sources)

    assert serve() == [0, 1, 2]
    daemon.reload(cell("d", "c", "b\ndeadline = 9", channels=3), meanwhile=serve)
    serve()
    assert serve() == [1, 2, 3]
    slots = agent.grant()[0]
    page = daemon.scrape()
    assert (page["age_slots", "b"], page["deliveries_total", "c"]) == (slots + 1, slots)
    assert (page["deadline_slots", "b"], ("age_slots", "a") in page) == (9, False)
    assert next(subscribe(daemon.endpoints["feed"], timeout=120)).source == "c"
    assert agent.hello("a", "b", "c", "d")[1]["sources"] == [-1, 1, 2, 3]
    status = {each["name"]: each for each in read_status(daemon.url)["sources"]}
    assert [status[name]["recent"]["energy"] for name in "bcd"] == [1, 1, 1]
    assert status["d"]["recent"] == status["d"]["overall"]
    summary, replayed = daemon.stop(), replay(lab.folder / "cell.log")
    assert not any(summary.rejected.values())
    assert [each.energy for each in summary.sources] == [1, 1, 1]
    assert (replayed.swaps, replayed.decisions) == (1, summary.slots)
    assert [each.age for each in replayed.sources] == [each.age for each in summary.sources]


def test_sighup_and_a_restart_keep_an_agent_whose_other_source_was_removed(lab):
    flags = ("--bind=ipc://cell.sock", "--checkpoint=cell.ckpt")
    first, agent = lab.daemon(*flags, policy="adaptive"), lab.agent("ipc://cell.sock")
    first.await_metric("deliveries_total", "b")
    lab.scenario.write_text(cell("c", "b"))
    first.signal(signal.SIGHUP)
    first.await_log("; added c; removed a")
    before = first.await_more("deliveries_total", "b", by=5)
    first.stop()
    lab.scenario.write_text(cell("b", "d"))
    second = lab.daemon(*flags, policy="adaptive")
    second.await_log("; added d; removed c")
    assert second.scrape()["deliveries_total", "b"] >= before["deliveries_total", "b"]
    second.await_more("deliveries_total", "b", by=5)
    agent.await_log("it has no source a for this agent")


def test_the_release_s_checkpoint_resumes_by_name_and_a_new_source_misses_no_downtime(lab, caplog):
    caplog.set_level("INFO")
    lab.scenario.write_text(cell("valve", "tank", channels=3))
    saved = load_checkpoint(Path(__file__).parents[2] / "release/samples/adaptive.ckpt")
    path = lab.folder / "adaptive.ckpt"
    path.write_bytes(encode_checkpoint(replace(saved, time=time.time() - 36_000.5)))
    timing = {"lockstep": False, "slot": 3600, "wait": 120}
    page = (daemon := Threaded(lab, "adaptive", checkpoint=path, **timing)).scrape()
    assert (page["energy_total", "tank"], page["link_success_ratio", "tank"]) == (299, 0.6246)
    assert (page["energy_total", "valve"], page["slots_total"]) == (0, 511)
    assert (page["age_slots", "tank"], page["age_slots", "valve"]) == (2 + 11, 1 + 1)
    daemon.stop()
    assert "counted 11 slots of downtime" in caplog.text


def test_an_edit_that_the_table_does_not_follow_is_named_with_the_fix(lab, caplog):
    caplog.set_level("INFO")
    lab.scenario.write_text(cell("a", "b", extra=LIMITS))
    save_table(solve_scenario(lab.scenario), table := lab.folder / "cell.fst")
    daemon = Threaded(lab, table)
    daemon.reload(cell("a\nweight = 2", "b\ntopic = 't'", extra=LIMITS).replace("0.9", "0.8", 1))
    eventually(lambda: "; changed a, b" in caplog.text)
    fix = f"`freshslot solve {lab.scenario} -o {table}`"
    assert f"does not follow the new success of a, weight of a; run {fix}" in caplog.text
    caplog.clear()
    daemon.reload(cell("a", "b", extra=LIMITS))
    assert "does not follow" not in caplog.text


def test_a_change_that_cannot_work_changes_nothing_and_the_log_says_why(lab, caplog):
    lab.scenario.write_text(good := cell("a", "b", extra=LIMITS))
    save_table(solve_scenario(lab.scenario), table := lab.folder / "cell.fst")
    daemon, fix = Threaded(lab, table), f"`freshslot solve {lab.scenario} -o {table}`"
    for text, words in [
        (good + "[[sour", ["is not TOML"]),
        (cell("a", "b", "c", extra=LIMITS), ["2 sources, not 3", fix]),
        (good.replace("0.02", "0.01", 1), ["looser limits of a;", fix]),
        (good.replace("channels = 2", "channels = 3"), ["channels cannot change"]),
        (good.replace("10ms", "20ms"), ["slot cannot change"]),
    ]:
        daemon.reload(text, result="refused")
        eventually(lambda words=words: all(word in caplog.text for word in words))
        caplog.clear()
    assert daemon.station.scenario.names == ["a", "b"]
    lab.scenario.write_text(cell("a", "b", "c", extra=LIMITS))
    save_table(solve_scenario(lab.scenario), table)
    daemon.reload()
    assert daemon.scrape()["link_assumed_success_ratio", "c"] == 0.9


def test_a_program_can_hand_over_a_scenario_and_a_table_that_have_no_file(lab):
    daemon, pair = Threaded(lab), case("pair").model_copy(update={"path": None, "slot": 0.01})
    daemon.station.reload(pair := pair.model_copy(update={"channels": 2}), solve_scenario(pair))
    eventually(lambda: daemon.station.scenario == pair)
    assert daemon.scrape()["link_assumed_success_ratio", "s2"] == 0.7


def test_a_change_may_not_move_a_radio_s_address(lab, caplog):
    def with_radio(*names):
        return cell(*names).replace("10ms", "1s") + '[radio]\nkind = "xbee"'

    lab.scenario.write_text(with_radio("a", "b"))
    daemon = Threaded(lab)
    daemon.reload(with_radio("b"), result="refused")
    eventually(lambda: "give it address = 2" in caplog.text)
    daemon.reload(with_radio("b\naddress = 2"))


def test_revoked_keys_are_cut_off_within_the_slot_and_the_others_go_on(keyed):  # noqa: F811
    allow = keyed.folder / "allow.toml"
    second = keys.Permit(key=keys.load_public_key(keyed.folder / "stranger.key"), role="subscriber")
    allow.write_text(keys.allow_list_with(second, allow))
    daemon = Threaded(keyed, "round-robin", key=keyed.folder / "station.key_secret", allow=allow)
    a, b = (keyed.bare_agent(daemon, **curve(keyed, name)) for name in "ab")
    assert a.hello("a")[0] == b.hello("b")[0] == WELCOME
    a.serve(LOST)
    b.report(b.grant(), DELIVERED, [[1, 0, b"before"]])
    read = partial(subscribe, daemon.endpoints["feed"], timeout=120)
    revoked, kept = (read(**key_files(keyed, name)) for name in ("viewer", "stranger"))
    assert next(revoked).data == next(kept).data == b"before"
    open_grants = a.grant(), b.grant()
    entries = allow.read_text().split("[[keys]]")
    allow.write_text("[[keys]]".join(e for e in entries if '"a"' not in e and "viewer" not in e))
    daemon.station.reload()
    assert "revoked" in a.next(REFUSAL)[1]["reason"]
    a.report(open_grants[0], DELIVERED)
    assert a.hello("a")[0] == REFUSAL
    b.report(open_grants[1], DELIVERED, [[1, 1, b"after"]])
    assert b"after" in (sample.data for sample in kept)
    with pytest.raises(InputError, match="does not allow this key"):
        assert b"after" not in (sample.data for sample in revoked)
    assert daemon.scrape()["deliveries_total", "a"] == 0


def test_an_agent_that_starts_before_its_source_is_added_gets_it_then(lab):
    daemon, stop = Threaded(lab, lockstep=False), threading.Event()
    (later := lab.folder / "later.toml").write_text(cell("c", "b"))
    arguments = load_scenario(later), daemon.endpoints["agents"]
    agent = threading.Thread(target=run_agent, args=arguments, kwargs={"stop": stop})
    agent.start()
    lab.callback(agent.join)
    lab.callback(stop.set)
    daemon.await_metric("deliveries_total", "b")
    daemon.reload(cell("a", "b", "c"))
    assert daemon.await_metric("deliveries_total", "c")["deliveries_total", "a"] == 0
