"""The daemon's side of a gateway, which hosts every source and tells its nodes when to sleep."""

import queue
import threading
import time

import pytest

from freshslot.agents.roles import Report
from freshslot.agents.session import serve
from freshslot.radios.battery import BatteryModel
from freshslot.runtime.cell import Cell
from freshslot.scenario.file import load_scenario
from tests.live import DELIVERED, GRANT, PATIENCE, WELCOME
from tests.runtime.station.threaded import Threaded, cell
from tests.support import case

pytestmark = pytest.mark.slow

SLEEP = 9


@pytest.fixture(autouse=True)
def sleeps_by_place(monkeypatch):
    monkeypatch.setattr(Cell, "sleep_slots", lambda cell, source: 3 * source)


def test_a_gateway_hears_of_each_sleep_once_and_of_every_change(lab):
    daemon = Threaded(lab)
    gateway = lab.bare_agent(daemon)
    welcome = gateway.hello("whatever", gateway=True)[1]
    assert (welcome["sources"], welcome["names"]) == ([0, 1], ["a", "b"])

    def slot():
        gateway.report(gateway.grant(), DELIVERED)
        return gateway.next(SLEEP, WELCOME)[1:]

    assert [slot() for _ in range(4)] == [[0, [1], [3]], [1, [], []], [2, [], []], [3, [1], [3]]]
    gateway.hello("whatever", gateway=True)
    gateway.send(4, 4, b"\1\1", None, [], {"rejected": 7, "joined": [1, 99]})
    assert gateway.next(SLEEP) == [SLEEP, 4, [1], [2]]
    assert daemon.scrape()["rejected_reports_total", "air"] == 7
    lab.scenario.write_text(cell("b", "c"))
    daemon.station.reload()
    while len(message := slot()) > 1:
        pass
    assert (message[0]["sources"], message[0]["names"]) == ([1, 2], ["b", "c"])
    assert gateway.next(SLEEP)[2:] == [[2], [3]]


def test_on_the_clock_the_slot_is_settled_as_soon_as_the_gateway_has_reported(lab):
    calls, stop = queue.Queue(), threading.Event()

    class Role:
        names = ("a",)

        def check_slot(self, seconds):
            calls.put(seconds)

        def host(self, names):
            calls.put(names)

        def transmit(self, grant, samples):
            deliveries = [(1, grant.slot, b"21.5")]
            return Report(b"\1\1", None, deliveries, taken_at={1: time.time() - 500})

        def acknowledge(self, slot, sleeps):
            calls.put((slot, sleeps))

    daemon = Threaded(lab, lockstep=False, slot=3600, wait=PATIENCE, needs_receiver=True)
    arguments = load_scenario(lab.scenario), Role(), daemon.endpoints["agents"]
    agent = threading.Thread(target=serve, args=arguments, kwargs={"stop": stop})
    agent.start()
    lab.callback(agent.join)
    lab.callback(stop.set)
    assert [calls.get(timeout=PATIENCE) for _ in range(3)] == [3600, {0: "a", 1: "b"}, (0, {1: 3})]
    page = daemon.scrape()
    assert (page["slots_total"], page["deliveries_total", "b"]) == (1, 1)
    assert 500 <= page["data_age_seconds", "b"] < 500 + PATIENCE


def test_a_gateway_gets_a_grant_even_in_an_idle_slot(lab):
    lab.scenario.write_text(cell("a", extra="energy_budget = 0"))
    gateway = lab.bare_agent(Threaded(lab))
    gateway.hello("a", gateway=True)
    assert gateway.next(GRANT)[4:] == [[], []]


def test_the_sleep_that_a_gateway_is_told_of_lengthens_the_battery_s_life(lab):
    lab.scenario = case("garden")
    daemon = Threaded(lab, "round-robin")
    gateway = lab.bare_agent(daemon)
    gateway.hello("soil", gateway=True)
    gateway.serve(DELIVERED, grants=48)
    gateway.grant()
    page = daemon.scrape()
    energies = [page["energy_total", name] / 48 for name in lab.scenario.names]
    # Only the first never sleeps. The others' first sleep begins after slot 0.
    days = BatteryModel(lab.scenario).planned_days(energies, [1, 1 / 48, 1 / 48])
    assert [page["battery_days", name] for name in lab.scenario.names] == pytest.approx(days, 1e-3)
    assert days[1] > 5 * days[0]
