"""An energy cap holds across restarts, kills and live changes."""

import shutil

import numpy as np
import pytest

from freshslot import Scenario, Scheduler, Source, resolve_policy
from freshslot.outcomes import DELIVERED
from freshslot.runtime.station.carry_over import carry_over
from freshslot.runtime.station.configuration import configure
from freshslot.runtime.station.settings import StationSettings
from tests.live import eventually
from tests.runtime.station.threaded import Threaded, cell

pytestmark = pytest.mark.slow

CAPPED = "a\nenergy_cap = 5\nenergy_window = 1000"


class Greedy:
    """Serves `a` and `b`, and counts the grants of the first."""

    def __init__(self, lab, daemon):
        self.agent, self.spent = lab.bare_agent(daemon), 0
        self.agent.hello("a", "b")

    def serve(self, slots=1):
        for _ in range(slots):
            self.agent.report(grant := self.agent.grant(), DELIVERED)
            self.spent += grant[2].count(0)
        return self


def everyone(scenario):

    class Everyone(Scheduler):
        def decide(self, slot, ages):
            return [0, len(ages) - 1]

    return Everyone()


def test_what_was_granted_after_the_last_checkpoint_counts_after_kill_9(lab):
    lab.scenario.write_text(cell(CAPPED.replace("1000", "100000"), "b"))
    (lab.folder / "blocked" / "mine.py").write_text(
        "from freshslot import Scheduler\n"
        "class Both(Scheduler):\n"
        "    def __init__(self, scenario): pass\n"
        "    def decide(self, slot, ages): return [0, 1]\n"
    )
    flags = ("--checkpoint=cell.ckpt", "--checkpoint-every=1h", "--wait=120s")
    first = lab.daemon(*flags, "--lockstep", "--patience=120s", policy="mine:Both")
    agent = Greedy(lab, first).serve(2)
    assert 0 in agent.agent.grant()[2]  # The third is out, and is never reported.
    eventually((lab.folder / "cell.ckpt").exists)
    first.kill()
    second = lab.daemon(*flags, "--lockstep", "--patience=120s", "--log=log", policy="mine:Both")
    assert Greedy(lab, second).serve(30).spent == 2
    second.kill()
    assert Greedy(lab, lab.daemon(*flags, policy="mine:Both")).serve(10).spent == 0


@pytest.mark.parametrize(
    ("fate", "left"), [("stopped", 2), ("rebooted", 2), ("power cut", 0), ("journal lost", 0)]
)
def test_a_journal_that_cannot_be_believed_counts_the_whole_cap(lab, monkeypatch, fate, left):
    lab.scenario.write_text(cell(CAPPED, "b"))
    (boot := lab.folder / "boot").write_text("first")
    monkeypatch.setattr("freshslot.runtime.station.energy_journal._BOOT_ID", boot)
    checkpoint, journal = lab.folder / "state", lab.folder / ".state.energy"
    daemon = Threaded(lab, everyone, checkpoint=checkpoint)
    Greedy(lab, daemon).serve(2).agent.grant()
    shutil.copy(journal, lab.folder / "open")
    daemon.stop()
    if fate in ("rebooted", "power cut"):
        boot.write_text("second")
    if fate == "power cut":
        shutil.copy(lab.folder / "open", journal)
    if fate == "journal lost":
        journal.unlink()
    agent = Greedy(lab, Threaded(lab, everyone, checkpoint=checkpoint))
    assert agent.serve(990).spent == left
    assert agent.serve(20).spent == left + 5


def test_a_source_that_leaves_and_comes_back_has_not_been_forgiven(lab):
    lab.scenario.write_text(both := cell(CAPPED.replace("1000", "100000"), "b"))
    daemon = Threaded(lab, everyone)
    agent = Greedy(lab, daemon).serve(10)
    daemon.reload(cell("b"), meanwhile=agent.serve)
    daemon.reload(both, meanwhile=agent.serve)
    assert agent.serve(10).spent == 5


@pytest.mark.parametrize("seed", range(12))
def test_no_window_holds_more_than_its_cap_as_caps_and_sources_change(seed):
    random = np.random.default_rng(seed)
    window, spent, running = int(random.integers(20, 400)), [], None
    for _ in range(6):
        cap, energy = float(random.integers(2, 120)), random.choice([0.5, 1.0, 1.3], 2)
        sources = [Source(name="a", energy_cap=cap, energy_window=window)]
        sources += [Source(name="b", energy_cap=200, energy_window=300)] * random.integers(2)
        scenario = Scenario(channels=2, sources=sources, channel_energy=energy.tolist())
        changed = configure(scenario, resolve_policy(everyone), StationSettings())
        if running:
            carry_over(changed, running.cell.scenario.names, running.arrays())
        running = changed
        for _ in range(random.integers(1, 2 * window)):
            spent.append(energy[running.cell.decide() == 0].sum())
            running.cell.settle(np.full(2, DELIVERED))
            assert not spent[-1] or sum(spent[-window:]) <= cap + 1e-9
        window = int(random.integers(window // 2, window + 1))
    assert sum(spent) > 0
