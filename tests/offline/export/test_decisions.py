"""Exported C makes the decisions that Python makes."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from freshslot.lagrangian.multipliers import MOST_DEBT
from freshslot.offline.export.c_sources import AVR_STACK, export_c
from freshslot.random_words import make_key, slot_word
from freshslot.runtime.schedulers.tables import joint
from freshslot.table import fixed_point as fixed
from freshslot.table.entries import CERTAIN
from tests.offline.export.script import LARGEST, Script
from tests.offline.export.tables import table
from tests.offline.export.targets import Avr, CortexM0, Host
from tests.support import require_tools

MILLION = 1_000_000


def check_on_host(table, script, folder):
    require_tools(*Host.tools)
    export_c(table, folder, "cell")
    script.check(Host().run(folder, script.orders))


@pytest.mark.parametrize(
    ("name", "slots"),
    [
        ("three-large", MILLION),
        ("fleet-20", MILLION),
        ("fleet-mixed", 300_000),
        ("joint-unlike", 50_000),
        ("joint-lone", 5_000),
        ("fleet-wide", 10_000),
        ("fleet-lone", 5_000),
        ("fleet-slow", 100_000),
        ("fleet-bursty", 50_000),
        ("fleet-bursty-unlike", 50_000),
        ("fleet-v1", 50_000),
    ],
)
def test_host_under_sanitizers(name, slots, tmp_path):
    script = Script(table(name), seed=1).play_rough(slots, spells=50)
    assert script.decisions == slots
    assert script.failures_seen
    check_on_host(table(name), script, tmp_path)


def test_prices_at_their_ceilings_and_a_rested_tolerance(tmp_path):
    # From a high start, slack prices fall, so it shows when each is reset or moves again.
    rules = table("fleet-mixed").queues.copy()
    rules[:, fixed.START] = 2 << fixed.LEVEL_BITS
    fleet = replace(table("fleet-mixed"), queues=rules)
    script = Script(fleet)
    queues, sources = script.scheduler.queues, len(fleet.scenario.sources)
    for _ in range(300):
        script.play(20, quality=0.85, most_emissions=255)
        script.skip(LARGEST)
    assert queues.rest.any()
    assert (queues.level == fleet.queues[:, fixed.CEILING])[2 * sources :].any()
    assert (queues.debt == MOST_DEBT).any()
    script.play(int(queues.rest.max()) * fixed.SETTLE_EVERY - 100)
    for _ in range(20):
        script.play(10, quality=0.5)
    assert not queues.rest.any()
    check_on_host(fleet, script, tmp_path)


def test_every_state_at_the_edges_of_its_random_choice(tmp_path):
    # Rows that take no word, one word, and all the words that are left.
    odd = [
        (0, 0, 0),
        (0, 1, 1),
        (1, 1, CERTAIN),
        (2, 0, 7),
        (2, 1, CERTAIN - 7),
        (3, 1, CERTAIN - 1),
    ]
    pair = table("pair")
    pair = replace(pair, mixes=np.vstack([odd, pair.mixes[pair.mixes[:, 0] > 3]]))
    script, cell_ages = Script(pair), [range(1, cap + 1) for cap in pair.max_age]
    for ages, pairs in zip(itertools.product(*cell_ages), pair.policy(), strict=True):
        script.skip(1000)
        for source, age in enumerate(ages):
            script.deliver_late(source, age)
        for edge in (0, *itertools.accumulate(words for _, words in pairs)):
            for word in ((edge - 1) % CERTAIN, edge % CERTAIN):
                joint.decide(script.scheduler, script.cell.ledger, word)
                script.order(b"d", word, answer=script.cell.ledger.owners)
    check_on_host(pair, script, tmp_path)


def test_words_are_those_of_seed_0_and_unknown_sources_are_ignored(tmp_path):
    script = Script(table("pair"))
    for slot in (0, 1, 2, 65_536, LARGEST):
        script.order(b"r", slot, answer=slot_word(make_key(0, "scheduler"), slot))
    script.skip(9)
    for source in (2, LARGEST):
        script.order(b"l", source, 1, answer=False)
        script.order(b"w", source)
    script.play(10)
    check_on_host(table("pair"), script, tmp_path)


@pytest.mark.parametrize(
    ("name", "slots"),
    [("three-large", 6_000), ("joint-unlike", 2_400), ("fleet-20", 1_200), ("fleet-mixed", 1_200)],
)
@pytest.mark.parametrize("target", [Avr(), CortexM0()], ids=["simavr", "cortex-m0"])
def test_microcontrollers(target, name, slots, tmp_path):
    require_tools(*target.tools, *target.simulator)
    if isinstance(target, CortexM0):
        pytest.importorskip("unicorn")
    script = Script(table(name), seed=2).play_rough(slots, spells=6)
    assert script.failures_seen
    export_c(table(name), tmp_path, "cell")
    run = target.run(tmp_path, script.orders, timed=isinstance(target, Avr))
    script.check(run)
    if isinstance(target, Avr):
        assert 0 < max(stack for _, _, stack in run.costs) <= AVR_STACK


@pytest.mark.parametrize(("name", "slots"), [("fleet-slow", 1_500), ("fleet-bursty", 600)])
def test_slow_and_bursty_fleets_run_on_an_atmega328p(name, slots, tmp_path):
    target = Avr("atmega328p")
    require_tools(*target.tools, *target.simulator)
    script = Script(table(name), seed=2).play_rough(slots, spells=6)
    export_c(table(name), tmp_path, "cell")
    run = target.run(tmp_path, script.orders, timed=True)
    script.check(run)
    assert 0 < max(stack for _, _, stack in run.costs) <= AVR_STACK


def test_an_avr_reads_tables_above_64_kb(tmp_path):
    target = Avr("atmega1284p")
    require_tools(*target.tools, *target.simulator)
    filler = tmp_path / "filler.s"
    filler.write_text('.section .progmem.gcc_filler,"a"\n.fill 70000\n')
    script = Script(table("fleet-mixed"), seed=3).play_rough(120, spells=6)
    export_c(table("fleet-mixed"), tmp_path, "cell")
    script.check(target.run(tmp_path, script.orders, filler))
    arrays = [line.split() for line in target.symbols(tmp_path / "driver.elf") if "_data t" in line]
    assert min(int(address, 16) for _, _, address, _ in arrays) > 0xFFFF
