"""A base station without sockets or clocks: the daemon and `replay` both wrap it.

The same calls in the same order, from the same seed or snapshot, give the same decisions.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from freshslot.arrays import Bools, Floats, Ints
from freshslot.errors import InputError
from freshslot.figures import SourceFigures
from freshslot.jit import specialized, tight_kernel
from freshslot.outcomes import NOT_SENT
from freshslot.random_words import make_key
from freshslot.runtime.energy_cap import blocked_slots
from freshslot.runtime.estimates import Estimates, learn, new_estimates
from freshslot.runtime.ledger import account_idle, mean_figures, new_ledger
from freshslot.runtime.policies import PolicyLike, build_scheduler, resolve_policy
from freshslot.runtime.schedulers.adaptive.scheduler import tolerance_factor, unreachable_rates
from freshslot.runtime.schedulers.adaptive.state import Adaptive
from freshslot.runtime.schedulers.builtin import skip, sleep_slots, unmet_sources, wake
from freshslot.runtime.schedulers.handle import Step, bind
from freshslot.scenario.model import Scenario

Snapshot = dict[str, NDArray[Any]]

# Parts of a scheduler that follow from the scenario or the table, or last only one slot.
_NOT_SAVED = {
    "goals",
    "plan",
    "auction",
    "scratch",
    "deadline",
    "channel_energy",
    "allowance",
    "channel_cost",
}
FIRST_SLOT = "cell.first_slot"
TOTALS = {
    "ages": "age",
    "age_total": "sum of ages",
    "violations": "count of violations",
    "energy": "energy",
    "deliveries": "count of deliveries",
}
"""The ledger's arrays that every release saves, with what each is for one source."""
_learn = tight_kernel(learn)


