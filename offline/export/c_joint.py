"""A joint table in C: a decision diagram over ages and nodes, with equal subtrees stored once."""

import numpy as np

from freshslot.arrays import Ints
from freshslot.offline.export.c_layout import INDEX, UINT32, Array, Layout, source_type
from freshslot.table.entries import CERTAIN
from freshslot.table.joint import JointTable

_Row = tuple[int, int, int]
"""A step of a random choice: the last word that takes the action, the action, the leaf if not."""

_RUN_SEARCH_BYTES = 64


def joint_layout(table: JointTable) -> Layout:
    leaves, rows = _leaves(table)
    by_age, by_run = _by_age(table, leaves), _by_run(table, leaves)
    # Searching for an age's run takes time, so it has to save much of the space.
    uses_runs = 2 * _size(by_run) + _RUN_SEARCH_BYTES < _size(by_age)
    arrays = by_run if uses_runs else by_age
    arrays.append(Array("action_owner", source_type(len(table.max_age)), table.owners))
    if rows:
        up_to, action, otherwise = np.array(rows).T
        arrays += [
            Array("mix_up_to", UINT32, up_to),
            Array("mix_action", INDEX, action),
            Array("mix_otherwise", INDEX, otherwise),
        ]
    constants = {"ACTIONS": len(table.owners), "MIX_ROWS": len(rows), "AGE_RUNS": int(uses_runs)}
    return Layout(constants, arrays, [])


def _by_age(table: JointTable, leaves: Ints) -> list[Array]:
    return [
        Array("max_age", UINT32, np.array(table.max_age)),
        Array("branch", INDEX, _tree(leaves, table.max_age + _node_levels(table))),
    ]


def _by_run(table: JointTable, leaves: Ints) -> list[Array]:
    """With one branch for each run of ages that act alike, however long a slow source waits."""
    starts, before = [], 1
    for ages in table.max_age:
        grid = leaves.reshape(before, ages, -1)
        differs = (grid[:, 1:] != grid[:, :-1]).any(axis=(0, 2))
        starts.append(np.flatnonzero(np.append(True, differs)))
        leaves, before = grid[:, starts[-1]].ravel(), before * len(starts[-1])
    runs = tuple(map(len, starts))
    return [
        Array("first_run", INDEX, np.cumsum([0, *runs])),
        Array("run_age", UINT32, np.concatenate(starts) + 1),
        Array("branch", INDEX, _tree(leaves, runs + _node_levels(table))),
    ]


def _node_levels(table: JointTable) -> tuple[int, ...]:
    return table.nodes if table.automata else ()


def _size(arrays: list[Array]) -> int:
    return sum(array.size or array.values.size for array in arrays)


def _leaves(table: JointTable) -> tuple[Ints, list[_Row]]:
    """For each state its action, or the number of actions plus its first row; and the rows."""
    steps: dict[int, list[tuple[int, int]]] = {}
    taken: dict[int, int] = {}
    for state, action, words in table.mixes[table.mixes[:, 2] > 0].tolist():
        taken[state] = taken.get(state, 0) + words
        steps.setdefault(state, []).append((taken[state], action))
    leaves = table.choice.astype(np.int64)
    rows: dict[_Row, int] = {}
    for state, pairs in steps.items():
        leaf = int(leaves[state])
        for end, action in reversed(pairs):
            if end == CERTAIN:
                leaf = action
            else:
                leaf = len(table.owners) + rows.setdefault((end - 1, action, leaf), len(rows))
        leaves[state] = leaf
    return leaves, list(rows)


def _tree(leaves: Ints, widths: tuple[int, ...]) -> Ints:
    """The subtrees end to end, root first. Each lists where those of the next level start."""
    levels: list[Ints] = []
    children = leaves
    for width in reversed(widths):
        subtrees: dict[bytes, int] = {}
        rows = children.reshape(-1, width)
        starts = [subtrees.setdefault(row.tobytes(), len(subtrees) * width) for row in rows]
        levels.insert(0, np.frombuffer(b"".join(subtrees), dtype=np.int64))
        children = np.array(starts, dtype=np.int64)
    ends = np.cumsum([len(level) for level in levels])
    inner = [level + end for level, end in zip(levels[:-1], ends, strict=False)]
    return np.concatenate([*inner, levels[-1]])
