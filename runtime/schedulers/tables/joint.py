"""Runs a joint table."""

import math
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
    seen_node,
    watch,
)
from freshslot.table.entries import CERTAIN
from freshslot.table.joint import JointTable


class JointPlan(NamedTuple):
    rotations: int
    """How many channels an action may start from: all if they are alike, else one."""
    max_age: Ints
    nodes: Ints
    """[source]; empty if the table has no automata."""
    owners: Ints
    choice: Ints
    """[state]: the action, or the complement of the state's first row in `mixes`."""
    mixes: Ints
    """Rows of (action, probability). A state's last row takes every word that is left."""
    first_sleep: Ints
    """[source]: where its entries in `sleep` begin."""
    sleep: Ints
    """By a source's age and node: the slots until it may get a grant."""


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
    sleep = [_slots_to_a_grant(table, source) for source in range(len(table.max_age))]
    plan = JointPlan(
        rotations=table.scenario.channels if table.scenario.channels_alike else 1,
        max_age=np.array(table.max_age, dtype=np.int64),
        nodes=np.array(table.nodes if table.automata else (), dtype=np.int64),
        owners=np.ascontiguousarray(table.owners, dtype=np.int64),
        choice=choice,
        mixes=np.array(rows, dtype=np.int64).reshape(-1, 2),
        first_sleep=np.cumsum([0, *map(len, sleep[:-1])], dtype=np.int64),
        sleep=np.concatenate(sleep),
    )
    return Joint(plan, new_guard(table))


def sleep_slots(state: Joint, ledger: Ledger, source: int) -> int:
    """In how many coming slots the source gets no grant, whatever happens to the others."""
    plan = state.plan
    age = min(seen_age(state.guard, ledger, source), plan.max_age[source])
    nodes = plan.nodes[source] if len(plan.nodes) else 1
    entry = (age - 1) * nodes + seen_node(state.guard, source)
    return int(plan.sleep[plan.first_sleep[source] + entry])


def _slots_to_a_grant(table: JointTable, source: int) -> Ints:
    """[age and node]: the idle slots until one at which some state grants the source a channel."""
    ages, nodes = table.max_age[source], table.nodes[source]
    serves = (table.owners == source).any(axis=1)
    granted = serves[table.choice]
    granted[table.mixes[serves[table.mixes[:, 1]], 0]] = True
    granted = granted.reshape(math.prod(table.max_age[:source]), ages, -1).any(axis=0)
    granted = granted.reshape(ages, -1, nodes, math.prod(table.nodes[source + 1 :]))
    waiting = ~granted.any(axis=(1, 3)).ravel()
    idle_node = np.zeros(1, dtype=np.int64)
    if table.automata is not None:
        idle_node = table.automata.next_node[table.automata.first_node[source] :][:nodes, 0, 0]
    later = (np.minimum(np.arange(1, ages + 1), ages - 1)[:, None] * nodes + idle_node).ravel()
    # Pointer jumping: each round doubles the slots that are looked through.
    later, slots = np.where(waiting, later, np.arange(len(later))), waiting.astype(np.int64)
    for _ in range((ages + nodes).bit_length()):
        slots, later = slots + slots[later], later[later]
    return np.asarray(slots)


@inline_kernel
def decide(state: Joint, ledger: Ledger, word: int) -> None:
    plan, index = state.plan, 0
    for source in range(len(plan.max_age)):
        cap = plan.max_age[source]
        index = index * cap + min(seen_age(state.guard, ledger, source), cap) - 1
    for source in range(len(plan.nodes)):
        index = index * plan.nodes[source] + seen_node(state.guard, source)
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
