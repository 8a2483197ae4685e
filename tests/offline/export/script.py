"""Runs a table in Python, and records the orders for driver.c and the answers it must give."""

import struct
from itertools import takewhile

import numpy as np

from freshslot.jit import tight_kernel
from freshslot.offline.export.c_common import common_layout
from freshslot.offline.export.c_fleet import fleet_layout
from freshslot.outcomes import DELIVERED, LOST, NOT_SENT, UNKNOWN
from freshslot.random_words import make_key, slot_word
from freshslot.runtime.cell import Cell
from freshslot.runtime.schedulers.builtin import close_slot, open_slot
from freshslot.runtime.schedulers.tables.fleet import Fleet

LARGEST = 2**32 - 1


@tight_kernel
def _play(scheduler, ledger, key, first, success, draws, words, owners, outcomes, emissions):
    """Cell.decide and Cell.settle for many slots. Outcomes that start as LOST are drawn."""
    for slot in range(len(words)):
        words[slot] = slot_word(key, first + slot)
        open_slot(scheduler, ledger, key, first + slot)
        for channel in range(len(ledger.owners)):
            source = owners[slot, channel] = ledger.owners[channel]
            if outcomes[slot, channel] == LOST and draws[slot, channel] < success[source, channel]:
                outcomes[slot, channel] = DELIVERED
            ledger.outcomes[channel] = outcomes[slot, channel]
            ledger.emissions[channel] = emissions[slot, channel]
        close_slot(scheduler, ledger, key, first + slot)


class Script:
    def __init__(self, table, seed=0):
        scenario = table.scenario
        self.cell = Cell(scenario, table, seed)
        self.scheduler = self.cell._scheduler
        self.success = np.array([scenario.success_by_channel(each) for each in scenario.sources])
        self.decisions = 0
        self.failures_seen = 0
        self._key = make_key(seed, "scheduler")
        self._rng = np.random.default_rng(seed)
        self._orders, self._answers = [], []

    @property
    def orders(self):
        return b"".join(self._orders)

    @property
    def answers(self):
        return np.concatenate(self._answers).astype("<u4")

    def order(self, letter, *numbers, answer=None):
        self._orders.append(struct.pack(f"<c{len(numbers)}I", letter, *numbers))
        if answer is not None:
            self._answers.append(np.ravel(answer).astype(np.int64))

    def play(self, slots, quality=1.0, unreported=0.0, most_emissions=None):
        """`quality` scales the links' success, and `unreported` is UNKNOWN or NOT_SENT."""
        shape, rng, cell = (slots, self.success.shape[1]), self._rng, self.cell
        odds = [1 - unreported, unreported / 2, unreported / 2]
        outcomes = rng.choice([LOST, UNKNOWN, NOT_SENT], shape, p=odds)
        emissions = (outcomes != NOT_SENT).astype(np.int64)
        if most_emissions:
            emissions = rng.integers(0, most_emissions + 1, shape)
        words, owners = np.zeros(slots, np.int64), np.zeros(shape, np.int64)
        links = (self.success * quality, rng.random(shape))
        played = (words, owners, outcomes, emissions)
        _play(self.scheduler, cell.ledger, self._key, cell.slot, *links, *played)
        cell.slot += slots
        self.decisions += slots
        columns = [
            np.full(slots, ord("d")),
            words.astype("<u4").view(np.uint8).reshape(slots, 4),
            np.full(slots, ord("c" if most_emissions else "s")),
            outcomes,
            *([emissions] if most_emissions else []),
        ]
        self._orders.append(np.column_stack(columns).astype(np.uint8).tobytes())
        self._answers.append(owners.ravel())
        self.ask_state()

    def ask_state(self):
        failed = self.scheduler.guard.stand_in > 0
        self.failures_seen += failed.any()
        self.order(b"a", answer=np.column_stack([self.cell.ledger.ages.clip(max=LARGEST), failed]))
        if isinstance(self.scheduler, Fleet):
            # A slip in these might take long to change a decision.
            both = np.concatenate([self.scheduler.queues.level, self.scheduler.queues.debt])
            self.ask_memory("level_high", (both >> 16).astype("<i4"))
            self.ask_memory("level_low", both.astype("<u2"))

    def ask_memory(self, first_field, content):
        table = self.cell.policy.table
        fields = (common_layout(table) + fleet_layout(table)).fields
        before = takewhile(lambda field: field.name != first_field, fields)
        offset = sum(field.size for field in before)
        self.order(b"m", offset, content.nbytes, answer=content.view("<u4"))

    def skip(self, slots):
        self.cell.skip(slots)
        self.order(b"k", slots)

    def deliver_late(self, source, age):
        self.order(b"l", source, age, answer=self.cell.deliver_late(source, self.cell.slot - age))

    def wake(self, source):
        self.cell.wake(source)
        self.order(b"w", source)

    def play_rough(self, slots, spells):
        """Sound, weak and dead links in turn, with stalls, late samples and retries."""
        rng, sources = self._rng, len(self.success)
        for spell in range(spells):
            hit = rng.random((sources, 1)) < 0.3
            hit[rng.integers(sources)] = True
            quality = np.where(hit, (1.0, 0.0, 0.8, 1.0, 0.4)[spell % 5], 1.0)
            unreported, most_emissions = (0, 0.02, 0.3)[spell % 3], (0, 0, 2, 0)[spell % 4]
            self.play(slots // spells, quality, unreported, most_emissions)
            if spell % 2:
                self.skip((3, 70_000, LARGEST, 40, 2**31 - 3, LARGEST)[spell // 2 % 6])
            self.deliver_late(int(rng.integers(sources)), int(rng.integers(0, 6)))
            self.wake(int(rng.integers(sources)))
            self.ask_state()
        return self

    def check(self, run):
        expected = self.answers
        assert len(run.answers) == len(expected)
        differences = np.flatnonzero(run.answers != expected)
        assert not len(differences), f"answer {differences[0]} of {len(expected)} is not Python's"
