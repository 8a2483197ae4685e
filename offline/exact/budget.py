"""The time budget, the work budget and the progress report of one solve."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

# Past the limit, the solver has this long to finish the model that it is on.
_GRACE_SECONDS, _GRACE_SHARE = 0.2, 0.1

CALL_WORK = 50_000
"""What Python adds to each step, however small the model."""


class BudgetSpentError(Exception):
    """The work in hand is dropped, and an earlier table has to do."""


@dataclass
class WorkMeter:
    """Counts the solver's work, so that a limit on it gives the same table on a slow machine.

    The unit is one transition in one sweep. Other steps are charged by what they take beside that.
    """

    check: Callable[[float], None] = lambda done: None
    done: float = 0.0

    def spend(self, work: float) -> None:
        """Count work that is about to be done. Raises BudgetSpentError if it should not be."""
        self.done += work
        self.check(self.done)


class Budget:
    def __init__(
        self,
        gap: float = 1e-6,
        time_limit: float | None = None,
        progress: Callable[[float], None] | None = None,
        *,
        most_work: float = math.inf,
        has_table: bool = False,
    ) -> None:
        self._digits = -math.log10(min(gap, 0.1))
        self._end = time.monotonic() + (math.inf if time_limit is None else time_limit)
        self._grace = _GRACE_SECONDS + _GRACE_SHARE * (time_limit or 0.0)
        self._most_work = most_work
        self.has_table = has_table
        """Whether there is a table to fall back on."""
        self.is_spent = False
        self._progress = progress
        self._stage = (0.0, 0.0)
        self._done = 0.0

    def remaining(self) -> float:
        """In seconds."""
        return max(self._end - time.monotonic(), 0.0)

    def expired(self) -> bool:
        return self.remaining() == 0

    def check(self, work_done: float) -> None:
        """Raises BudgetSpentError if the work in hand should be dropped."""
        late = self.has_table and time.monotonic() > self._end + self._grace
        if late or work_done > self._most_work:
            self.is_spent = True
            raise BudgetSpentError

    def lift(self) -> None:
        """Let what is left be finished, however long it takes."""
        self._most_work = self._grace = math.inf

    def begin_stage(self, share: float) -> None:
        """Start on a model that should take this share of the work that is left."""
        self._stage = (self._done, share * (1 - self._done))

    def report(self, gap: float) -> None:
        """Note the relative gap of the present stage. Each digit counts as equal progress."""
        closed = min(max(-math.log10(max(gap, 1e-300)) / self._digits, 0.0), 1.0)
        self._done = max(self._done, self._stage[0] + self._stage[1] * closed)
        if self._progress is not None:
            self._progress(self._done)
