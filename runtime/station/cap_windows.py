"""Moves what sources have spent under their energy caps into another cell's windows."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from freshslot.arrays import Ints
from freshslot.runtime.cell import Snapshot
from freshslot.runtime.energy_cap import CAP, COUNT, FIRST_RECORD, SPENT, WINDOW, charge
from freshslot.runtime.ledger import Ledger

_LOG, _WINDOWS, _UNITS = "ledger.caps.log", "caps.windows", "caps.units_per_energy"
_ROUNDING = 1e-6


def cap_scales(ledger: Ledger) -> Snapshot:
    """What it takes to read the ledger's records of spending without its scenario."""
    if not len(ledger.caps.log):
        return {}
    return {_WINDOWS: ledger.caps.plan[:, WINDOW], _UNITS: np.array([_units_per_energy(ledger)])}


def carry_windows(ledger: Ledger, state: Mapping[str, NDArray[Any]], rows: Ints) -> None:
    """`rows` has each source's place in `state`, or -1. The caps and windows may have changed."""
    log = ledger.caps.log
    if not len(log) or _WINDOWS not in state:
        return
    windows, old = ledger.caps.plan[:, WINDOW], state[_LOG][rows]
    counts = old[:, COUNT] * ((rows >= 0) & (windows > 0))
    expiry, units = old[:, FIRST_RECORD::2], old[:, FIRST_RECORD + 1 :: 2]
    live = np.arange(units.shape[1]) < counts[:, None]
    expiry = (expiry + (windows - state[_WINDOWS][rows])[:, None]) * live
    units = np.ceil(units * (_units_per_energy(ledger) / state[_UNITS][0]) - _ROUNDING) * live
    # Records for which there is no room are merged into the last, which then expires with them.
    last = min(units.shape[1], (log.shape[1] - FIRST_RECORD) // 2) - 1
    expiry[:, last], units[:, last] = expiry[:, last:].max(axis=1), units[:, last:].sum(axis=1)
    records = np.stack([expiry, units.astype(np.int64)], axis=2)[:, : last + 1]
    log[:, FIRST_RECORD : FIRST_RECORD + 2 * (last + 1)] = records.reshape(len(log), -1)
    log[:, COUNT], log[:, SPENT] = np.minimum(counts, last + 1), records[:, :, 1].sum(axis=1)


def charge_energy(ledger: Ledger, source: int, slot: int, energy: float) -> None:
    """Count `energy`, up to the whole cap, as spent in `slot` or the last one charged."""
    log, plan = ledger.caps.log[source], ledger.caps.plan[source]
    if log[COUNT]:
        slot = max(slot, log[FIRST_RECORD + 2 * log[COUNT] - 2] - plan[WINDOW])
    units = min(math.ceil(energy * _units_per_energy(ledger) - _ROUNDING), plan[CAP])
    charge(ledger.caps, source, slot, units)


def _units_per_energy(ledger: Ledger) -> float:
    """Costs are rounded up to whole units, so the largest ratio never undercounts."""
    dear = ledger.channel_energy > 0
    return float(max(ledger.caps.channel_cost[dear] / ledger.channel_energy[dear], default=1.0))
