import numpy as np
import pytest

from freshslot import Scenario, Scheduler, Source
from freshslot.outcomes import LOST
from freshslot.runtime.cell import Cell
from freshslot.scenario.energy_caps import MOST_RECORDS


class Greedy(Scheduler):
    """Gives every channel to one source after another."""

    def __init__(self, scenario):
        self.scenario = scenario

    def decide(self, slot, ages):
        return [slot // 700 % len(ages)] * self.scenario.channels


def spending(scenario, policy, slots):
    """[slot, source], on dead links, where every policy wants to send the most."""
    cell, spent = Cell(scenario, policy), np.zeros((slots, len(scenario.sources) + 1))
    for slot in range(slots):
        np.add.at(spent[slot], cell.decide(), scenario.energy_by_channel())
        cell.settle(np.full(scenario.channels, LOST))
    return spent[:, :-1]


def fullest_window(spent, window):
    return np.convolve(spent, np.ones(window)).max()


@pytest.mark.parametrize("policy", [Greedy, "adaptive", "lyapunov", "max-age", "cyclic"])
@pytest.mark.parametrize("energy", [None, (0.1, 0.3, 0.25), (1 / 3, 1, np.pi)])
def test_no_policy_exceeds_a_cap(policy, energy):
    caps = [(4, 50), (3.5, 1), (100, 333), (0, 5)]
    sources = tuple(
        Source(name=f"s{cap}", success=0.5, energy_cap=cap, energy_window=window)
        for cap, window in caps
    )
    spent = spending(Scenario(channels=3, channel_energy=energy, sources=sources), policy, 2800)
    for source, (cap, window) in enumerate(caps):
        assert fullest_window(spent[:, source], window) <= cap + 1e-9
        assert spent[:, source].any() == (cap > 0)


@pytest.mark.parametrize(("cap", "window"), [(1, 10), (MOST_RECORDS, 100), (500, 700)])
def test_a_cap_can_be_used_in_full(cap, window):
    source = Source(name="a", success=0.5, energy_cap=cap, energy_window=window)
    spent = spending(Scenario(channels=1, sources=(source,)), Greedy, 10 * window).sum()
    unused = 1 / MOST_RECORDS if cap > MOST_RECORDS else 0
    assert 10 * cap * (1 - unused) <= spent <= 10 * cap


def test_a_source_at_its_cap_may_sleep_until_its_oldest_transmission_expires():
    source = Source(name="a", success=0.5, energy_cap=2, energy_window=5)
    cell, seen = Cell(Scenario(channels=1, sources=(source,)), Greedy), []
    for _ in range(8):
        seen.append((cell.sleep_slots(0), int(cell.decide()[0] == 0)))
        cell.settle(np.array([LOST]))
    assert seen == [(0, 1), (0, 1), (3, 0), (2, 0), (1, 0), (0, 1), (0, 1), (3, 0)]
