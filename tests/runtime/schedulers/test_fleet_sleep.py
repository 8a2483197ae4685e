"""A fleet table grants nothing to a source that it has told to sleep."""

import numpy as np
import pytest

from freshslot.offline.fleet.queues import with_reserve
from freshslot.offline.fleet.solve import plan_fleet
from freshslot.outcomes import DELIVERED, LOST
from freshslot.runtime.cell import Cell
from freshslot.scenario.model import AgeCost, Constraint, Scenario, Source
from tests.offline.export.tables import table

pytestmark = pytest.mark.slow

FADES = {"burst_length": 10, "good_success": 0.95, "bad_success": 0.2}


def frugal(budget, objective="age", **keys):
    sources = tuple(
        Source(name=f"s{index}", success=0.6 + index / 10, energy_budget=budget, **keys)
        for index in range(3)
    )
    return Scenario(channels=2, objective=objective, sources=sources)


def sleep_and_waits(solved, slots, quality=1.0, asked=0.01):
    """After each delivery, the slots of sleep stated and the slots until the next grant.

    Sleep is also asked for at random times, and every answer must be honoured.
    """
    scenario, rng = solved.scenario, np.random.default_rng(1)
    cell, count = Cell(scenario, solved), len(scenario.sources)
    success = np.array([scenario.success_by_channel(each) for each in scenario.sources]) * quality
    awake_from, pending, pairs = np.zeros(count, dtype=int), {}, []
    for slot in range(slots):
        owners = cell.decide().copy()
        for source in set(owners[owners >= 0].tolist()):
            assert slot >= awake_from[source]
            if source in pending:
                sleep, since = pending.pop(source)
                pairs.append((sleep, slot - since))
        arrived = rng.random(len(owners)) < success[owners, range(len(owners))]
        cell.settle(np.where(arrived, DELIVERED, LOST))
        fresh = cell.ledger.ages == 1
        for source in np.flatnonzero(fresh | (rng.random(count) < asked)).tolist():
            sleep = cell.sleep_slots(source)
            awake_from[source] = max(awake_from[source], slot + 1 + sleep)
            if fresh[source]:
                pending[source] = sleep, slot + 1
    return np.transpose(pairs)


@pytest.mark.parametrize(
    "scenario",
    [
        frugal(0.08, deadline=30, tolerance=0.01),
        frugal(0.08, **FADES),
        frugal(0.004, deadline=900, tolerance=0.05),
        frugal(0.01, "violation", deadline=120),
        frugal(0.02, "throughput"),
    ],
)
def test_an_energy_limited_source_sleeps_for_nearly_its_whole_wait(scenario):
    slots = int(60 / scenario.sources[0].energy_budget)
    solved = plan_fleet(scenario)
    # So short a run would be spent on saving the reserve.
    sleep, wait = sleep_and_waits(with_reserve(solved, 0 * solved.reserves()), slots)
    assert len(wait) > 100
    # Prices move in steps, so the end of a wait that is set by a falling price is a little vague.
    assert (wait - sleep).mean() < 1 + 0.015 * wait.mean()


def test_sleep_is_honoured_while_prices_run_away_and_are_given_up():
    limit = Constraint(name="square", cost=AgeCost(power=2), limit=450)
    scenario = frugal(0.08, deadline=26, tolerance=0.001)
    solved = plan_fleet(scenario.model_copy(update={"constraints": (limit,)}))
    sleep, _ = sleep_and_waits(solved, 8000, quality=0.8, asked=0.05)
    assert sleep.any()


@pytest.mark.parametrize("name", ["fleet-mixed", "fleet-bursty", "fleet-v1"])
def test_sleep_is_honoured_by_every_kind_of_fleet_table(name):
    sleep_and_waits(table(name), 1000, quality=0.85, asked=0.1)
