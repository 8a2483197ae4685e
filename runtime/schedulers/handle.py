"""One way to drive a scheduler from Python, whether it is built in or a user's own."""

from collections.abc import Callable
from functools import partial

import numpy as np

from freshslot.arrays import Ints
from freshslot.errors import FreshslotError
from freshslot.jit import specialized, tight_kernel
from freshslot.runtime.ledger import Ledger, account, enforce_caps, update_allowances
from freshslot.runtime.schedulers.base import Scheduler
from freshslot.runtime.schedulers.builtin import State, close_slot, open_slot
from freshslot.table.entries import NOBODY

_account = tight_kernel(account)


@tight_kernel
def _enforce_caps(ledger: Ledger, slot: int) -> None:
    update_allowances(ledger, slot)
    enforce_caps(ledger)


Step = Callable[[int, int], None]
"""Takes the key of the random words, and the slot."""


def bind(scheduler: State | Scheduler, ledger: Ledger) -> tuple[Step, Step]:
    """The steps that open and close a slot of `ledger`. They are compiled here, and not run."""
    if isinstance(scheduler, tuple):
        opening = specialized(open_slot, scheduler, ledger, 0, 0)
        closing = specialized(close_slot, scheduler, ledger, 0, 0)
        return partial(opening, scheduler, ledger), partial(closing, scheduler, ledger)
    specialized(_account, ledger, 0)
    specialized(_enforce_caps, ledger, 0)
    return partial(_open_plug_in, scheduler, ledger), partial(_close_plug_in, scheduler, ledger)


def _open_plug_in(scheduler: Scheduler, ledger: Ledger, key: int, slot: int) -> None:
    owners = np.asarray(scheduler.decide(slot, _read_only(ledger.ages)))
    well_formed = owners.shape == ledger.owners.shape and owners.dtype.kind in "iu"
    if not well_formed or owners.min() < NOBODY or owners.max() >= len(ledger.ages):
        raise FreshslotError(
            f"{type(scheduler).__name__}.decide returned {owners.tolist()!r:.80} in slot {slot}; "
            f"return {len(ledger.owners)} integers, one a channel, "
            f"from {NOBODY} (idle) to {len(ledger.ages) - 1}"
        )
    ledger.owners[:] = owners
    _enforce_caps(ledger, slot)


def _close_plug_in(scheduler: Scheduler, ledger: Ledger, key: int, slot: int) -> None:
    _account(ledger, slot)
    scheduler.observe(slot, *map(_read_only, (ledger.ages, ledger.owners, ledger.outcomes)))


def _read_only(array: Ints) -> Ints:
    view = array.view()
    view.flags.writeable = False
    return view
