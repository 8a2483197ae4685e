"""The `link_states` of a source: a hidden Markov chain, and the checks that it is a sound one."""

from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from freshslot.arrays import Bools, Floats
from freshslot.limits import MAX_LINK_STATES

_Probabilities = Annotated[
    tuple[Annotated[float, Field(ge=0, le=1)], ...], Field(min_length=1, max_length=MAX_LINK_STATES)
]
# Enough for a row of thirds that is written to three decimals.
_ROUNDING = 1.5e-3


class LinkStates(BaseModel):
    """A link whose chance of success depends on a hidden state, which moves once a slot."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    success: _Probabilities
    """The chance that a transmission arrives, in each state."""
    transitions: tuple[_Probabilities, ...]
    """A row for each state: the chance of being in each state in the next slot."""

    @model_validator(mode="after")
    def _is_a_markov_chain(self) -> Self:
        states = len(self.success)
        if len(self.transitions) != states or any(len(row) != states for row in self.transitions):
            raise ValueError(
                f"transitions must have {states} rows of {states} values, as success lists "
                f"{states} states; give a row and a column for each"
            )
        for number, row in enumerate(self.transitions, 1):
            if abs(sum(row) - 1) > _ROUNDING:
                raise ValueError(
                    f"transitions: row {number} sums to {sum(row):.6g}; make each row sum to 1"
                )
        if len(classes := _closed_classes(np.array(self.transitions) > 0)) > 1:
            first, second = (min(states) + 1 for states in classes[:2])
            raise ValueError(
                f"transitions: states {first} and {second} never lead to each other, so the chain "
                f"has {len(classes)} closed classes and no single long-run mean; "
                "give the link a chance of moving between them"
            )
        return self

    def matrix(self) -> Floats:
        """The transitions, with the rounding taken out of each row's sum."""
        rows = np.array(self.transitions)
        matrix: Floats = rows / rows.sum(axis=1, keepdims=True)
        return matrix

    def mean_success(self) -> float:
        """The long-run chance that a transmission arrives."""
        return min(float(stationary_distribution(self.matrix()) @ self.success), 1.0)


def stationary_distribution(transitions: Floats) -> Floats:
    """Of a chain with one closed class."""
    # Summing the rates of leaving keeps their digits, where 1 less the diagonal would lose them.
    rates = transitions - np.diag(np.diag(transitions))
    balance = (rates - np.diag(rates.sum(axis=1))).T
    balance[-1] = 1
    solution = np.maximum(np.linalg.solve(balance, np.eye(len(balance))[-1]), 0)
    distribution: Floats = solution / solution.sum()
    return distribution


def _closed_classes(moves: Bools) -> list[tuple[int, ...]]:
    reaches = moves | np.eye(len(moves), dtype=bool)
    for _ in range(len(moves).bit_length()):
        reaches = reaches @ reaches
    recurrent = (reaches <= reaches.T).all(axis=1)
    return sorted({tuple(np.flatnonzero(row).tolist()) for row in reaches[recurrent]})
