"""The middle of the pipeline: whatever a log's syntax, its reader yields rows of roles."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path

from freshslot.errors import InputError
from freshslot.links.traces.log_files import LogFile

ROW = (
    *("source", "identity", "receiver", "channel", "counter", "outcome"),
    *("time", "day", "session", "valid", "repeats"),
)
Row = Sequence[str]
"""The text of each role in ROW, which is empty where the record has none."""

AND = "\n"
"""Stands between the receivers of a packet that several heard."""

# Beyond these shares of the records, the fault is more likely in the reading than in the log.
_MOST_DAMAGED = 0.05
_MOST_FOREIGN = 0.75


class UnrecognisedError(ValueError):
    """Nothing in the file shows losses, as far as this reader can tell."""


class RowReader(ABC):
    """Made from the start of one file, it then reads each file of the log."""

    def __init__(self, name: str) -> None:
        self.format = name
        self.fields: dict[str, str] = {}
        """What plays each role, as the log spells it."""
        self.notes: list[str] = []
        self.any_gateway = False
        """Whether a packet arrives if any receiver hears it, unless one is chosen."""
        self.time_unit = ""
        self.path = Path()
        self.line = 0
        self.damaged = self.foreign = 0
        self._first_problem = ""

    @abstractmethod
    def rows(self, file: LogFile) -> Iterator[Row]:
        """Keeps `line` at that of the last row."""

    def nothing_found(self) -> str:
        """What to say if the whole log has no row."""
        return "it holds no measurements; check that it is the right file"

    def leave_out(self, problem: object, foreign: bool = False) -> None:
        """Count the current record as damaged, or as a `foreign` line among the records."""
        if not (self.damaged or (foreign and self.foreign)):
            problem = re.sub(r"^.*?: line \d+: ", "", str(problem), count=1)
            self._first_problem = f"{self.path}: line {self.line}: {problem}"
        self.foreign += foreign
        self.damaged += not foreign

    def check_omissions(self, sound: int) -> None:
        """A long log has a few bad records, which get a note. Raises InputError for more."""
        omitted = self.damaged + self.foreign
        total = sound + omitted
        if self.damaged > _MOST_DAMAGED * total or self.foreign > _MOST_FOREIGN * total:
            more = f" ({omitted:,} of {total:,} records cannot be read)" if omitted > 1 else ""
            raise InputError(self._first_problem + more)
        if omitted:
            self.notes.append(
                f"{omitted:,} of {total:,} records cannot be read and are left out, as at "
                f"{self._first_problem}"
            )


def row_role(role: str) -> str:
    """Where a role goes in a row, which may hold its opposite."""
    return {"delivered": "outcome", "lost": "outcome", "damaged": "valid"}.get(role, role)
