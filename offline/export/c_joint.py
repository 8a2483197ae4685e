"""A joint table in C: a tree over the ages that stores equal subtrees once."""

import numpy as np

from freshslot.arrays import Ints
from freshslot.offline.export.c_layout import INDEX, UINT32, Array, Layout, source_type
from freshslot.table.entries import CERTAIN
from freshslot.table.joint import JointTable

_Row = tuple[int, int, int]
"""A step of a random choice: the last word that takes the action, the action, the leaf if not."""


def joint_layout(table: JointTable) -> Layout:
    leaves, rows = _leaves(table)
    arrays = [
        Array("max_age", UINT32, np.array(table.max_age)),
        Array("branch", INDEX, _tree(leaves, table.max_age)),
        Array("action_owner", source_type(len(table.max_age)), table.owners),
    ]
    if rows:
        up_to, action, otherwise = np.array(rows).T
        arrays += [
            Array("mix_up_to", UINT32, up_to),
            Array("mix_action", INDEX, action),
            Array("mix_otherwise", INDEX, otherwise),
        ]
    return Layout({"ACTIONS": len(table.owners), "MIX_ROWS": len(rows)}, arrays, [])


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


def _tree(leaves: Ints, max_age: tuple[int, ...]) -> Ints:
    """The nodes end to end, root first. Each lists, by age, where the next source's node starts."""
    levels: list[Ints] = []
    children = leaves
    for ages in reversed(max_age):
        nodes: dict[bytes, int] = {}
        rows = children.reshape(-1, ages)
        starts = [nodes.setdefault(row.tobytes(), len(nodes) * ages) for row in rows]
        levels.insert(0, np.frombuffer(b"".join(nodes), dtype=np.int64))
        children = np.array(starts, dtype=np.int64)
    ends = np.cumsum([len(level) for level in levels])
    inner = [level + end for level, end in zip(levels[:-1], ends, strict=False)]
    return np.concatenate([*inner, levels[-1]])
