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
    Configuration,
)

# Facts about the sources, which hold under any policy and any limits.
_MEASURED = ("ledger.", "links.", FIRST_SLOT, JOURNAL_OFFSETS)
# Facts about the links that only one scheduler keeps. They outlast a change of limits.
_LEARNT = "adaptive.bursts."
_NOT_COPIED = ("clock", "digest.", "links.priced", "ledger.caps.", "caps.")
_NEW = -1


def carry_over(
    configuration: Configuration, names: Sequence[str], state: Mapping[str, NDArray[Any]]
) -> bool:
    """Fill in a new configuration from the `state` of one with the sources `names`.

    Every source that stays keeps its age, totals, link estimates and what it has spent under
    its energy cap. Under the same policy it keeps its multipliers too, unless its own limits have
    changed. Returns whether the policy is the same.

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
    for name, array in configuration.arrays().items():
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
