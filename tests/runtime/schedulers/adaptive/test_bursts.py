import json

import pytest

from benchmarks.scenarios import CASES, worst_use
from freshslot.runtime.cell import Cell
from freshslot.runtime.schedulers.adaptive.bursts import BAD, GOOD, SHARE, mean_fade
from freshslot.runtime.simulator.run import simulate
from freshslot.scenario.model import Scenario, Source
from tests.runtime.driving import drive
from tests.support import case

pytestmark = pytest.mark.slow

BOUNDS = json.loads((CASES / "bounds.json").read_text())["cases"]


@pytest.mark.parametrize("name", [name for name in BOUNDS if name.startswith("burst")])
def test_it_keeps_the_limits_near_the_bound_on_bursty_links(name):
    scenario = case(name)
    run = simulate(scenario, "adaptive", 200_000 if "fleet" in name else 1_000_000)
    violations, energy = worst_use(scenario, run)
    assert run.objective <= 1.03 * BOUNDS[name]["lower_bound"]
    assert violations <= 1.05
    assert energy <= 1.005
    assert run.unmet == ()


def test_it_learns_which_links_are_bursty_and_how():
    fading = {"burst_length": 20, "good_success": 0.9, "bad_success": 0.25}
    sources = (
        Source(name="fading", success=0.75, energy_budget=0.6, **fading),
        *(Source(name=f"steady {each}", success=each, energy_budget=0.6) for each in (0.3, 0.9)),
    )
    cell = Cell(Scenario(channels=3, sources=sources), "adaptive")
    drive(cell, 30_000)
    state = cell.snapshot()
    chain = state["adaptive.bursts.chain"][0]
    assert state["adaptive.bursts.bursty"].tolist() == [True, False, False]
    assert chain[[GOOD, BAD, SHARE]] == pytest.approx([0.9, 0.25, 0.15 / 0.65], abs=0.08)
    assert mean_fade(chain) == pytest.approx(20, rel=0.4)


@pytest.mark.parametrize("seed", [0, 13])
def test_a_slow_source_waits_out_a_fade(seed):
    """Retrying at once would spend its budget in the fades, and lose 3 transmissions in 4."""
    link = {"success": 0.7, "energy_budget": 0.002, "burst_length": 30}
    sources = tuple(Source(name=f"s{index}", **link) for index in range(4))
    run = simulate(Scenario(channels=2, sources=sources), "adaptive", 1_000_000, seed)
    assert run.objective <= 1.1 * 4 / (2 * 0.7 * 0.002)
