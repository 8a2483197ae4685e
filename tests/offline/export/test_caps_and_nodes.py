"""The parts of the exported C that only caps and bursty links bring in."""

from dataclasses import replace

import pytest

from freshslot.offline.export.c_sources import export_c
from tests.offline.export.script import Script
from tests.offline.export.tables import table
from tests.offline.export.targets import Avr, Host
from tests.support import require_tools

pytestmark = pytest.mark.slow


def with_keys(name, *keys):
    """The table as solved, for a scenario whose first sources have gained these keys."""
    solved = table(name)
    sources = list(solved.scenario.sources)
    for index, update in enumerate(keys):
        sources[index] = sources[index].model_copy(update=update)
    return replace(solved, scenario=solved.scenario.model_copy(update={"sources": tuple(sources)}))


def capped(name):
    return with_keys(
        name, {"energy_cap": 3, "energy_window": 9}, {"energy_cap": 90.5, "energy_window": 400}
    )


@pytest.mark.parametrize(
    ("name", "target", "slots"),
    [("joint-unlike", Host(), 30_000), ("fleet-mixed", Host(), 30_000), ("pair", Avr(), 1_800)],
)
def test_caps(name, target, slots, tmp_path):
    require_tools(*target.tools, *getattr(target, "simulator", ()))
    script = Script(capped(name)).play_rough(slots, spells=12)
    uncapped = Script(table(name)).play_rough(slots, spells=12)
    assert script.cell.ledger.grants[0] < 0.95 * uncapped.cell.ledger.grants[0]
    export_c(capped(name), tmp_path, "cell")
    script.check(target.run(tmp_path, script.orders))


@pytest.mark.parametrize(
    ("name", "target", "slots"),
    [
        ("burst-and-steady", Host(), 30_000),
        ("burst-soft", Host(), 30_000),
        ("burst-soft", Avr(), 1_800),
    ],
)
def test_nodes_and_their_stand_ins(name, target, slots, tmp_path):
    require_tools(*target.tools, *getattr(target, "simulator", ()))
    script = Script(table(name)).play_rough(slots, spells=slots // 1000 + 3)
    assert script.failures_seen or slots < 30_000
    export_c(table(name), tmp_path, "cell")
    script.check(target.run(tmp_path, script.orders))


def test_a_slow_source_needs_no_entry_for_each_age(tmp_path):
    require_tools(*Host.tools)
    slow = table("joint-slow")
    assert slow.max_age[0] > 1200
    assert export_c(slow, tmp_path, "cell").table_bytes < 200
    script = Script(slow).play_rough(100_000, spells=10)
    assert script.cell.ledger.grants[0] > 100
    script.check(Host().run(tmp_path, script.orders))
