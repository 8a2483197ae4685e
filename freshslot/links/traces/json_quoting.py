"""Restores JSON that was saved in a CSV cell, in a string, or as Python prints a dictionary."""

import json
import re
from collections.abc import Callable

_PYTHON_TOKEN = re.compile(
    r"""'((?:[^'\\\n]|\\.)*+)'?|"(?:[^"\\\n]|\\.)*+"?|\b(?:True|False|None)\b"""
)
_WORDS = {"True": "true", "False": "false", "None": "null"}


def _from_python(line: str) -> str:
    def token(match: re.Match[str]) -> str:
        return _WORDS.get(match[0], match[0]) if match[1] is None else json.dumps(match[1])

    # A program's own words before the record may hold an apostrophe.
    start = 0 if line.lstrip().startswith("'") else max(line.find("{"), 0)
    return line[:start] + _PYTHON_TOKEN.sub(token, line[start:])


_BY_OPENING: dict[str, Callable[[str], str]] = {
    r'\{\s*""\w': lambda line: line.replace('""', '"'),
    r'\{\s*\\"\w': lambda line: re.sub(r'\\(["\\])', r"\1", line),
    r"\{\s*'\w+':": _from_python,
}


def unquoting(head: str) -> Callable[[str], str] | None:
    """What turns each line into JSON, if the start of the file has objects only in such a form."""
    if re.search(r'\{\s*"[^"]', head):
        return None
    return next((undo for opening, undo in _BY_OPENING.items() if re.search(opening, head)), None)
