"""Keeps a failed link from taking the channels that a table promised to others.

A table answers a growing age with ever more channels. So when a link does far worse than the
table assumed, the table is shown a stand-in age, which moves as if the link were sound. The
source keeps its planned share, which also probes it, and the others see what was planned.
"""

from typing import NamedTuple

import numpy as np

from freshslot.arrays import Ints
from freshslot.jit import inline_kernel, inner_kernel
from freshslot.links.change_detection import (
    FAILED,
    RECOVERED,
    RELIEF,
    doubt_of_a_loss,
    planned_success,
)
from freshslot.outcomes import DELIVERED
from freshslot.random_words import stream_word
from freshslot.runtime.ledger import Ledger
from freshslot.scenario.model import Scenario
from freshslot.table.entries import PROBABILITY_BITS

# Streams of a slot's random word. Channel c's stand-in outcome uses STAND_IN_STREAM + c.
ROTATION_STREAM = 0
STAND_IN_STREAM = 1


class GuardPlan(NamedTuple):
    success: Ints
    loss_doubt: Ints


class Guard(NamedTuple):
    plan: GuardPlan
    doubt: Ints
    stand_in: Ints
    """[source]: the age that the table sees; 0 while the link is trusted."""


def new_guard(scenario: Scenario) -> Guard:
    success = planned_success(scenario)
    doubt = np.zeros(len(success), dtype=np.int64)
    return Guard(GuardPlan(success, doubt_of_a_loss(success)), doubt, stand_in=doubt.copy())


def trust(guard: Guard, source: int) -> None:
    guard.doubt[source] = guard.stand_in[source] = 0


@inline_kernel
def seen_age(guard: Guard, ledger: Ledger, source: int) -> int:
    return int(guard.stand_in[source] or ledger.ages[source])


@inline_kernel
def watch(guard: Guard, ledger: Ledger, word: int) -> None:
    """Weigh the outcomes of the slot just closed."""
    last_column = guard.plan.success.shape[1] - 1
    alarm = False
    for channel in range(len(ledger.owners)):
        source = max(ledger.owners[channel], 0)
        loss = guard.plan.loss_doubt[source, min(channel, last_column)]
        change = loss - (loss + RELIEF) * (ledger.outcomes[channel] == DELIVERED)
        doubt = guard.doubt[source] + change * (ledger.owners[channel] >= 0)
        guard.doubt[source] = min(max(doubt, 0), FAILED)
    for source in range(len(guard.doubt)):
        alarm |= (guard.doubt[source] == FAILED) | (guard.stand_in[source] > 0)
    if alarm:
        _move_stand_ins(guard, ledger, word)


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
            if draw < guard.plan.success[source, min(channel, last_column)]:
                guard.stand_in[source] = 1
