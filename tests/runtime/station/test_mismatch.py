"""The tests of whether a link still fits the model of its table."""

import numpy as np
import pytest

from freshslot import LinkChange, Scenario, Source, solve_scenario
from freshslot.links.emulation import Links
from freshslot.runtime.cell import Cell
from freshslot.runtime.station.mismatch import LinkMonitor
from freshslot.scenario.forms import with_independent_losses
from freshslot.scenario.model import TraceReplay
from tests.runtime.driving import with_source
from tests.support import case, shared_trace

pytestmark = pytest.mark.slow


def flags_over_time(table, real, slots):
    """[rate, bursts or failure; hundred slots; source]"""
    cell, links, flags = Cell(table.scenario, table), Links(real, seed=1), []
    monitor = LinkMonitor(len(real.sources), table)
    for slot in range(slots):
        cell.settle(links.outcomes(slot, cell.decide()))
        monitor.observe(slot, cell.ledger.owners, cell.ledger.outcomes)
        if slot % 100 == 99:
            monitor.judge()
            flags.append((monitor.wrong_rate, monitor.bursty, cell.unmet()))
    return np.array(flags).swapaxes(0, 1)


@pytest.mark.parametrize("name", ["pair", "burst-soft", "burst-on-off", "burst-slow"])
def test_sound_links_and_expected_fades_are_never_flagged(name):
    assert not flags_over_time(solve_scenario(case(name)), case(name), 50_000).any()


@pytest.mark.parametrize("shift", [-0.3, -0.15, 0.15])
def test_a_changed_link_is_flagged_for_its_rate_alone_until_it_changes_back(shift):
    pair = case("pair")
    success = pair.sources[0].success
    changes = LinkChange(slot=2000, success=success + shift), LinkChange(slot=6000, success=success)
    real = with_source(pair, 0, changes=changes)
    rate, bursts, _ = flags_over_time(solve_scenario(pair), real, 16_000)
    assert (rate[:20].any(), rate[45:60, 0].all(), rate[-1, 0]) == (0, 1, 0)
    assert not rate[:, 1].any()
    assert not bursts.any()


def test_fades_are_flagged_by_a_table_that_planned_for_none_or_for_shorter_ones():
    real = case("burst-on-off")
    shorter = with_source(real, 0, burst_length=real.sources[0].burst_length / 3)
    for planned in (with_independent_losses(real), shorter):
        assert flags_over_time(solve_scenario(planned), real, 20_000)[1, -50:].all()


def test_a_table_for_independent_losses_is_flagged_on_the_saint_eynard_trace():
    limits = {"deadline": 8, "tolerance": 0.02, "energy_budget": 0.4}
    door = Source(name="WYRES_32_SAINTEYNARD_DOOR", success=0.6831, **limits)
    planned = Scenario(channels=1, sources=(door,))
    trace = TraceReplay(file=str(shared_trace("saint-eynard-door.ndjson.gz")))
    real = planned.model_copy(update={"trace": trace})
    rate, bursts, _ = flags_over_time(solve_scenario(planned), real, 2 * 13_786)
    assert rate.any()
    assert bursts[30:].all()
