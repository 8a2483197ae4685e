"""The status page: one document with no outside assets, which shows a page of sources at a time."""

import base64
import hashlib
import re
from collections.abc import Iterator, Mapping
from html import escape
from importlib.resources import files
from pathlib import PurePath
from string import Template
from typing import Any
from urllib.parse import urlencode

from freshslot.arrays import Floats
from freshslot.formatting import duration, number, percent
from freshslot.runtime.station.status.document import Status
from freshslot.runtime.station.status.plots import sparkline

SOURCES_A_PAGE = 25

_PAGE, _STYLE, _SCRIPT = (
    files(__package__).joinpath(f"templates/page.{kind}").read_text("utf-8")
    for kind in ("html", "css", "js")
)
_STYLE_HASH, _SCRIPT_HASH = (
    base64.b64encode(hashlib.sha256(text.encode()).digest()).decode() for text in (_STYLE, _SCRIPT)
)
CONTENT_POLICY = (
    f"default-src 'none'; style-src 'sha256-{_STYLE_HASH}'; script-src 'sha256-{_SCRIPT_HASH}'; "
    "connect-src 'self'; form-action 'self'; img-src data:"
)


def render_page(status: Status, search: str, only: str, page: int) -> str:
    """`search` is a part of a name, `only` a kind of warning, and `page` counts from 1."""
    cell, order = status.overview(), status.worst_first
    for kind, flags in status.troubles.items():
        order = order[flags[order]] if kind == only else order
    wanted = search.casefold()
    matching = [place for place in order.tolist() if wanted in status.names[place].casefold()]
    pages = max(1, -(-len(matching) // SOURCES_A_PAGE))
    page = min(max(page, 1), pages)
    shown = matching[(page - 1) * SOURCES_A_PAGE : page * SOURCES_A_PAGE]
    labels = {warning["kind"]: warning["label"] for warning in cell["warnings"]}
    rows = zip(status.sources(shown), status.history(shown), strict=True)
    tone, verdict = _verdict(cell)
    recent = cell["recent_slots"]
    span = duration(recent * cell["slot_seconds"]) if cell["slot_seconds"] else f"{recent:,} slots"
    return Template(_PAGE).substitute(
        style=_STYLE,
        script=_SCRIPT,
        scenario=escape(PurePath(cell["scenario"]).name),
        tone=tone,
        verdict=verdict,
        facts="".join(f"<div><dt>{term}<dd>{value}</div>" for term, value in _facts(cell)),
        warnings="".join(map(_warning, cell["warnings"])),
        search=escape(search),
        rows="".join(_row(source, history, labels) for source, history in rows),
        span=span,
        pager=" ".join(_pager({"search": search, "only": only}, page, len(shown), len(matching))),
    )


def _verdict(cell: Mapping[str, Any]) -> tuple[str, str]:
    warned, count = cell["warned_count"], cell["source_count"]
    if not cell["healthy"]:
        return "bad", "No slots are closing"
    if warned:
        return "bad", f"{warned:,} of {count:,} sources need{'s' * (warned == 1)} attention"
    return ("bad", "The daemon needs attention") if cell["warnings"] else ("good", "No warnings")


def _facts(cell: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Policy", escape(cell["policy"])
    yield "Sources", f"{cell['source_count']:,}"
    yield "Channels", f"{cell['channels']:,}"
    yield "Agents", f"{cell['agents']:,}"
    yield "Slot", duration(cell["slot_seconds"]) if cell["slot_seconds"] else "lockstep"
    yield "Slots", f"{cell['slot']:,}"
    yield "Missed", f"{cell['missed_slots']:,}"


def _warning(warning: Mapping[str, Any]) -> str:
    message, names = escape(warning["message"]), ""
    if count := warning["count"]:
        more = count - len(warning["sources"])
        names = ", ".join(f"<bdi>{escape(name)}</bdi>" for name in warning["sources"])
        names += f" and {more:,} more" if more else ""
        names = f': <a href="?only={warning["kind"]}">{names}</a>'
    action = re.sub("`([^`]+)`", r"<code>\1</code>", escape(warning["action"]))
    return f"<li><strong>{message[:1].upper()}{message[1:]}</strong>{names}<p>{action}</p></li>"


def _row(source: Mapping[str, Any], history: Floats, labels: Mapping[str, str]) -> str:
    deadline, age = source["deadline"], source["age"]
    badges = "".join(f"<mark>{labels[kind]}</mark>" for kind in source["warnings"])
    notes = []
    if {"no_agent", "not_sending"}.isdisjoint(source["warnings"]):
        notes.append(f"link {percent(source['link_success'], 2)}")
    if source["data_age_seconds"] is not None:
        notes.append(f"data {duration(source['data_age_seconds'])} old")
    if source["battery_days"] is not None:
        notes.append(f"battery life {number(source['battery_days'], 2)} days")
    now = f"<b{_tone(age, deadline)}>{_age(age, source['age_seconds'])}</b>"
    if deadline is None:
        now += "<small>no deadline</small>"
    else:
        now += f'<progress{_tone(age, deadline)} max="{deadline}" value="{age}"></progress>'
        now += f"<small>deadline {_age(deadline, source['deadline_seconds'])}</small>"
    return (
        f'<tr><th scope="row"><bdi>{escape(source["name"])}</bdi>{badges}'
        f"<small>{escape(' · '.join(notes))}</small></th>"
        f'<td data-label="Age now">{now}</td>'
        f"{''.join(_mean_cells(source, history))}</tr>"
    )


def _mean_cells(source: Mapping[str, Any], history: Floats) -> Iterator[str]:
    columns = (
        ("Mean age", "age", number, None),
        ("Violations", "violation_rate", percent, source["tolerance"]),
        ("Energy a slot", "energy", number, source["energy_budget"]),
    )
    for (title, key, show, limit), values in zip(columns, history, strict=True):
        recent, promised = source["recent"][key], (source["promised"] or {}).get(key)
        overall = source["overall"][key]
        if show(overall, 3) == show(recent, 3):
            overall = None
        figures = {"limit": limit, "promise": promised, "overall": overall}
        notes = " ".join(
            f"<span>{name} {escape(show(value, 3))}</span>"
            for name, value in figures.items()
            if value is not None
        )
        line = source["deadline"] if key == "age" else limit
        plot = "" if recent is None else sparkline(values, line, f"{title} over time")
        # Most sources run right at their budgets, so only a warning colours the energy.
        quiet = key == "energy" and "over_budget" not in source["warnings"]
        value = f"<b{_tone(recent or 0, None if quiet else limit)}>{escape(show(recent, 3))}</b>"
        yield f'<td data-label="{title}"><div>{value}{plot}</div><small>{notes}</small></td>'


def _age(slots: int, seconds: float | None) -> str:
    in_slots = f"{slots:,} slot{'s' * (slots != 1)}"
    return in_slots if seconds is None else f"{duration(seconds)} <span>({in_slots})</span>"


def _tone(value: float, limit: float | None) -> str:
    return ' class="bad"' if limit is not None and value > limit else ""


def _pager(query: Mapping[str, str], page: int, shown: int, matching: int) -> Iterator[str]:
    def link(text: str, to: int) -> str:
        fields = {key: value for key, value in query.items() if value} | {"page": str(to)}
        return f'<a href="?{escape(urlencode(fields))}">{text}</a>'

    before = (page - 1) * SOURCES_A_PAGE
    if page > 1:
        yield link("Previous", page - 1)
    counted = f"{before + 1:,} to {before + shown:,} of {matching:,}, worst first"
    yield f"<span>{counted if matching else 'No source matches'}</span>"
    if before + shown < matching:
        yield link("Next", page + 1)
    if any(query.values()):
        yield '<a href="?">Show all</a>'
