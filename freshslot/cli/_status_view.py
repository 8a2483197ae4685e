"""The terminal view of a running daemon, which `status` and `demo` share."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from freshslot.cli._output import build_table
from freshslot.formatting import duration, number, percent

if TYPE_CHECKING:
    from rich.console import Group


def status_view(status: Mapping[str, Any]) -> "Group":
    """`status` is a `/status.json`; its sources are shown in the order given."""
    from rich.console import Group
    from rich.text import Text

    seconds, sources = status["slot_seconds"], status["sources"]
    headers = ["source", "age/deadline", "mean age", "violations", "limit", "energy", "limit"]
    rows = list(map(_row, sources))
    if any(source["data_age_seconds"] is not None for source in sources):
        headers.append("data age")
        for row, source in zip(rows, sources, strict=True):
            known = (data_age := source["data_age_seconds"]) is not None
            row.append(duration(data_age) if known else "-")
    pace = f"of {duration(seconds)}" if seconds else "in lockstep"
    lines = [
        f"\n{status['slot']:,} slots {pace}, {status['missed_slots']:,} missed; "
        f"means are of the last {status['recent_slots']:,}"
    ]
    if any(source["promised"] for source in sources):
        lines[0] += ", beside the promise"
    if hidden := status["source_count"] - len(sources):
        lines.append(f"Sources left out, none of them worse: {hidden:,}")
    warnings = [Text(_warning(each), "red") for each in status["warnings"]]
    return Group(build_table(headers, rows), *map(Text, lines), *warnings)


def _row(source: Mapping[str, Any]) -> list[str]:
    age = f"{source['age']}/{number(source['deadline'])}"
    if source["age_seconds"] is not None:
        age += f" ({duration(source['age_seconds'])})"

    def mean(key: str, show: Callable[[float | None, int], str]) -> str:
        promised = (source["promised"] or {}).get(key)
        beside = "" if promised is None else f" ({show(promised, 3)})"
        return show(source["recent"][key], 3) + beside

    return [
        *(source["name"] + " !" * bool(source["warnings"]), age, mean("age", number)),
        *(mean("violation_rate", percent), percent(source["tolerance"], 3)),
        *(mean("energy", number), number(source["energy_budget"], 3)),
    ]


def _warning(warning: Mapping[str, Any]) -> str:
    names, message = warning["sources"], warning["message"]
    more = warning["count"] - len(names)
    whom = f": {', '.join(names)}{f' and {more:,} more' if more else ''}" if names else ""
    return f"{message[:1].upper()}{message[1:]}{whom}. {warning['action']}"
