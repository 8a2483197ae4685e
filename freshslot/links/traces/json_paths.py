"""Finds fields and records within JSON objects."""

import json
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

from freshslot.links.traces.cells import squeezed

Record = dict[str, Any]
Keys = tuple[str, ...]

DEEPEST = 6
"""Levels of wrappers around a record, or of fields within it, that are searched."""


@lru_cache(maxsize=1024)
def spellings(keys: Keys) -> dict[str, str]:
    """A record's keys, by their squeezed form."""
    return {squeezed(key): key for key in reversed(keys)}


class JsonPath:
    """Passes through a list to each of its items, unless its next key is an index."""

    def __init__(self, keys: Sequence[str]) -> None:
        self.keys = list(keys)
        """As the last record spelt them, which the next one most likely does too."""

    def __str__(self) -> str:
        return ".".join(self.keys)

    def texts(self, node: Any, depth: int = 0) -> list[str]:
        """The values at this path, as a table would hold them."""
        for key in self.keys[depth:]:
            if isinstance(node, dict):
                if key not in node:
                    key = spellings(tuple(node)).get(squeezed(key), "")
                    if not key:
                        return []
                    self.keys[depth] = key
                node = node[key]
            elif not isinstance(node, list):
                return []
            elif key.isdecimal() and len(key) < 9:
                node = node[int(key)] if int(key) < len(node) else None
            else:
                items = (item for item in node if isinstance(item, dict))
                return [text for item in items for text in self.texts(item, depth)]
            depth += 1
        return [text] if (text := _as_text(node)) else []


def _as_text(value: object) -> str:
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value)


def leaves(record: Record, above: Keys = (), listed: bool = False) -> Iterator[tuple[Keys, bool]]:
    """The path of each plain value, and whether it passes through a list."""
    for key, value in record.items():
        in_list = isinstance(value, list)
        inner = value[0] if in_list and value else value
        if isinstance(inner, dict):
            if len(above) < DEEPEST:
                yield from leaves(inner, (*above, key), listed or in_list)
        elif not in_list:
            yield (*above, key), listed


def inner_objects(record: Record) -> Iterator[Record]:
    """Those that a wrapper holds: as values, in lists, or written out in a string."""
    for value in record.values():
        if isinstance(value, dict):
            yield value
        elif isinstance(value, list):
            yield from (item for item in value if isinstance(item, dict))
        elif isinstance(value, str) and value.startswith('{"'):
            try:
                yield json.loads(value)
            except (ValueError, RecursionError):
                continue
