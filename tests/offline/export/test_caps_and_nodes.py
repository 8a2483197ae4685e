"""The parts of the exported C that only caps and bursty links bring in."""

from dataclasses import replace

import pytest

from freshslot.links.automaton import belief_automaton
from freshslot.links.model import link_model
from freshslot.offline.export.c_sources import export_c
from freshslot.table.automata import pack_automata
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


def test_nodes_and_their_stand_ins(tmp_path):
    require_tools(*Host.tools)
    bursty = with_keys("pair", {"burst_length": 4, "good_success": 0.95, "bad_success": 0.3})
    scenario = bursty.scenario
    links = [link_model(scenario, source) for source in scenario.sources]
    automata = pack_automata([belief_automaton(link, scenario.channels, 0.5) for link in links])
    bursty = replace(bursty, automata=automata)
    script = Script(bursty).play_rough(30_000, spells=30)
    assert script.failures_seen
    export_c(bursty, tmp_path, "cell")
    script.check(Host().run(tmp_path, script.orders))
