import re

import pytest

from freshslot.errors import InputError
from freshslot.outcomes import NOT_SENT
from freshslot.radios.air_packets import GRANT, Poll
from freshslot.radios.air_plan import AirPlan
from tests.agents.air.cell import KINDS, AirCell, scenario

EUROPE = {"frequencies": [868_100_000], "bandwidth_khz": 125, "power": 13, "duty_cycle": 0.01}
NAMES = [f"n{number}" for number in range(20)]


def refusal(kind, **keys):
    with pytest.raises(InputError) as caught:
        AirPlan(scenario(**keys), kind).check()
    return str(caught.value)


def test_a_cell_that_cannot_fit_is_refused_with_numbers_and_fixes_that_work():
    cell = {"names": NAMES, "budget": 0.01, **EUROPE}
    message = refusal("rylr", slot=1.0, **cell)
    assert "0.2 grants a second" in message
    assert re.search(
        r"for [\d.]+ s an hour \([\d.]+%\), and it may plan for 34.2 s of the 1%", message
    )
    longer, merged = (int(ms) / 1000 for ms in re.findall(r'slot = "(\d+)ms"', message))
    AirPlan(scenario(slot=longer, **cell), "rylr").check()
    refusal("rylr", slot=round(longer - 0.002, 3), **cell)
    channels = int(re.search(r"channels = (\d+)", message)[1])
    cell["budget"] *= merged
    assert f"{merged:.0f} times each energy_budget" in message
    AirPlan(scenario(slot=merged, channels=channels, **cell), "rylr").check()


def test_a_slot_that_is_left_open_has_room_to_acknowledge_at_once():
    plan = AirPlan(scenario(NAMES, **EUROPE), "rylr")
    assert plan.acknowledges_at_once
    assert not AirPlan(plan.scenario, "rylr", plan.slot - 0.002).acknowledges_at_once


@pytest.mark.parametrize("kind", KINDS)
def test_a_short_slot_is_refused_with_one_that_works(kind):
    message = refusal(kind, slot=0.02, channels=2)
    slot = int(re.search(r'set slot = "(\d+)ms"', message)[1]) / 1000
    cell = AirCell(kind, channels=2, slot=slot)
    cell.boot_all()
    cell.next_delivery("b")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"slot": 0.2505}, "whole milliseconds"),
        ({"slot": 7200.0}, "at most an hour"),
        ({"channels": 300}, "at most 256"),
        ({"channels": 100, "spreading_factor": 11}, "allows 65"),
    ],
)
def test_what_the_packets_cannot_express_is_refused(keys, cause):
    assert cause in refusal("rylr", **keys)


def test_where_the_duty_cycle_binds_one_poll_covers_several_grants_and_acknowledges():
    cell = AirCell("rylr", NAMES, loss=0.1, wait=12, channels=6, slot=22.0, **EUROPE)
    assert not cell.plan.acknowledges_at_once
    nodes = cell.boot_all()
    cell.run(100)
    cell.packets.clear()
    before, slots = cell.air.air_seconds, round(3600 / 22)
    cell.measure(slots)
    assert cell.air.air_seconds - before <= 36
    polls = [poll for packet in {p for _, p in cell.packets} if (poll := Poll.decode(packet))]
    assert len({poll.slot for poll in polls}) == len(polls)
    grants = sum(bool(order.value & GRANT) for poll in polls for order in poll.orders)
    assert grants > 1.5 * len(polls)
    for node in nodes:
        assert len(cell.deliveries[node.name]) >= slots // 14
    awake, sending = zip(
        *((n.meter.awake_slots, n.meter.sending_slots) for n in nodes), strict=True
    )
    assert sum(awake) <= 2.5 * sum(sending)


def test_grants_beyond_the_plan_are_not_sent_and_the_limit_holds(caplog):
    cell = AirCell("rylr", "ab", wait=1, budget=0.01, slot=1.0, **EUROPE)
    cell.boot_all()
    outcomes = b"".join(cell.step().outcomes for _ in range(3600 - cell.slot))
    assert 30 < cell.air.air_seconds <= 36
    assert outcomes.count(NOT_SENT) > 2500
    assert "the gateway's duty cycle is used up" in caplog.text


@pytest.mark.slow
def test_a_crowd_that_starts_at_once_joins_within_the_duty_cycle():
    names = [f"n{number}" for number in range(100)]
    cell = AirCell("rylr", names, loss=0.1, wait=200, budget=0.007, channels=4, slot=12.0, **EUROPE)
    cell.boot_all()
    assert cell.air.now < 2 * 3600
    cell.run(300)
    cell.measure(220)
    assert all(cell.deliveries.values())
    assert cell.air.air_seconds < 0.01 * cell.air.now
