"""A table for a bursty link tells a fade that it expects from a link that has failed."""

import numpy as np
import pytest

from freshslot import LinkChange, simulate, solve_scenario
from freshslot.links.emulation import Links
from freshslot.runtime.cell import Cell
from freshslot.scenario.forms import with_independent_losses
from tests.support import case

pytestmark = pytest.mark.slow


def with_keys(scenario, **keys):
    return scenario.model_copy(update={"sources": (scenario.sources[0].model_copy(update=keys),)})


def slots_as_failed(scenario, table, slots=30_000):
    cell, links, failed = Cell(scenario, table), Links(scenario), np.zeros(slots, dtype=bool)
    for slot in range(slots):
        cell.settle(links.outcomes(slot, cell.decide()))
        failed[slot] = cell.unmet()[0]
    return failed.sum()


@pytest.mark.parametrize("name", ["burst-slow", "burst-on-off-wide"])
def test_only_a_table_that_does_not_expect_fades_takes_them_for_failures(name):
    scenario = with_keys(case(name), burst_length=60, tolerance=None)
    assert slots_as_failed(scenario, solve_scenario(scenario)) == 0
    assert slots_as_failed(scenario, solve_scenario(with_independent_losses(scenario))) > 100


def test_a_dead_link_is_still_held_to_its_planned_share():
    scenario = case("burst-soft")
    dead = with_keys(scenario, changes=(LinkChange(slot=0, success=0),))
    run = simulate(dead, solve_scenario(scenario), 200_000)
    assert run.unmet == ("s1",)
    assert run.sources[0].energy == pytest.approx(scenario.sources[0].energy_budget, rel=0.03)
