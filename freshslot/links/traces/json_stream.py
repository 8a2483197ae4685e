"""Streams the objects of a JSON log: one a line, indented, or in one array."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from freshslot.errors import InputError
from freshslot.limits import MAX_LINE_LENGTH

_MOST_LINES = 5_000
_BETWEEN = re.compile(r"[\s,\[\]]*")
_DECODER = json.JSONDecoder()


def json_objects(
    path: Path, lines: Iterator[str], notes: list[str]
) -> Iterator[tuple[int, str, dict[str, Any]]]:
    """Each object after its line number and the text before it, such as an MQTT topic."""
    pending, prefix, start, begun = "", "", 0, False
    for number, line in enumerate(lines, 1):
        if not pending:
            prefix, brace, rest = line.partition("{")
            if prefix.lstrip().startswith("#") or not brace:
                if begun and not (_BETWEEN.fullmatch(line) or line.lstrip().startswith("#")):
                    raise _damaged(path, number, "no object")
                continue
            line, start, begun = brace + rest, number, True
        pending += line
        if number - start > _MOST_LINES or len(pending) > 2 * MAX_LINE_LENGTH:
            raise _damaged(path, start, "the object is too long")
        if "}" not in line:
            continue
        try:
            objects, pending = _complete_objects(pending)
        except (ValueError, RecursionError) as error:
            # A log that is still being written may end in the middle of a line.
            if line.endswith("\n") or number > start:
                raise _damaged(path, start, getattr(error, "msg", "too large")) from error
        else:
            yield from ((start, prefix, item) for item in objects)
    if pending:
        notes.append(f"the record from line {start} is truncated, and was left out")


def _complete_objects(text: str) -> tuple[list[dict[str, Any]], str]:
    """The objects that `text` starts with, and the rest if that is the start of another."""
    objects, position = [], 0
    while position < len(text):
        if text[position] != "{":
            raise json.JSONDecodeError("Extra data", text, position)
        try:
            item, position = _DECODER.raw_decode(text, position)
        except json.JSONDecodeError as error:
            if error.pos < len(text.rstrip()):
                raise
            break
        objects.append(item)
        if gap := _BETWEEN.match(text, position):
            position = gap.end()
    return objects, text[position:]


def _damaged(path: Path, line: int, cause: str) -> InputError:
    return InputError(f"{path}: line {line}: this is not JSON ({cause}); repair or remove it")
