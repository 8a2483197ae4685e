"""Why the exact solver may return no table."""

from freshslot.errors import InputError
from freshslot.scenario.model import Scenario


class ModelTooLargeError(InputError):
    """The joint model is too large to solve exactly. A fleet table is the way out."""

    def __init__(
        self,
        scenario: Scenario,
        size: str,
        remedy: str = "use --method fleet, fewer sources or a lower max_age",
    ) -> None:
        self.size = size
        super().__init__(
            f"{scenario.label}: sources: the joint model is too large ({size}); {remedy}"
        )


class UnmetLimitsError(Exception):
    """No policy keeps all of these limits, given by their positions in the problem."""

    def __init__(self, positions: list[int], *, proven: bool = True) -> None:
        super().__init__(positions)
        self.positions = positions
        self.proven = proven
        """False if the bound leaves room for a policy, though no table was found."""