class Cell:
    """Call `decide`, then `settle`, for each slot. Only `deliver_late` may come between them."""

    def __init__(self, scenario: Scenario, policy: PolicyLike, seed: int = 0) -> None:
        self.scenario = scenario
        self.ledger = new_ledger(scenario)
        self.slot = 0
        """The next slot to be settled, and so the number closed so far, missed ones included."""
        self.missed_slots = 0
        self._key = make_key(seed, "scheduler")
        self.first_slot = np.zeros(len(scenario.sources), dtype=np.int64)
        """[source]: the slot from which it has been in the cell, and its totals count."""
        self.policy = resolve_policy(policy)
        self._scheduler = build_scheduler(self.policy, scenario)
        self._steps: tuple[Step, Step, Callable[[], None]] | None = None
        own = getattr(self._scheduler, "links", None)
        if not isinstance(own, Estimates):
            own = new_estimates(len(scenario.sources), scenario.energy_by_channel())
        self._links = own

    def warm_up(self) -> None:
        """Compile what a slot needs, so that the first one is on time."""
        self._bind()

    def _bind(self) -> tuple[Step, Step, Callable[[], None]]:
        """Open a slot, close it, and update the link estimates unless the scheduler does."""
        links, ledger = self._links, self.ledger
        if getattr(self._scheduler, "links", None) is links:
            self._steps = *bind(self._scheduler, ledger), lambda: None
        else:
            learning = partial(specialized(_learn, links, ledger), links, ledger)
            self._steps = *bind(self._scheduler, ledger), learning
        return self._steps

    def decide(self) -> Ints:
        """The owner of each channel in this slot, or NOBODY. The array is reused."""
        opening, _, _ = self._steps or self._bind()
        opening(self._key, self.slot)
        return self.ledger.owners

    def settle(self, outcomes: Ints, emissions: Ints | None = None) -> None:
        """Close the slot with each channel's outcome; idle channels' entries are ignored.

        Each grant is charged once, or not at all if NOT_SENT, unless `emissions` has the counts.
        """
        ledger = self.ledger
        ledger.outcomes[:] = outcomes
        ledger.emissions[:] = ledger.outcomes != NOT_SENT if emissions is None else emissions
        _, closing, learning = self._steps or self._bind()
        closing(self._key, self.slot)
        learning()
        self.slot += 1

    def deliver_late(self, source: int, taken_slot: int) -> bool:
        """A sample from a closed slot has arrived. Returns whether it is the freshest yet."""
        age = self.slot - taken_slot
        if not 1 <= age < self.ledger.ages[source]:
            return False
        self.ledger.ages[source] = age
        self.ledger.deliveries[source] += 1
        return True

    def skip(self, slots: int) -> None:
        """Count slots that passed unscheduled, in a stall or while the daemon was down."""
        account_idle(self.ledger, slots)
        if isinstance(self._scheduler, tuple):
            skip(self._scheduler, slots)
        self.slot += slots
        self.missed_slots += slots

    def begin_anew(self, sources: Bools) -> None:
        """These sources, which have had no grant yet, join the cell in the next slot."""
        self.first_slot[sources], self.ledger.ages[sources] = self.slot, 1
        self.ledger.age_total[sources] = self.ledger.violations[sources] = 0

    def wake(self, source: int) -> None:
        """The source's agent is back: stop treating its link as dead."""
        if isinstance(self._scheduler, tuple):
            wake(self._scheduler, source)

    def sleep_slots(self, source: int) -> int:
        """In how many coming slots the source is certain to get no grant under this policy."""
        capped = blocked_slots(self.ledger.caps, source, self.slot)
        if isinstance(self._scheduler, tuple):
            return max(capped, sleep_slots(self._scheduler, self.ledger, source))
        return capped

    def figures(self) -> tuple[SourceFigures, ...]:
        return mean_figures(self.ledger, self.scenario.names, self.slot - self.first_slot)

    def link_success(self) -> Floats:
        """Each link's success, as estimated from the outcomes."""
        return self._links.success

    def unmet(self) -> Bools:
        """The sources that the scheduler has found it cannot keep within their limits."""
        if isinstance(self._scheduler, tuple):
            return unmet_sources(self._scheduler)
        return np.zeros(len(self.scenario.sources), dtype=np.bool_)

    def overload(self) -> tuple[float, Floats]:
        """How the tolerances are giving way, as far as the scheduler can tell.

        Returns their common factor, and by source the violation rate that it gets if its own
        tolerance is out of reach even with the cell to itself, or else NaN.
        """
        if isinstance(self._scheduler, Adaptive):
            return tolerance_factor(self._scheduler), unreachable_rates(self._scheduler)
        return 1.0, np.full(len(self.first_slot), np.nan)

    def arrays(self) -> Snapshot:
        """All that has been learnt and counted, uncopied. A user's scheduler is left out."""
        clock = np.array([self.slot, self.missed_slots, self._key], dtype=np.int64)
        scheduler = type(self._scheduler).__name__.lower()
        arrays: Snapshot = {"clock": clock, FIRST_SLOT: self.first_slot}
        parts = {"ledger": self.ledger, "links": self._links, scheduler: self._scheduler}
        for prefix, part in parts.items():
            arrays.update(_named_arrays(prefix, part))
        return arrays

    def snapshot(self) -> Snapshot:
        return {name: array.copy() for name, array in self.arrays().items()}

    def restore(self, snapshot: Mapping[str, NDArray[Any]]) -> None:
        """Go on from a snapshot of a cell with the same scenario and policy.

        An array that an older release did not save keeps its starting value. Raises InputError,
        and changes nothing, if the snapshot does not fit.
        """
        arrays = {
            name: array
            for name, array in self.arrays().items()
            if name in snapshot and snapshot[name].shape == array.shape
        }
        for name in ("clock", "ledger.owners", *(f"ledger.{total}" for total in TOTALS)):
            if name not in arrays:
                raise InputError(f"the saved state does not fit this scenario ({name})")
        if snapshot["ledger.ages"].min() < 1:
            raise InputError("the saved state has an age below 1")
        for name, array in arrays.items():
            array[...] = snapshot[name]
        self.set_clock(snapshot["clock"])

    def set_clock(self, clock: Ints) -> None:
        """Go on from the slot, and with the random key, of another cell's `clock` array."""
        self.slot, self.missed_slots, self._key = clock.tolist()


def _named_arrays(prefix: str, part: object) -> Iterator[tuple[str, NDArray[Any]]]:
    if isinstance(part, np.ndarray):
        yield prefix, part
    for name in getattr(part, "_fields", ()):
        if name not in _NOT_SAVED and name != "links":
            yield from _named_arrays(f"{prefix}.{name}", getattr(part, name))
