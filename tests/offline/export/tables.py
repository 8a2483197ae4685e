"""Solved tables that between them use every part of the exported C."""

import functools

from freshslot.offline.exact.solve import solve
from freshslot.offline.fleet.solve import plan_fleet
from freshslot.scenario.model import AgeCost, Constraint, Scenario, Source
from freshslot.table.file import load_table
from tests.support import ROOT, case


def _unlike():
    sources = (
        Source(name="a", success=(0.6, 0.9, 0.3), energy_budget=0.9, deadline=4, tolerance=0.03),
        Source(name="b", success=(0.8, 0.5, 0.0), energy_budget=0.7, max_age=9),
    )
    return Scenario(channels=3, channel_energy=(1, 1.5, 0.4), sources=sources)


def _mixed_fleet():
    """Unlike channels and a like pair, two constraints, twins, and sources with few limits."""
    twin = {"success": (0.7, 0.9, 0.4, 0.7), "energy_budget": 0.3, "deadline": 7, "tolerance": 0.05}
    sources = (
        Source(name="twin-1", **twin),
        Source(name="twin-2", **twin),
        Source(name="free", success=(0.5, 0.3, 0.8, 0.5), weight=3),
        Source(name="perfect", success=1.0, energy_budget=0.2, deadline=9),
        Source(name="tight", success=(0.9, 0.6, 0.0, 0.9), deadline=3, tolerance=0.02),
        Source(name="idle", success=0.6, energy_budget=0.15, weight=0),
        Source(name="slow", success=(0.2, 0.4, 0.3, 0.2), energy_budget=0.5),
    )
    # The second cost falls with age, so its price lowers the value of a delivery.
    dip = AgeCost(values=(2, 0.5, 0, 0, 1))
    constraints = (
        Constraint(name="square", cost=AgeCost(power=2), limit=60, sources=("twin-1", "slow")),
        Constraint(name="dip", cost=dip, limit=1.0, sources=("free",)),
    )
    return Scenario(
        channels=4, channel_energy=(1, 1.5, 0.4, 1), sources=sources, constraints=constraints
    )


def _wide_fleet():
    """Too many sources for a byte, too much energy for 32 bits, and two that never deliver."""
    sources = [
        Source(name=f"s{index}", success=0.5 + index % 4 / 8, energy_budget=0.3)
        for index in range(170)
    ]
    sources += [Source(name="mute", success=0), Source(name="off", success=0.9, energy_budget=0)]
    return Scenario(channels=40, sources=tuple(sources))


def _slow_fleet():
    """Thirty sources that wait hundreds of slots, each with its own limits."""
    sources = tuple(
        Source(
            name=f"s{index}",
            success=0.5 + index / 64,
            energy_budget=0.02 / (1 + index),
            deadline=150 * (1 + index),
            tolerance=0.05,
            weight=1 + index % 7,
        )
        for index in range(30)
    )
    return Scenario(channels=2, sources=sources)


def _bursty_fleet(success):
    """Bursty links beside a steady one, a cap, and a source that can never deliver."""
    fade = {"success": success, "burst_length": 12, "good_success": 0.95, "bad_success": 0.2}
    sources = (
        Source(name="due", energy_budget=0.9, deadline=6, tolerance=0.01, **fade),
        Source(name="capped", energy_cap=5, energy_window=12, **fade),
        Source(name="off", energy_budget=0, **fade),
        Source(name="backs-off", energy_budget=0.01, **fade),
        Source(name="steady", success=0.8, energy_budget=0.3),
    )
    return Scenario(channels=5, sources=sources)


def _lone():
    return Scenario(channels=1, sources=(Source(name="only", success=1.0),))


def _slow():
    source = Source(name="slow", success=0.6, energy_budget=0.002, deadline=1200, tolerance=0.01)
    return Scenario(channels=2, sources=(source,))


def _burst_and_steady():
    sources = (
        Source(name="steady", success=(0.6, 0.9), energy_budget=0.4),
        Source(name="a", success=(0.8, 0.6), energy_budget=0.5, burst_length=4, bad_success=0.2),
    )
    return Scenario(channels=2, sources=sources)


_BUILDERS = {
    "three-large": lambda: solve(case("three-large")),
    "pair": lambda: solve(case("pair")),
    "joint-unlike": lambda: solve(_unlike()),
    "joint-slow": lambda: solve(_slow()),
    "burst-soft": lambda: solve(case("burst-soft")),
    "burst-and-steady": lambda: solve(_burst_and_steady()),
    "joint-lone": lambda: solve(_lone()),
    "fleet-20": lambda: plan_fleet(case("fleet-20")),
    "fleet-80": lambda: plan_fleet(case("fleet-80")),
    "fleet-1000": lambda: plan_fleet(case("fleet-1000")),
    "fleet-mixed": lambda: plan_fleet(_mixed_fleet()),
    "fleet-wide": lambda: plan_fleet(_wide_fleet()),
    "fleet-slow": lambda: plan_fleet(_slow_fleet()),
    "fleet-bursty": lambda: plan_fleet(_bursty_fleet(0.7)),
    "fleet-bursty-unlike": lambda: plan_fleet(_bursty_fleet((0.7, 0.8, 0.7, 0.6, 0.8))),
    "fleet-v1": lambda: load_table(ROOT / "tests" / "table" / "fleet-v1.fst"),
    "fleet-lone": lambda: plan_fleet(_lone()),
}


@functools.cache
def table(name):
    return _BUILDERS[name]()
