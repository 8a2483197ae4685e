import json
import os
import subprocess
import sys

import numpy as np
import pytest

from freshslot.errors import InputError
from freshslot.outcomes import DELIVERED, LOST, NOT_SENT, UNKNOWN
from freshslot.runtime.cell import Cell
from freshslot.runtime.policies import NAMES
from freshslot.runtime.simulator.run import simulate
from freshslot.scenario.model import Scenario, Source
from tests.runtime.driving import drive
from tests.support import ROOT, case

RUNS = [
    *(("pair", name) for name in NAMES),
    ("pair", str(ROOT / "tests/table/joint-v1.fst")),
    ("fleet-20", str(ROOT / "tests/table/fleet-v1.fst")),
]
each_policy = pytest.mark.parametrize(("name", "policy"), RUNS, ids=[*NAMES, "joint", "fleet"])


def lone_cell():
    source = Source(name="a", deadline=3)
    return Cell(Scenario(channels=1, sources=(source,), channel_energy=(2.0,)), "round-robin")


def settle(cell, *outcomes):
    for outcome in outcomes:
        assert cell.decide().tolist() == [0]
        cell.settle(np.array([outcome]))


def test_figures_by_hand():
    cell = lone_cell()
    settle(cell, LOST, UNKNOWN, NOT_SENT, LOST, DELIVERED)
    [figures] = cell.figures()
    assert (figures.age, figures.violation_rate) == ((2 + 3 + 4 + 5 + 1) / 5, 2 / 5)
    assert figures.energy == 2.0 * 4 / 5


def test_an_unknown_outcome_teaches_nothing():
    cell = lone_cell()
    settle(cell, DELIVERED, DELIVERED)
    before = cell.link_success().copy()
    settle(cell, UNKNOWN, NOT_SENT)
    assert cell.link_success() == before
    settle(cell, LOST)
    assert cell.link_success() < before


def test_skipped_slots_count_like_idle_ones():
    skipped, idle = lone_cell(), lone_cell()
    skipped.skip(7)
    settle(idle, *[NOT_SENT] * 7)
    assert skipped.figures() == idle.figures()
    assert (skipped.ledger.ages[0], skipped.missed_slots) == (8, 7)


def test_a_very_long_outage_does_not_overflow():
    cell = lone_cell()
    cell.skip(10**11)
    assert cell.ledger.ages[0] == 10**11 + 1
    assert cell.ledger.age_total[0] > 10**18


def test_a_late_delivery_counts_from_its_sample_and_only_once():
    cell = lone_cell()
    settle(cell, *[UNKNOWN] * 6)
    assert [cell.deliver_late(0, slot) for slot in (3, 3, 2, 6)] == [True, False, False, False]
    assert cell.ledger.ages[0] == 3


@each_policy
def test_the_cell_and_the_simulator_agree_exactly(name, policy):
    cell = Cell(case(name), policy, seed=3)
    cell.warm_up()
    drive(cell, 1500, seed=3)
    simulated = simulate(case(name), policy, 1500, seed=3).sources
    assert [(s.age, s.violation_rate, s.energy) for s in cell.figures()] == [
        (s.age, s.violation_rate, s.energy) for s in simulated
    ]


@each_policy
def test_a_restored_cell_goes_on_identically(name, policy):
    first, second = Cell(case(name), policy, seed=3), Cell(case(name), policy, seed=4)
    drive(first, 700)
    second.restore(first.snapshot())
    assert (drive(first, 700) == drive(second, 700)).all()


def test_a_snapshot_of_other_sources_is_refused_and_changes_nothing():
    cell = Cell(case("three-small"), "max-age")
    drive(cell, 10)
    before = cell.figures()
    with pytest.raises(InputError, match="does not fit"):
        cell.restore(Cell(case("pair"), "max-age").snapshot())
    assert cell.figures() == before


def test_a_table_for_other_sources_is_refused():
    with pytest.raises(InputError, match="was solved for"):
        Cell(case("three-small"), ROOT / "tests/table/joint-v1.fst")


def test_uncompiled_kernels_make_the_same_decisions():
    script = (
        "from tests.runtime.test_cell import *\n"
        "print(json.dumps([drive(Cell(case(n), p), 400).tolist() for n, p in RUNS]))"
    )
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-W", "error", "-c", script]
    printed = subprocess.check_output(command, cwd=ROOT, env=environment)
    assert json.loads(printed) == [drive(Cell(case(n), p), 400).tolist() for n, p in RUNS]
