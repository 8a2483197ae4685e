"""The revision of each built-in scheduler, which slot logs and checkpoints record.

Raise a scheduler's number in the release that changes any of its decisions, or the meaning of its
saved state. `replay` then takes an older log's decisions as given, and an older checkpoint
resumes with that scheduler started anew. Tables have no revision: a table always decides alike.
"""

from freshslot.protocol.slot_log import FIRST_REVISION

_REVISED: dict[str, int] = {"adaptive": 3, "lyapunov": 3, "whittle": 2}


def revision_of(policy_name: str) -> int:
    return _REVISED.get(policy_name, FIRST_REVISION)
