"""Reads a live daemon's figures from its metrics."""

import re
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

from freshslot.figures import SourceFigures
from freshslot.scenario.model import Scenario

_TIMEOUT_SECONDS = 30.0


def fetch_metrics(url: str) -> str:
    """Goes through no proxy. Raises OSError."""
    parts = urlsplit(url)
    with closing(HTTPConnection(parts.netloc, timeout=_TIMEOUT_SECONDS)) as connection:
        connection.request("GET", parts.path)
        return connection.getresponse().read().decode()


def scraped_figures(scenario: Scenario, page: str) -> tuple[int, tuple[SourceFigures, ...]]:
    """The number of slots so far, and each source's means over them."""

    def values(name: str) -> list[float]:
        return [float(v) for v in re.findall(rf"^freshslot_{name}_total\b.* (\S+)$", page, re.M)]

    [slots] = values("slots")
    totals = (values(name) for name in ("accumulated_age_slots", "violations", "energy"))
    count = max(slots, 1)
    return int(slots), tuple(
        SourceFigures(
            source.name, age / count, violations / count if source.deadline else None, used / count
        )
        for source, age, violations, used in zip(scenario.sources, *totals, strict=True)
    )
