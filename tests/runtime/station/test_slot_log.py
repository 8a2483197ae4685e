"""The slot log: rotation, replay, torn ends, and the stored samples of each format."""

import shutil
from pathlib import Path

import pytest

from freshslot import subscribe
from freshslot.errors import FreshslotError, InputError
from freshslot.files.records import pack_record, unpack_record
from freshslot.protocol.slot_log import FORMAT, SLOT, Late, Skip, Slot, SlotLog, Start, Wake
from freshslot.runtime.station.replay import replay
from freshslot.scenario.file import load_scenario
from tests.live import CELL, DELIVERED, eventually
from tests.runtime.station.test_energy_caps import everyone
from tests.runtime.station.threaded import Threaded, cell
from tests.support import freshslot

SAMPLES = Path(__file__).with_name("samples")
SAMPLE_LOG = SAMPLES / "slots-v1.log"
DECISIONS, SLOTS, AGES = 93, 280, [64.0, 17916 / 280]
LOCKSTEP = ("--lockstep", "--patience=120s", "--log=cell.log")


def rewritten(path, change, original=SAMPLE_LOG, **start_fields):
    """A copy of a log in which `change` has edited the first slot's event."""
    with original.open("rb") as file:
        FORMAT.read_header(file, "", "")
        records = [unpack_record(body) for body in FORMAT.bodies(file, "", "")]
    events = (event for record in records if isinstance(record, list) for event in record)
    change(next(event for event in events if event[0] == SLOT))
    records = [each | start_fields if isinstance(each, dict) else each for each in records]
    path.write_bytes(FORMAT.header + b"".join(map(pack_record, records)))
    return path


def test_the_version_1_log_has_every_kind_of_entry_and_replays():
    assert {type(entry) for entry in SlotLog(SAMPLE_LOG)} == {Start, Slot, Skip, Late, Wake}
    replayed = replay(SAMPLE_LOG)
    assert (replayed.decisions, replayed.slots, replayed.runs) == (DECISIONS, SLOTS, 2)
    assert [source.age for source in replayed.sources] == pytest.approx(AGES)


def test_the_version_1_checkpoint_resumes(lab):
    shutil.copy(SAMPLES / "cell-v1.ckpt", lab.folder)
    daemon = lab.daemon("--checkpoint=cell-v1.ckpt", "--lockstep")
    page = daemon.scrape()
    assert page["slots_total"] == SLOTS
    totals = [page["accumulated_age_slots_total", name] for name in "ab"]
    assert [total / SLOTS for total in totals] == pytest.approx(AGES)
    assert next(subscribe(daemon.endpoints["feed"], sources=["a"], timeout=120)).data == b"21.5"


def test_the_version_2_samples_hold_a_live_change_and_a_spent_energy_cap(lab):
    """Source a gave way to c, and b spent its cap of 5; every transmission arrived."""
    replayed = replay(SAMPLES / "slots-v2.log")
    assert (replayed.swaps, [each.name for each in replayed.sources]) == (1, ["c", "b"])
    assert [each.energy for each in replayed.sources] == [1, 5 / replayed.slots]
    shutil.copy(SAMPLES / "cell-v2.ckpt", lab.folder / "state")
    shutil.copy(SAMPLES / "journal-v1.energy", lab.folder / ".state.energy")
    lab.scenario.write_text(cell("c", "b\nenergy_cap = 6\nenergy_window = 1000"))
    daemon = Threaded(lab, everyone, checkpoint=lab.folder / "state")
    assert ("data_age_seconds", "b") in daemon.scrape()
    agent = lab.bare_agent(daemon)
    agent.hello("b", "c")
    agent.serve(DELIVERED, grants=10)
    assert daemon.scrape()["energy_total", "b"] == 6


def test_a_log_torn_anywhere_replays_up_to_its_last_whole_record(tmp_path):
    whole, path, decisions = SAMPLE_LOG.read_bytes(), tmp_path / "torn.log", []
    for length in range(len(whole) - 1, 0, -197):
        for padding in (b"", bytes(300)) if length > len(FORMAT.header) else (b"",):
            path.write_bytes(whole[:length] + padding)
            log = SlotLog(path)
            decisions.append(sum(isinstance(entry, Slot) for entry in log))
    assert decisions == sorted(decisions, reverse=True)
    assert decisions[-1] == 0 < decisions[0] < DECISIONS
    path.write_bytes(whole[:-3])
    done = freshslot("replay", path)
    assert (done.returncode, "torn" in done.stderr) == (0, True)
    assert f"Confirmed all {decisions[0]} decisions" in done.stdout


def test_replay_names_a_decision_that_differs(tmp_path):
    def all_to_b(event):
        event[2] = b"\1\0\0\0" * 2

    with pytest.raises(FreshslotError, match="in slot 0 the daemon gave channel 0 to 'b'"):
        replay(rewritten(tmp_path / "x.log", all_to_b))


