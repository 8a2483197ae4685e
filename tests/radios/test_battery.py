import pytest

from freshslot.radios.battery import BatteryModel, RadioUse
from freshslot.scenario.model import Scenario
from tests.agents.air.cell import KINDS, AirCell


def cell(kind="nrf24", mah=2400, grant_success=1.0, **radio):
    sources = [{"name": "a", "battery_mah": mah, "grant_success": grant_success}, {"name": "b"}]
    return Scenario(channels=1, slot=10.0, sources=sources, radio={"kind": kind, **radio})


@pytest.mark.parametrize(
    ("scenario", "use", "milliamperes"),
    [
        (cell(), RadioUse(0, 0, 0), 0.0009),
        (cell(), RadioUse(0, 1, 0), 13.1),
        (cell(), RadioUse(0, 0.01, 1), 0.006 * 0.4 + 0.004 * 13.1 + 0.99 * 0.0009),
        (cell("xbee"), RadioUse(0.1, 0.2, 0), 4.5 + 10 + 0.007),
        (cell("rylr"), RadioUse(0.01, 0.99, 0), 1.447 + 0.99 * 17.5),
        (cell("rylr", power=12), RadioUse(1, 0, 0), 111),
        (cell("rylr", preamble=4), RadioUse(1, 0, 0), 43),
    ],
)
def test_each_state_draws_its_data_sheet_current(scenario, use, milliamperes):
    days = BatteryModel(scenario).days(scenario.sources[0], use)
    assert days == pytest.approx(100 / milliamperes)


def test_more_grants_lost_polls_and_sleepless_policies_each_shorten_a_life():
    model = BatteryModel(cell())
    usual, without_battery = model.planned_days([0.1, 0.1])
    assert without_battery is None
    assert "data sheet" in model.note
    assert model.planned_days([0.2, 0.1])[0] < usual
    assert model.planned_days([0.1, 0.1], [1.0, 1.0])[0] < usual / 2
    assert BatteryModel(cell(grant_success=0.8)).planned_days([0.1, 0.1])[0] < usual


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [(cell("emulated"), "without a radio"), (cell(power=3), "radio.power"), (cell("x"), "'x'")],
)
def test_a_battery_that_gets_no_figure_gets_a_reason(scenario, reason):
    model = BatteryModel(scenario)
    assert model.planned_days([0.1, 0.1]) == [None, None]
    assert reason in model.note


def test_nothing_is_said_without_a_battery():
    assert BatteryModel(cell("x", mah=None)).note is None


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("wait", "loss", "keys"), [(30, 0.1, {"slot": 2.0}), (10, 0.0, {}), (15, 0.2, {"channels": 3})]
)
def test_the_plan_is_near_what_a_nodes_meter_gives(kind, wait, loss, keys):
    running = AirCell(kind, wait=wait, **keys)
    node, _ = running.boot_all()
    running.loss = loss
    slots = 100 * wait
    running.measure(slots)
    figures = node.meter.figures(slots)
    scenario = running.plan.scenario
    source = scenario.sources[0].model_copy(update={"battery_mah": 1000, "grant_success": 1 - loss})
    model = BatteryModel(scenario.model_copy(update={"sources": (source,)}), kind)
    (planned,) = model.planned_days([figures.sending_share / (1 - loss)])
    assert 0.75 < planned / model.days(source, figures.use) < 1.1
