"""lyapunov, the baselines and users' own schedulers."""

from itertools import product

import numpy as np
import pytest

from freshslot.errors import FreshslotError, InputError
from freshslot.links.emulation import Links
from freshslot.runtime.cell import Cell
from freshslot.runtime.policies import resolve_policy
from freshslot.runtime.schedulers.base import Scheduler
from freshslot.runtime.schedulers.cyclic import cycle_violation_rates
from freshslot.runtime.simulator.run import simulate
from freshslot.scenario.model import Scenario, Source
from tests.runtime.driving import drive
from tests.support import case


def plain(count, channels, **link):
    return Scenario(
        channels=channels, sources=tuple(Source(name=f"s{i}", **link) for i in range(count))
    )


def test_lyapunov_minimises_drift_plus_penalty_over_every_grant():
    scenario, weight = case("three-small"), 2.0
    cell, links = Cell(scenario, resolve_policy("lyapunov", weight)), Links(scenario)
    budget, deadline, tolerance, share = (
        np.array([getattr(source, key) for source in scenario.sources])
        for key in ("energy_budget", "deadline", "tolerance", "weight")
    )
    grants = np.array([g for g in product(range(4), repeat=3) if sum(g) <= scenario.channels])
    energy_queue, violation_queue = np.zeros((2, 3))
    for slot in range(1500):
        ages, miss = cell.ledger.ages, (1 - cell.link_success()) ** grants
        late = miss * (ages + 1 > deadline)
        drift = energy_queue * grants + late * (violation_queue + 0.5 - tolerance)
        scores = (drift + weight * share * (1 + miss * ages)).sum(axis=1)
        owners = cell.decide()
        granted = np.bincount(owners[owners >= 0], minlength=3)
        assert scores[(grants == granted).all(axis=1)] == pytest.approx(scores.min())
        cell.settle(links.outcomes(slot, owners))
        energy_queue = np.maximum(energy_queue + granted - budget, 0)
        violation_queue = np.maximum(violation_queue + (ages > deadline) - tolerance, 0)


def test_lyapunov_keeps_budgets_but_not_a_deadline_that_needs_looking_ahead():
    [source] = simulate(case("single-lookahead"), "lyapunov", 300_000).sources
    assert source.energy <= 1.005 * case("single-lookahead").sources[0].energy_budget
    assert source.violation_rate == pytest.approx(0.051, abs=0.004)
    _, second = simulate(case("pair-lookahead"), "lyapunov", 300_000).sources
    assert second.violation_rate == pytest.approx(0.012, abs=0.001)


def test_round_robin_takes_turns_whatever_is_lost():
    owners = drive(Cell(plain(5, 2, success=0.5), "round-robin"), 50)
    assert [set(row) for row in owners] == [{2 * t % 5, (2 * t + 1) % 5} for t in range(50)]


def test_max_age_serves_the_oldest():
    cell = Cell(plain(4, 2, success=0.5), "max-age")
    cell.ledger.ages[:] = [3, 9, 2, 5]
    assert set(cell.decide()) == {1, 3}


def test_whittle_weighs_age_by_weight_and_gives_one_channel_each():
    sources = (Source(name="a"), Source(name="b", weight=10), Source(name="c"))
    cell = Cell(Scenario(channels=2, sources=sources), "whittle")
    cell.ledger.ages[:] = [4, 2, 5]
    assert set(cell.decide()) == {1, 2}
    assert sorted(Cell(plain(1, 3), "whittle").decide()) == [-1, -1, 0]


@pytest.mark.parametrize("policy", ["round-robin", "max-age", "whittle", "cyclic"])
def test_baselines_keep_energy_budgets(policy):
    run = simulate(plain(2, 2, success=0.6, energy_budget=0.3), policy, 20_000)
    assert [source.energy for source in run.sources] == pytest.approx([0.3, 0.3], abs=0.001)


@pytest.mark.parametrize("name", ["pair", "fleet-20"])
def test_a_cycle_does_what_its_exact_evaluation_says(name):
    run = simulate(case(name), "cyclic", 300_000)
    for source, rate in zip(run.sources, cycle_violation_rates(case(name)), strict=True):
        assert source.violation_rate == pytest.approx(rate, abs=5 * source.violation_error)


def test_a_cycle_is_blind_to_outcomes():
    runs = [drive(Cell(case("pair"), "cyclic"), 200, seed) for seed in (1, 2)]
    assert (runs[0] == runs[1]).all()


class Oldest(Scheduler):
    def __init__(self, scenario):
        self.channels, self.seen = scenario.channels, 0

    def decide(self, slot, ages):
        assert slot == self.seen
        return [int(ages.argmax())] * self.channels

    def observe(self, slot, ages, owners, outcomes):
        self.seen += 1


@pytest.mark.parametrize("policy", [Oldest, f"{__name__}:Oldest"])
def test_a_users_scheduler_runs(policy):
    run = simulate(plain(3, 1, success=1.0), policy, 3000, warmup=3)
    assert [source.age for source in run.sources] == [2, 2, 2]


@pytest.mark.parametrize("answer", [[0, 1], [3], [-2], [0.5], None])
def test_a_users_impossible_grant_is_named(answer):
    class Broken(Oldest):
        def decide(self, slot, ages):
            return answer

    with pytest.raises(FreshslotError, match=r"Broken\.decide returned .* in slot 0"):
        simulate(plain(3, 1, success=1.0), Broken, 5)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("adaptiv", "did you mean adaptive"),
        ("absent.fst", "neither a scheduler nor an existing file"),
        ("absent_module:Thing", "cannot be imported"),
        ("math:pi", "not a Scheduler"),
        ("builtins:repr", "not a Scheduler"),
    ],
)
def test_an_unknown_policy_is_explained(policy, message):
    with pytest.raises(InputError, match=message):
        Cell(plain(1, 1), policy)


def test_one_small_budget_does_not_slow_the_others_cycle():
    link = {"success": 0.8, "deadline": 4, "tolerance": 0.05}
    sources = (Source(name="a", **link), Source(name="b", energy_budget=0.02, **link))
    run = simulate(Scenario(channels=1, sources=sources), "cyclic", 100_000)
    assert run.sources[0].violation_rate <= 0.05
    assert run.sources[1].energy == pytest.approx(0.02, abs=0.001)
    assert run.unmet == ("b",)
