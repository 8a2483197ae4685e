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

    def text(self, record: Record) -> str:
        """The first value at this path, as a table would hold it; empty if there is none."""
        node: Any = record
        for key in self.keys:
            if type(node) is not dict or key not in node:
                texts = self.texts(record)
                return texts[0] if texts else ""
            node = node[key]
        return "" if node is None else str(node).strip()

    def texts(self, node: Any, depth: int = 0) -> list[str]:
        """All the values at this path."""
        for key in self.keys[depth:] if depth else self.keys:
            if type(node) is dict:
                if key not in node:
                    key = spellings(tuple(node)).get(squeezed(key), "")
                    if not key:
                        return []
                    self.keys[depth] = key
                node = node[key]
            elif type(node) is not list:
                return []
            elif key.isdecimal() and len(key) < 9:
                node = node[int(key)] if int(key) < len(node) else None
            else:
                items = (item for item in node if type(item) is dict)
                return [text for item in items for text in self.texts(item, depth)]
            depth += 1
        text = "" if node is None else str(node).strip()
        return [text] if text else []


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
