"""Each fault is survived. `AirCell.step` checks throughout that no stale reading counts."""

from itertools import pairwise

import pytest

from freshslot.outcomes import DELIVERED, LOST, NOT_SENT, UNKNOWN
from freshslot.radios import air_packets
from freshslot.radios.air_packets import Kind, Poll
from tests.agents.air.cell import KINDS, AirCell

pytestmark = pytest.mark.parametrize("kind", KINDS)


def is_acknowledgement(cell, packet):
    poll = Poll.decode(packet)
    return poll is not None and poll.offset_ms > cell.plan.timetable.acknowledgement_ms


def gaps(slots):
    return {later - earlier for earlier, later in pairwise(slots)}


def test_with_no_loss_a_radio_is_on_only_in_the_slots_in_which_it_sends(kind):
    cell = AirCell(kind, "abc", channels=3)
    nodes = cell.boot_all()
    cell.run(30)
    cell.air.collisions = 0
    cell.measure(100)
    for node in nodes:
        assert gaps(cell.deliveries[node.name]) == {10}
        assert node.meter.awake_slots == node.meter.sending_slots == 10
        assert node.runner.node.rejected == 0
    assert cell.rejected == cell.air.collisions == 0


def test_a_lost_poll_is_a_charged_loss_and_costs_one_slot(kind):
    cell = AirCell(kind, "a")
    (node,) = cell.boot_all()
    cell.next_delivery("a")
    cell.run(9)
    cell.drops = lambda name, packet: True
    assert cell.step()[:2] == (bytes([LOST]), b"\1")
    cell.drops = lambda name, packet: False
    assert cell.step().outcomes == bytes([DELIVERED])
    assert node.runner.node.acknowledged == 2


def test_after_a_lost_acknowledgement_a_node_learns_its_sleep_from_the_next_poll(kind):
    cell = AirCell(kind, "a")
    (node,) = cell.boot_all()
    cell.drops = lambda name, packet: is_acknowledgement(cell, packet)
    cell.run(30)
    cell.measure(100)
    assert gaps(cell.deliveries["a"]) == {10}
    assert node.meter.awake_slots == 20
    assert node.runner.node.acknowledged >= 12


def test_a_node_that_misses_many_repeats_still_gets_its_long_sleep(kind):
    cell = AirCell(kind, "ab", wait=400)
    node, _ = cell.boot_all()
    cell.drops = lambda name, packet: cell.deliveries["a"] != [] and name == "a"
    cell.next_delivery("a")
    cell.run(6)
    cell.drops = lambda name, packet: False
    cell.measure(300)
    assert 1 <= node.meter.awake_slots <= 4


@pytest.mark.parametrize(
    ("clock", "rate"),
    [("crystal", 0.99986), ("crystal", 1.00014), ("watchdog", 0.85), ("watchdog", 1.15)],
)
def test_a_drifting_clock_misses_no_grant_and_is_learnt(kind, clock, rate):
    cell = AirCell(kind, "ab", channels=2, slot=2.0, wait=30)
    nodes = cell.boot_all(clock=clock, rate=rate)
    cell.run(100)
    cell.measure(300)
    for node in nodes:
        assert gaps(cell.deliveries[node.name]) == {30}
        assert node.meter.awake_slots == 10
        # With its tolerance of 20% unlearnt, a watchdog would listen for 12 s each time.
        assert node.meter.awake_seconds / 10 < 1


def test_a_clock_that_jumps_past_its_wander_is_found_again(kind):
    cell = AirCell(kind, "a", slot=1.0, wait=60)
    (node,) = cell.boot_all(clock="watchdog", rate=0.9)
    cell.run(200)
    node.set_rate(0.86)
    cell.run(200)
    cell.measure(300)
    assert gaps(cell.deliveries["a"]) == {60}


def test_a_sleep_longer_than_one_order_can_say_is_renewed(kind):
    cell = AirCell(kind, "a", slot=3600.0, wait=100)
    (node,) = cell.boot_all()
    cell.next_delivery("a")
    cell.measure(100)
    assert len(cell.deliveries["a"]) == 1
    reach = air_packets.MAX_SLEEP_MS // 3_600_000 + 1
    # A guard of seconds reaches back into the slot before.
    assert 100 // reach <= node.meter.awake_slots <= 2 * (100 // reach + 1)


def test_a_rebooted_node_is_sent_back_to_sleep_and_misses_no_grant(kind):
    cell = AirCell(kind, "a", wait=50)
    cell.boot_all()
    cell.next_delivery("a")
    cell.run(5)
    node = cell.boot_node("a", zero=777.0)
    cell.measure(45)
    assert len(cell.deliveries["a"]) == 1
    assert node.meter.awake_slots <= 6


@pytest.mark.parametrize("end", ["gateway", "daemon", "daemon on another grid"])
def test_nodes_come_back_after_a_restart(kind, end):
    cell = AirCell(kind, "abc", loss=0.1, slot=1.0)
    cell.boot_all()
    cell.run(40)
    if end == "gateway":
        cell.boot_gateway()
    elif end == "daemon":
        cell.slot = 3
    else:
        cell.start += 0.4
        cell.gateway.admit(cell.start)
    cell.run(45)
    cell.measure(50)
    assert all(len(slots) >= 3 for slots in cell.deliveries.values())


