"""Streams the JSON objects in a text, wherever they stand: in lines, lists or a program's log."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from freshslot.limits import MIB

_OPENING = re.compile(r'\{\s*(?:"|\Z)')
_DECODER = json.JSONDecoder()
_LONGEST_RECORD = MIB // 2
"""A longer object is taken for a wrapper, and the objects within it are streamed."""
_LONGEST_PREFIX = 400
_LONGEST_TOKEN = len("-Infinity")


def json_objects(
    pieces: Iterable[str],
    on_damage: Callable[[int, str, str | None], None],
    is_sample: bool = False,
) -> Iterator[tuple[int, str, dict[str, Any]]]:
    """Each object after its line number and the text before it, such as an MQTT topic.

    `on_damage` gets the same for an object that is broken, and the cause; None if the text ends
    within it. The search then goes on inside that object, unless it ends a sample of the text.
    """
    pieces, text, more = iter(pieces), "", True
    position = counted = damaged_to = seen = 0
    line = 1
    while True:
        opening = _OPENING.search(text, position)
        start = opening.start() if opening else len(text)
        line += text.count("\n", counted, start)
        counted, cause = start, None
        if opening:
            prefix = text[max(position, start - _LONGEST_PREFIX) : start].rpartition("\n")[2]
            try:
                item, end = _DECODER.raw_decode(text, start)
            except json.JSONDecodeError as error:
                cause, end = None if _runs_out(error) else error.msg, error.pos
            except (ValueError, RecursionError):
                # Searching within it would fail again at each of its levels.
                on_damage(line, prefix, "too large")
                position = text.find("\n", start) + 1 or len(text)
                continue
            else:
                if not prefix.lstrip().startswith("#"):
                    yield line, prefix, item
                position = end
                continue
            if is_sample and not (cause or more) and len(text) - start < seen / 2:
                return
            if cause or not more or len(text) - start > _LONGEST_RECORD:
                if start >= damaged_to and (cause or not more):
                    on_damage(line, prefix, cause)
                    damaged_to = end if cause else len(text)
                position = start + 1
                continue
        elif not more:
            return
        kept = max(position, start - _LONGEST_PREFIX)
        addition = _at_least(len(text) - start + 1, pieces)
        text, more, seen = text[kept:] + addition, bool(addition), seen + len(addition)
        position, counted, damaged_to = 0, counted - kept, damaged_to - kept


def _runs_out(error: json.JSONDecodeError) -> bool:
    rest = error.doc[error.pos : error.pos + _LONGEST_TOKEN + 1]
    at_end = len(rest) <= _LONGEST_TOKEN and "\n" not in rest
    return at_end or error.msg.startswith("Unterminated string")


def _at_least(length: int, pieces: Iterator[str]) -> str:
    """Doubling what is held keeps the time to parse a long object linear."""
    text = ""
    for piece in pieces:
        text += piece
        if len(text) >= length:
            break
    return text
