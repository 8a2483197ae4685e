"""Real images in simavr, against the real gateway and daemon, with losses."""

import pytest

from freshslot import solve_scenario
from freshslot.agents.roles import Grant
from freshslot.outcomes import DELIVERED
from freshslot.radios.air_packets import Answer, Join
from freshslot.radios.battery import BatteryModel
from freshslot.radios.reading_age import unpack_age
from tests.agents.firmware.garden import GARDEN, Garden
from tests.agents.firmware.simulated_nodes import FLASH_LIMIT, RAM_LIMIT

pytestmark = pytest.mark.slow

SLOTS = 2700
LIBRARY = "lib/FreshslotNode/src/atmega328p"


@pytest.mark.parametrize(("clock", "most_microamperes"), [("crystal", 20), ("watchdog", 200)])
def test_three_nodes_keep_the_promise_on_microamperes(tmp_path, clock, most_microamperes):
    table = solve_scenario(GARDEN, method="fleet")
    with Garden(tmp_path, clock) as garden:
        summary, results = garden.run(table, SLOTS)
    assert garden.faults() == set()
    total_age = sum(each.age for each in summary.sources)
    assert total_age == pytest.approx(sum(each.age for each in table.promise.sources), rel=0.05)
    assert all(each.energy > 1 / 30 for each in summary.sources), "under a reading a minute"
    for node in results.values():
        assert sum(node.microamperes.values()) < most_microamperes
        assert node.flash <= FLASH_LIMIT
        assert node.ram <= RAM_LIMIT
    if clock == "crystal":
        days = BatteryModel(GARDEN).planned_days([each.energy for each in summary.sources])
        planned = sum(1000 * 2000 / 24 / each for each in days)
        measured = sum(sum(node.microamperes.values()) for node in results.values())
        assert measured < planned, "the battery would not last as long as planned"


class Poller:
    """Grants the one node every slot."""

    def __init__(self, garden):
        self._garden, self._slot = garden, 0
        self.restart()

    def restart(self):
        self._gateway = self._garden.new_gateway()
        self._gateway.host({0: "soil"})

    def next_delivery(self, most=100):
        air, length = self._garden.air, self._garden.plan.slot
        for _ in range(most):
            self._slot += 1
            end = self._slot * length
            report = self._gateway.transmit(Grant(self._slot, end - air.now, [0], [0]))
            self._gateway.acknowledge(self._slot, {})
            self._gateway.admit(end)
            if report.outcomes[0] == DELIVERED:
                return report
        raise AssertionError(f"nothing in {most} slots")


def replace(path, old, new):
    def edit(folder):
        text = (folder / path).read_text()
        assert old in text
        (folder / path).write_text(text.replace(old, new))

    return edit


def test_a_restart_of_either_end_is_survived_and_no_join_is_repeated(tmp_path):
    with Garden(tmp_path, "crystal", nodes=1) as garden:
        poller = Poller(garden)
        for restart in (lambda: None, *[garden.boards["soil"].restart] * 2, poller.restart):
            restart()
            (delivery,) = poller.next_delivery().deliveries
            assert int(delivery.sample) == pytest.approx(3000, abs=10), "the supply in millivolts"
    joins = [Join.decode(packet) for packet in garden.air.sent_up if Join.decode(packet)]
    assert len(set(joins)) == len(joins)
    assert {int.from_bytes(join.nonce[:4]) for join in joins} == {1, 2, 3}


def test_a_slow_sensor_is_read_before_the_poll_and_its_age_is_told(tmp_path):
    slow = replace("node/sensor.c", "_delay_us(400)", "_delay_ms(100)")
    with Garden(tmp_path, "crystal", nodes=1, edit=slow) as garden:
        poller = Poller(garden)
        for _ in range(5):
            poller.next_delivery()
    answers = filter(None, map(Answer.decode, garden.air.sent_up))
    assert all(100 < unpack_age(answer.age_code) < 200 for answer in answers)


@pytest.mark.parametrize(
    ("clock", "file", "old", "new", "fault"),
    [
        ("crystal", "crystal_clock.c", "MODE_PWR_SAVE", "MODE_PWR_DOWN", "nothing can wake"),
        ("crystal", "crystal_clock.c", "SAVE);\n    TCCR2A = 0;", "SAVE);", "TCNT2 was read"),
        ("crystal", "crystal_clock.c", "await_registers();\n    sleep", "sleep", "was ready"),
        ("crystal", "power.h", "mode | _BV(SE)", "mode", "not enabled"),
        ("crystal", "power.h", "sleep_bod_disable();", "", "brown-out"),
        ("watchdog", "power.h", "ADCSRA = 0", "ADCSRA = _BV(ADEN)", "the ADC"),
        ("watchdog", "watchdog_clock.c", "TCCR1B = 0;", "", "left to count"),
    ],
)
def test_the_harness_finds_a_broken_rule_of_sleep(tmp_path, clock, file, old, new, fault):
    with Garden(tmp_path, clock, nodes=1, edit=replace(f"{LIBRARY}/{file}", old, new)) as garden:
        while not garden.faults() and garden.air.now < 3:
            garden.air.receive(0.1)
    assert any(fault in each for each in garden.faults()), garden.faults()
