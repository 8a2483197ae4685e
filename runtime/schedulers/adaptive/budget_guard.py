"""A token bucket that holds a source to its budget while its energy price is still being found.

An overdrawn source sleeps until it has earned its energy back. It may borrow further only to make
a deadline, and only if its budget can pay for a delivery in every deadline.
"""

import math
from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.jit import inline_kernel
from freshslot.runtime.schedulers.adaptive.multipliers import SHORTEST_CYCLE

# A source starts this many transmissions in credit, which covers a usual run of losses.
_FIRST_CREDIT = 3.0
# The bucket fills a little faster than the budget, so that it comes to leave a settled price alone.
_OVERDRAFT = 1.0025
# An overdrawn source is woken in time for this many retries, which leave 1 in a million late at a
# success of a half.
_LEAD_SLOTS = 20


class BudgetGuard(NamedTuple):
    credit: Floats
    """[source]: in slots of its budget, as of its last plan."""
    loan: Floats
    """[source]: how far below 0 that may go to make a deadline."""
    spare_violations: Floats
    """[source]: what its tolerance has allowed and it has not used, up to one deadline."""
    held_until: Ints
    """[source]: the age until which it was last made to sleep; 0 if not since its last plan."""


def new_budget_guard(budget: Floats, transmission: float) -> BudgetGuard:
    wait = np.maximum(transmission / np.maximum(budget, 1e-300), SHORTEST_CYCLE)
    loan, spare_violations = np.zeros((2, len(budget)))
    held_until = np.zeros(len(budget), dtype=np.int64)
    return BudgetGuard(_FIRST_CREDIT * wait, loan, spare_violations, held_until)


@inline_kernel
def earn(guard: BudgetGuard, source: int, slots: int) -> None:
    guard.credit[source] += _OVERDRAFT * slots


@inline_kernel
def solvent_age(guard: BudgetGuard, source: int, age: int, elapsed: int, deadline: int) -> int:
    """The age until which the source must sleep, `elapsed` slots after its last plan."""
    overdrawn = -guard.credit[source] - _OVERDRAFT * elapsed
    if overdrawn <= 0:
        return 0
    due = deadline - _LEAD_SLOTS + max(guard.spare_violations[source], 0)
    until: float = min(age + overdrawn, max(due, age + overdrawn - guard.loan[source]), 1e15)
    return math.ceil(until)
