import numpy as np
import pytest

from benchmarks.random_cells import random_cell
from freshslot.links.emulation import Links
from freshslot.runtime.cell import Cell
from freshslot.scenario.model import LinkChange, Scenario, Source
from tests.runtime.driving import with_source
from tests.support import case

pytestmark = pytest.mark.slow


def awake_and_sending(scenario, slots):
    """Each source's count of both. Asked before every slot, no stated sleep may be broken."""
    cell, links = Cell(scenario, "adaptive"), Links(scenario)
    sources = range(len(scenario.sources))
    asleep_until, awake, sending = np.zeros((3, len(sources)), dtype=int)
    for slot in range(slots):
        asleep_until = np.maximum(asleep_until, [slot + cell.sleep_slots(each) for each in sources])
        awake += asleep_until <= slot
        owners = cell.decide()
        granted = np.unique(owners[owners >= 0])
        assert (asleep_until[granted] <= slot).all()
        sending[granted] += 1
        cell.settle(links.outcomes(slot, owners))
        if slot % 1000 == 999:
            cell.wake(0)
    return awake, sending


OUTAGE = (LinkChange(slot=1500, success=0.0), LinkChange(slot=3500, success=0.8))


@pytest.mark.parametrize(
    "scenario",
    [
        *map(case, ("four-small", "burst-pair", "overload-pair")),
        with_source(case("pair"), 0, changes=OUTAGE),
        random_cell(22),
    ],
)
def test_a_stated_sleep_is_never_broken(scenario):
    awake, _ = awake_and_sending(scenario, 5000)
    assert awake.min() < 5000


@pytest.mark.parametrize("objective", ["age", "violation", "throughput"])
def test_a_source_on_a_budget_sleeps_nearly_all_of_its_wait(objective):
    link = {"success": 0.8, "energy_budget": 0.02, "deadline": 50}
    sources = tuple(Source(name=name, **link) for name in "abc")
    scenario = Scenario(channels=1, objective=objective, sources=sources)
    awake, sending = awake_and_sending(scenario, 10_000)
    assert (awake <= 2 * sending).all()