def test_a_grant_that_is_delayed_on_its_way_does_not_start_a_new_run(kind):
    cell = AirCell(kind, "a", slot=1.0)
    (node,) = cell.boot_all()
    cell.run(15)
    cell.start += 0.1
    cell.run(2)
    cell.start -= 0.1
    cell.measure(50)
    assert node.meter.awake_slots == len(cell.deliveries["a"]) == 5


def test_a_stalled_daemon_loses_no_node(kind):
    cell = AirCell(kind, "a")
    cell.boot_all()
    cell.next_delivery("a")
    cell.slot, cell.start = cell.slot + 15, cell.start + 15 * cell.plan.slot
    cell.gateway.admit(cell.start)
    assert cell.step([0]).outcomes == bytes([DELIVERED])


def test_with_no_gateway_a_node_listens_little_and_joins_when_one_comes(kind):
    cell = AirCell(kind, "a", slot=10.0)
    node = cell.boot_node("a")
    node.meter.start(0.0, 10.0)
    cell.air.run_until(day := 86_400.0)
    node.meter.power(False, day)
    assert node.meter.awake_seconds / day < 0.002
    cell.start = day
    cell.boot_gateway()
    assert cell.next_delivery("a") * 10.0 < 1100 * cell.plan.join_window


def test_a_late_node_is_not_charged_at_first_and_then_joins(kind):
    cell = AirCell(kind, "ab", channels=2)
    cell.boot_node("a")
    reports = [cell.step([1]) for _ in range(40)]
    assert {report.outcomes for report in reports} == {bytes([UNKNOWN])}
    assert [report.emissions[0] for report in reports] == [0] * 24 + [1] * 16
    cell.boot_node("b")
    assert 1 in [source for _ in range(10) for source in cell.step().joined]
    assert cell.deliveries["b"]


def test_a_live_change_dismisses_one_node_admits_another_and_keeps_the_rest(kind):
    cell = AirCell(kind, "ab", channels=2, slot=1.0)
    leaver, keeper = cell.boot_all()
    newcomer = cell.boot_node("c")
    cell.run(25)
    assert not newcomer.runner.joined
    cell.change({7: "b", 8: "c"})
    cell.measure(100)
    assert not leaver.runner.joined
    assert cell.deliveries["a"] == []
    assert gaps(cell.deliveries["b"]) == {10}
    assert keeper.meter.awake_slots == 10
    assert len(cell.deliveries["c"]) >= 5
    cell.change({0: "a", 7: "b"})
    cell.next_delivery("a")


def test_a_grant_to_a_sleeping_node_says_nothing_of_its_link(kind):
    cell = AirCell(kind, "a")
    cell.boot_all()
    cell.next_delivery("a")
    assert cell.step([0]).outcomes == bytes([UNKNOWN])
    assert cell.next_delivery("a") == 9


def test_a_node_with_no_reading_does_not_reset_its_age(kind):
    cell = AirCell(kind, "a")
    cell.boot_all(sensor=lambda: None)
    cell.run(10)
    assert cell.step()[:3] == (bytes([NOT_SENT]), b"\1", [])


def test_a_nodes_grants_are_lost_one_by_one_as_the_solver_assumes(kind):
    cell = AirCell(kind, "a", channels=3, wait=1)
    cell.boot_all()
    cell.run(2)
    cell.drops = lambda name, packet: packet[0] == Kind.POLL_WITH_MORE
    assert cell.step([0, 0, 0]).outcomes == bytes([LOST, LOST, DELIVERED])
    cell.drops = lambda name, packet: packet[0] == Kind.POLL
    assert cell.step([0, 0, 0]).outcomes == bytes([DELIVERED, DELIVERED, LOST])


@pytest.mark.parametrize("seed", range(2))
def test_faults_at_random_never_stop_a_cell_for_good(kind, seed):
    cell = AirCell(kind, "abcdefg", channels=1 + 5 * seed, loss=0.2, seed=seed, wait=12)
    chance = cell.chance
    for _ in range(25):
        fault = chance.choice(["node", "node", "node", "gateway", "daemon", "replay"])
        if fault == "node":
            rate = chance.uniform(0.85, 1.15)
            cell.boot_node(chance.choice("abcdefg"), "watchdog", rate=rate, zero=1e4 * rate)
        elif fault == "gateway":
            cell.boot_gateway()
        elif fault == "daemon":
            cell.slot = chance.randrange(cell.slot + 1)
        for name, packet in chance.sample(cell.packets, min(5, len(cell.packets))):
            cell.air.heard.append(packet)
            cell.air.nodes[name].hear(packet, cell.air.now)
        cell.run(chance.randrange(20))
    for name in cell.air.nodes:
        cell.next_delivery(name, most=3000)
