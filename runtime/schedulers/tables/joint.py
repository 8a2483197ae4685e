"""Runs a joint table."""

from typing import NamedTuple

import numpy as np

from freshslot.arrays import Ints
from freshslot.jit import inline_kernel
from freshslot.random_words import pick, stream_word
from freshslot.runtime.ledger import Ledger
from freshslot.runtime.schedulers.tables.guard import (
    ROTATION_STREAM,
    Guard,
    new_guard,
    seen_age,
    watch,
)
from freshslot.table.entries import CERTAIN
from freshslot.table.joint import JointTable


class JointPlan(NamedTuple):
    rotations: int
    """How many channels an action may start from: all if they are alike, else one."""
    max_age: Ints
    owners: Ints
    choice: Ints
    """[state]: the action, or the complement of the state's first row in `mixes`."""
    mixes: Ints
    """Rows of (action, probability). A state's last row takes every word that is left."""


class Joint(NamedTuple):
    plan: JointPlan
    guard: Guard


def new_joint(table: JointTable) -> Joint:
    choice = table.choice.astype(np.int64)
    rows: list[tuple[int, int]] = []
    for state in np.unique(table.mixes[:, 0]):
        choice[state] = ~len(rows)
        rows += [(action, share) for _, action, share in table.mixes[table.mixes[:, 0] == state]]
        rows.append((table.choice[state], CERTAIN))
    plan = JointPlan(
        rotations=table.scenario.channels if table.scenario.channels_alike else 1,
        max_age=np.array(table.max_age, dtype=np.int64),
        owners=np.ascontiguousarray(table.owners, dtype=np.int64),
        choice=choice,
        mixes=np.array(rows, dtype=np.int64).reshape(-1, 2),
    )
    return Joint(plan, new_guard(table))


@inline_kernel
def decide(state: Joint, ledger: Ledger, word: int) -> None:
    plan, index = state.plan, 0
    for source in range(len(plan.max_age)):
        cap = plan.max_age[source]
        index = index * cap + min(seen_age(state.guard, ledger, source), cap) - 1
    action = plan.choice[index]
    if action < 0:
        row, rest = ~action, word
        while rest >= plan.mixes[row, 1]:
            rest -= plan.mixes[row, 1]
            row += 1
        action = plan.mixes[row, 0]
    channels = len(ledger.owners)
    start = pick(stream_word(word, ROTATION_STREAM), plan.rotations)
    for position in range(channels):
        channel = start + position
        ledger.owners[channel - channels * (channel >= channels)] = plan.owners[action, position]


@inline_kernel
def observe(state: Joint, ledger: Ledger, word: int) -> None:
    watch(state.guard, ledger, word)
