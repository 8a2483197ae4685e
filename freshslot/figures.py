"""The long-run figures that a table promises and a run measures."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class SourceFigures:
    """One source's means per slot."""

    name: str
    age: float | None
    """Never capped; None if unbounded."""
    violation_rate: float | None
    """None without a deadline."""
    energy: float


@dataclass(frozen=True)
class LimitFigures:
    """One limit, what the table uses of it, and its price."""

    kind: Literal["energy_budget", "tolerance", "constraint", "channels"]
    name: str
    """The source or the constraint; empty for the channels."""
    limit: float
    used: float
    price: float
    """How much the objective falls for each further unit of the limit; 0 if it does not bind."""


@dataclass(frozen=True)
class Promise:
    """What a table does as written, and how near the best possible that is."""

    status: Literal["optimal", "approximate"]
    method: str
    objective: float
    lower_bound: float
    sources: tuple[SourceFigures, ...]
    limits: tuple[LimitFigures, ...] = ()
    estimated_slots: int = 0
    """How many simulated slots the figures come from; 0 if they are exact."""
    limits_kept: bool = True
    """False if a limit is missed: beyond rounding, or if estimated, beyond sampling error."""
    notes: tuple[str, ...] = ()
    """Caveats that a user of the table must know."""

    @property
    def gap(self) -> float | None:
        """How far the objective is above the bound, as a share of it; None for an objective of 0.

        Sampling error can make an estimate's negative.
        """
        if self.objective == self.lower_bound:
            return 0.0
        return (self.objective - self.lower_bound) / abs(self.objective) if self.objective else None
