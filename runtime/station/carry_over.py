"""Carries a cell's state into a changed configuration, matching the sources by name."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from freshslot.arrays import Ints
from freshslot.files.quantities import some
from freshslot.runtime.cell import FIRST_SLOT
from freshslot.runtime.station.cap_windows import carry_windows
from freshslot.runtime.station.configuration import (
    JOURNAL_OFFSETS,
    LIMIT_DIGESTS,
    POLICY_DIGEST,
    QUEUE_RULES,
    Configuration,
)
from freshslot.table import fixed_point as fixed

# Facts about the sources, which hold under any policy and any limits.
_MEASURED = ("ledger.", "links.", FIRST_SLOT, JOURNAL_OFFSETS)
# Facts about the links that only one scheduler keeps. They outlast a change of limits.
_LEARNT = "adaptive.bursts."
_NOT_COPIED = ("clock", "digest.", "plan.", "links.priced", "ledger.caps.", "caps.")
_NEW = -1


def carry_over(
    configuration: Configuration, names: Sequence[str], state: Mapping[str, NDArray[Any]]
) -> bool:
    """Fill in a new configuration from the `state` of one with the sources `names`.

    Every source that stays keeps its age, totals, link estimates and what it has spent under
    its energy cap. Under the same scheduler, or from one fleet table to another, it keeps its
    multipliers too, unless its own limits have changed. Returns whether the policy is the same.

    An array is by source if its first axis has their number, unless `cell_` is in its name.
    """
    cell, digests = configuration.cell, configuration.digests
    rows = rows_by_name(configuration.names, names)
    same_policy = np.array_equal(state.get(POLICY_DIGEST, ()), digests[POLICY_DIGEST])
    unchanged = rows
    if same_policy:
        unchanged = np.where(state[LIMIT_DIGESTS][rows] == digests[LIMIT_DIGESTS], rows, _NEW)
    cell.set_clock(state["clock"])
    cell.begin_anew(rows == _NEW)
    carry_windows(cell.ledger, state, rows)
    arrays = configuration.arrays()
    if not same_policy and QUEUE_RULES in arrays and QUEUE_RULES in state:
        _carry_queues(arrays, state, rows, len(names))
    for name, array in arrays.items():
        measured = name.startswith(_MEASURED)
        if name not in state or name.startswith(_NOT_COPIED) or not (measured or same_policy):
            continue
        old, by_source = state[name], "cell_" not in name
        if by_source and array.shape[:1] == rows.shape and old.shape[:1] == (len(names),):
            if old.shape[1:] == array.shape[1:]:
                _copy_rows(array, old, rows if measured or name.startswith(_LEARNT) else unchanged)
        elif old.shape == array.shape:
            array[...] = old
    return same_policy


def _carry_queues(
    new: Mapping[str, NDArray[Any]], old: Mapping[str, NDArray[Any]], rows: Ints, before: int
) -> None:
    """A new fleet table has the prices of the new cell. Each keeps what running has added to it."""
    stays = np.flatnonzero(rows != _NEW)
    ours = np.concatenate([stays, len(rows) + stays])
    theirs = np.concatenate([rows[stays], before + rows[stays]])
    rules, old_rules = new[QUEUE_RULES][ours], old[QUEUE_RULES][theirs]
    scale = rules[:, fixed.STEP] / np.maximum(old_rules[:, fixed.STEP], 1)
    # A queue's drain over its step is its limit, up to the rounding of both.
    same_limit = np.isclose(rules[:, fixed.DRAIN], scale * old_rules[:, fixed.DRAIN], rtol=1e-3)
    kept = same_limit & (scale > 0) & (old["fleet.queues.rest"][theirs] == 0)
    level = rules[:, fixed.START] + old["fleet.queues.level"][theirs] - old_rules[:, fixed.START]
    level = level.clip(0, rules[:, fixed.CEILING])[kept]
    new["fleet.queues.level"][ours[kept]] = level
    new["fleet.queues.price"][ours[kept]] = fixed.price_at(level)
    new["fleet.queues.debt"][ours[kept]] = (scale * old["fleet.queues.debt"][theirs])[kept]


def describe_change(before: Sequence[str], after: Sequence[str], edited: Sequence[str] = ()) -> str:
    """The end of a log line, naming the sources that have come, gone or changed."""
    added, removed = set(after) - set(before), set(before) - set(after)
    changes = {"added": added, "removed": removed, "changed": set(edited)}
    return "".join(f"; {verb} {some(sorted(names))}" for verb, names in changes.items() if names)


def rows_by_name(names: Sequence[str], earlier: Sequence[str]) -> Ints:
    """The place of each of `names` among the `earlier` ones, or -1."""
    places = {name: place for place, name in enumerate(earlier)}
    return np.array([places.get(name, _NEW) for name in names], dtype=np.int64)


def _copy_rows(array: NDArray[Any], old: NDArray[Any], rows: Ints) -> None:
    # In one pass with no temporary, as a fleet's estimates are megabytes and a slot is waiting.
    starting = array[rows == _NEW]
    np.take(old.astype(array.dtype, copy=False), rows, axis=0, out=array, mode="clip")
    array[rows == _NEW] = starting
