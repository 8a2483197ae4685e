"""What to tell a user who has named a source that the scenario lacks."""

from collections.abc import Sequence
from difflib import get_close_matches

from freshslot.files.quantities import some


def name_hint(unknown: str, names: Sequence[str]) -> str:
    close = get_close_matches(unknown, names, n=1)
    return f"did you mean {close[0]!r}?" if close else f"its sources are {some(names)}"
