"""The state that a table sees of each source: its age and its node, unless its link has failed.

A table answers a growing age with ever more channels. So when a link does far worse than the
table assumed, the table is shown a stand-in state, which moves as if the link were sound. The
source keeps its planned share, which also probes it, and the others see what was planned.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from freshslot.arrays import Ints
from freshslot.jit import inline_kernel, inner_kernel
from freshslot.links.change_detection import (
    ARRIVAL_EVIDENCE,
    FAILED,
    RECOVERED,
    loss_evidence,
    planned_success,
)
from freshslot.outcomes import DELIVERED, LOST
from freshslot.random_words import stream_word
from freshslot.runtime.ledger import Ledger
from freshslot.table.automata import MOST_NODES
from freshslot.table.entries import PROBABILITY_BITS
from freshslot.table.model import Table

# Streams of a slot's random word. Channel c's stand-in outcome uses STAND_IN_STREAM + c.
ROTATION_STREAM = 0
STAND_IN_STREAM = 1


class GuardPlan(NamedTuple):
    """A row is one node of one source. Without automata, it is the source."""

    success: Ints
    """[row, channel]"""
    loss_evidence: Ints
    first_node: Ints
    next_node: NDArray[np.uint8]
    """In bytes, so that a large fleet's stays in the processor's cache."""


class Outcomes(NamedTuple):
    """[source]: counts within one slot."""

    losses: Ints
    arrivals: Ints


class Guard(NamedTuple):
    plan: GuardPlan
    doubt: Ints
    """[source]: the statistic of the CUSUM test for a failed link."""
    stand_in: Ints
    """[source]: the age that the table sees; 0 while the link is trusted."""
    node: Ints
    """[source]: where the real outcomes have led. Empty if the table has no automata."""
    shown_node: Ints
    """[source]: the same while the link is trusted, and else where the stand-in's have led."""
    scratch: Outcomes


def new_guard(table: Table) -> Guard:
    automata, sources = table.automata, len(table.scenario.sources)
    success = planned_success(table.scenario, automata)
    first_node, next_node = np.zeros(0, dtype=np.int64), np.zeros((0, 1, 1), dtype=np.uint8)
    if automata is not None:
        first_node, next_node = automata.first_node, automata.next_node.astype(np.uint8, order="C")
    plan = GuardPlan(success, loss_evidence(success), first_node, next_node)
    doubt, stand_in = np.zeros((2, sources), dtype=np.int64)
    node, shown, losses, arrivals = np.zeros((4, sources if automata else 0), dtype=np.int64)
    return Guard(plan, doubt, stand_in, node, shown, Outcomes(losses, arrivals))


def trust(guard: Guard, source: int) -> None:
    guard.doubt[source] = guard.stand_in[source] = 0
    if len(guard.node):
        guard.shown_node[source] = guard.node[source]


def idle(guard: Guard, slots: int) -> None:
    """Move the nodes through slots that passed unscheduled. They settle within MOST_NODES."""
    for nodes in (guard.node, guard.shown_node) if len(guard.node) else ():
        for _ in range(min(slots, MOST_NODES)):
            nodes[:] = guard.plan.next_node[guard.plan.first_node[:-1] + nodes, 0, 0]


@inline_kernel
def seen_age(guard: Guard, ledger: Ledger, source: int) -> int:
    return int(guard.stand_in[source] or ledger.ages[source])


@inline_kernel
def seen_node(guard: Guard, source: int) -> int:
    return int(guard.shown_node[source]) if len(guard.node) else 0


@inline_kernel
def seen_row(guard: Guard, source: int) -> int:
    """The row of `guard.plan.success` that the table expects of the source now."""
    if len(guard.node):
        return int(guard.plan.first_node[source] + guard.shown_node[source])
    return source


@inline_kernel
def watch(guard: Guard, ledger: Ledger, word: int) -> None:
    """Weigh the outcomes of the slot just closed, and move the nodes."""
    last_column, remembers = guard.plan.success.shape[1] - 1, len(guard.node) > 0
    alarm = False
    for channel in range(len(ledger.owners)):
        source, outcome = max(ledger.owners[channel], 0), ledger.outcomes[channel]
        row, weighed = source, ledger.owners[channel] >= 0
        if remembers and weighed:
            row = guard.plan.first_node[source] + guard.node[source]
            # A source's channels fade together, so only the first is fresh evidence.
            weighed = guard.scratch.losses[source] + guard.scratch.arrivals[source] == 0
            guard.scratch.losses[source] += outcome == LOST
            guard.scratch.arrivals[source] += outcome == DELIVERED
        loss = guard.plan.loss_evidence[row, min(channel, last_column)]
        change = loss - (loss + ARRIVAL_EVIDENCE) * (outcome == DELIVERED)
        guard.doubt[source] = min(max(guard.doubt[source] + change * weighed, 0), FAILED)
    for source in range(len(guard.doubt)):
        alarm |= (guard.doubt[source] == FAILED) | (guard.stand_in[source] > 0)
    if remembers:
        for source in range(len(guard.node)):
            guard.node[source] = _next_node(guard, source, guard.node[source])
    if alarm:
        _move_stand_ins(guard, ledger, word)
    else:
        for source in range(len(guard.node)):
            guard.shown_node[source] = guard.node[source]


@inline_kernel
def _next_node(guard: Guard, source: int, node: int) -> int:
    """After the outcomes counted so far, which it then forgets."""
    counts, most = guard.scratch, guard.plan.next_node.shape[1] - 1
    losses, arrivals = min(counts.losses[source], most), min(counts.arrivals[source], most)
    counts.losses[source] = counts.arrivals[source] = 0
    return int(guard.plan.next_node[guard.plan.first_node[source] + node, losses, arrivals])


@inner_kernel
def _move_stand_ins(guard: Guard, ledger: Ledger, word: int) -> None:
    for source in range(len(guard.doubt)):
        if guard.doubt[source] < RECOVERED:
            guard.stand_in[source] = 0
        elif guard.stand_in[source] > 0 or guard.doubt[source] == FAILED:
            guard.stand_in[source] += 1
    last_column = guard.plan.success.shape[1] - 1
    for channel in range(len(ledger.owners)):
        source = ledger.owners[channel]
        if source >= 0 and guard.stand_in[source] > 0:
            draw = stream_word(word, STAND_IN_STREAM + channel) >> (32 - PROBABILITY_BITS)
            arrived = draw < guard.plan.success[seen_row(guard, source), min(channel, last_column)]
            if arrived:
                guard.stand_in[source] = 1
            if len(guard.node):
                guard.scratch.losses[source] += not arrived
                guard.scratch.arrivals[source] += arrived
    for source in range(len(guard.node)):
        shown = _next_node(guard, source, guard.shown_node[source])
        guard.shown_node[source] = shown if guard.stand_in[source] > 0 else guard.node[source]
