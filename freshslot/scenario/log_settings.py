"""How a log is to be read: the settings that `fit` and a scenario's `[trace]` share."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from freshslot.files.quantities import shown
from freshslot.limits import MAX_SLOT_NUMBER

_FieldName = Annotated[str, Field(min_length=1)] | None
_Count = Annotated[int, Field(ge=1, le=MAX_SLOT_NUMBER)]
_STRICT = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class LogFields(BaseModel):
    """What plays each role: a heading, a column number from 1, a dotted path, or "none"."""

    model_config = _STRICT

    source: _FieldName = None
    receiver: _FieldName = None
    counter: _FieldName = None
    delivered: _FieldName = None
    lost: _FieldName = None
    channel: _FieldName = None
    time: _FieldName = None
    valid: _FieldName = None

    @model_validator(mode="after")
    def _has_one_each(self) -> Self:
        if self.delivered and self.lost:
            raise ValueError("delivered and lost both name the outcome; give one of them")
        roles: dict[str, str] = {}
        for role, name in self.model_dump(exclude_none=True).items():
            if name != "none" and roles.setdefault(name, role) != role:
                raise ValueError(
                    f"{shown(name)} is both {roles[name]} and {role}; give it one role"
                )
        return self


ROLES = tuple(LogFields.model_fields)


def _names_roles(pattern: str) -> str:
    try:
        groups = re.compile(pattern).groupindex
    except (re.error, RecursionError, OverflowError) as error:
        raise ValueError(
            f"{shown(pattern)} is not a regular expression ({error}); "
            r"write one as Python does, such as seq=(?P<counter>\d+)"
        ) from None
    unknown = [group for group in groups if group not in ROLES]
    if unknown or not groups:
        problem = f"the group {unknown[0]} is no role" if unknown else "it has no named group"
        raise ValueError(
            rf"{problem}; write groups such as (?P<counter>\d+), named among {', '.join(ROLES)}"
        )
    return pattern


class LogSettings(BaseModel):
    model_config = _STRICT

    receiver: str | None = None
    fields: LogFields = LogFields()
    pattern: Annotated[str, AfterValidator(_names_roles)] | None = None
    """A regular expression whose groups are named for roles. Other lines are skipped."""
    period: Annotated[float, Field(gt=0)] | None = None
    """Seconds between a sender's packets, for a log in which only the times show losses."""
    step: _Count | None = None
    """How far a counter rises with each packet."""
    max_gap: _Count | None = None
    """More losses in a row than this are a pause in logging."""

    @model_validator(mode="after")
    def _names_roles_once(self) -> Self:
        if self.pattern and self.named:
            raise ValueError("a pattern names the roles with its groups; give no field beside it")
        return self

    @property
    def named(self) -> dict[str, str]:
        """The fields that are given, by role."""
        return self.fields.model_dump(exclude_none=True)