def test_another_release_s_decisions_are_taken_as_logged(tmp_path):
    older = rewritten(tmp_path / "x.log", list, revision=0, table=None, policy="round-robin")
    replayed = replay(older)
    assert replayed.decisions == replayed.other_release_decisions == DECISIONS
    assert [source.age for source in replayed.sources] == pytest.approx(AGES)
    done = freshslot("replay", older)
    assert (done.returncode, "93 of the decisions are another release's" in done.stdout) == (
        0,
        True,
    )
    with pytest.raises(FreshslotError, match="but the replay to"):
        replay(rewritten(older, list, table=None, policy="round-robin"))


def test_totals_that_the_outcomes_do_not_give_fail_under_any_release(lab):
    def all_lost(event):
        event[3] = bytes(2)

    daemon, agent = lab.driven(*LOCKSTEP, "--slots=5")
    agent.serve(DELIVERED, grants=5)
    assert daemon.wait() == 0
    spoilt = rewritten(lab.folder / "x.log", all_lost, lab.folder / "cell.log", revision=0)
    with pytest.raises(FreshslotError, match="at slot 5 the daemon had 5 as the sum of ages of 'a"):
        replay(spoilt)


def test_a_damaged_foreign_or_newer_log_is_refused(tmp_path):
    def unknown_owner(event):
        event[2] = b"\x09\0\0\0" * 2

    whole, path = SAMPLE_LOG.read_bytes(), tmp_path / "x.log"
    for content, message in [
        (whole[:100] + b"??" + whole[102:], "damaged at byte 10"),
        (whole[:8] + b"\3\0" + whole[10:], "format 3 is not known"),
        (CELL.encode(), "not a freshslot slot log"),
        (b"", "nothing to replay"),
        (rewritten(path, unknown_owner).read_bytes(), "malformed"),
    ]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=message):
            replay(path)


def test_the_log_rotates_within_its_bounds_and_each_file_replays_alone(lab):
    daemon = lab.daemon(*LOCKSTEP, "--log-size=0.004", "--log-keep=2", policy="lyapunov")
    lab.agent(daemon)
    log, oldest = lab.folder / "cell.log", lab.folder / "cell.log.2"
    eventually(oldest.exists)
    first = oldest.stat().st_mtime_ns
    eventually(lambda: any(each.stat().st_mtime_ns > first for each in lab.folder.glob("*.log.2")))
    summary = daemon.stop()
    assert len(list(lab.folder.glob("cell.log*"))) == 3
    replayed = replay(log)
    assert (replayed.files, replayed.slots) == (3, summary["slots"])
    assert 0 < replay(oldest).decisions < replayed.decisions < summary["slots"]
    assert [each.energy for each in replayed.sources] == [s["energy"] for s in summary["sources"]]


def test_a_restarted_daemon_mends_a_torn_log_and_goes_on_with_it(lab):
    (log := lab.folder / "cell.log").write_bytes(SAMPLE_LOG.read_bytes()[:-3])
    before = replay(log)
    daemon, agent = lab.driven(*LOCKSTEP)
    assert "another daemon is writing" in lab.refusal(*LOCKSTEP)
    agent.serve(DELIVERED, grants=9)
    agent.grant()
    daemon.stop()
    after = replay(log)
    assert (before.torn, after.torn, after.decisions) == (True, False, before.decisions + 10)
    assert log.read_bytes().startswith(b"FRESHLOG\2\0")


def test_replay_imports_a_user_s_scheduler_only_when_told_to(lab):
    (lab.folder / "blocked" / "mine.py").write_text(
        "from freshslot import Scheduler\n"
        "class Oldest(Scheduler):\n"
        "    def __init__(self, scenario): pass\n"
        "    def decide(self, slot, ages): return [int(ages.argmax()), -1]\n"
    )
    daemon, agent = lab.driven(*LOCKSTEP, "--slots=20", policy="mine:Oldest")
    agent.serve(DELIVERED, grants=20)
    assert daemon.wait() == 0
    with pytest.raises(InputError, match="if you trust that code"):
        replay(lab.folder / "cell.log")
    assert lab.freshslot("replay", "cell.log", "--policy=mine:Oldest").wait() == 0


def test_a_file_that_is_no_log_is_not_written_to(lab):
    assert "not a freshslot slot log" in lab.refusal("--log=cell.toml")
    assert lab.scenario.read_text() == CELL


def test_a_compiled_daemon_log_replays_on_a_gateway_and_fit_reads_it(lab):
    daemon = lab.daemon(*LOCKSTEP, "--slots=1500", policy="adaptive", compiled=True)
    (real := lab.folder / "real.toml").write_text(CELL.replace("0.9", "0.6", 1))
    lab.agent(daemon, scenario=real)
    assert daemon.wait() == 0
    lean = lab.freshslot("replay", "cell.log")
    assert "Confirmed all 1,500 decisions" in lean.popen.stdout.read()
    assert freshslot("fit", "cell.log", "-o", "measured.toml", cwd=lab.folder).returncode == 0
    measured = load_scenario(lab.folder / "measured.toml")
    success = [sum(measured.success_by_channel(source)) / 2 for source in measured.sources]
    assert success == pytest.approx([0.6, 0.9], abs=0.05)
