"""Checks that a table is whole, and that it fits a scenario.

Compiled kernels do not check their indices, so every shape and index is checked here.
"""

import math

import numpy as np

from freshslot.arrays import Ints
from freshslot.errors import InputError
from freshslot.scenario.model import Scenario
from freshslot.table import fixed_point as fixed
from freshslot.table.model import CERTAIN, NOBODY, PROBABILITY_BITS, FleetTable, JointTable, Table


def check_table(table: Table) -> None:
    """Raises ValueError if the table's parts do not agree with each other."""
    if [source.name for source in table.promise.sources] != table.scenario.names:
        raise ValueError("its promise is for other sources")
    if isinstance(table, JointTable):
        _check_joint(table)
    else:
        _check_fleet(table)


def check_table_fits(table: Table, scenario: Scenario, label: str = "the table") -> None:
    """Raises InputError if the table was solved for other sources or channels."""
    solved = table.scenario
    if solved.channels != scenario.channels:
        difference = f"channels = {solved.channels}, not {scenario.channels}"
    elif len(solved.sources) != len(scenario.sources):
        difference = f"{len(solved.sources)} sources, not {len(scenario.sources)}"
    elif solved.names != scenario.names:
        pairs = zip(solved.names, scenario.names, strict=True)
        theirs, ours = next(pair for pair in pairs if pair[0] != pair[1])
        difference = f"sources with {theirs!r} in the place of {ours!r}"
    else:
        return
    raise InputError(
        f"{scenario.label}: {label} was solved for {difference}; solve this scenario for a new one"
    )


def _check_joint(table: JointTable) -> None:
    sources, actions = len(table.scenario.sources), len(table.owners)
    _expect("max_age", np.array(table.max_age), (sources,), 1, 2**31)
    states = math.prod(table.max_age)
    _expect("owners", table.owners, (actions, table.scenario.channels), NOBODY, sources - 1)
    _expect("choice", table.choice, (states,), 0, actions - 1)
    _expect("mixes", table.mixes, (len(table.mixes), 3), 0, CERTAIN)
    state, action, probability = table.mixes.T
    _expect("mixes", state, state.shape, 0, states - 1)
    _expect("mixes", action, action.shape, 0, actions - 1)
    if (np.diff(state) < 0).any() or (np.bincount(state, probability) > CERTAIN).any():
        raise ValueError("mixes is out of order or adds up to more than 1")


def _check_fleet(table: FleetTable) -> None:
    scenario, one = table.scenario, 2**PROBABILITY_BITS
    sources, channels, extra = len(scenario.sources), scenario.channels, len(scenario.constraints)
    ages, most = len(table.values), fixed.LARGEST_ENTRY
    _expect("first_value", table.first_value, (sources + 1,), 0, ages)
    _expect("first_value", np.diff(table.first_value), (sources,), 1, ages)
    _expect("values", table.values, (ages,), -most, most)
    _expect("urgency", table.urgency, (1 + extra, ages), -most, most)
    _expect("usage", table.usage, (extra, ages), -most, most)
    _expect("slope", table.slope, (sources,), 0, most)
    _expect("energy_unit", table.energy_unit, (sources,), 1, most)
    _expect("success", table.success, (sources, 1 if scenario.channels_alike else channels), 0, one)
    _expect("energy", table.energy, (channels,), 0, one)
    _expect("channel_prices", table.channel_prices, (channels,), 0, most)
    _expect("queues", table.queues, (2 * sources + extra, fixed.QUEUE_COLUMNS), -(2**62), 2**62)
    _expect("queues", table.queues[:, fixed.REPAY_SHIFT], (len(table.queues),), 0, 62)


def _expect(name: str, array: Ints, shape: tuple[int, ...], least: int, most: int) -> None:
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}, not {shape}")
    if array.size and not least <= array.min() <= array.max() <= most:
        raise ValueError(f"{name} has a value outside {least} to {most}")
