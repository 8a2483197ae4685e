"""Writes dashboards/freshslot.json. Run as `python -m deploy.grafana.build_dashboard`."""

from pathlib import Path

from grafana_foundation_sdk.builders import dashboard, timeseries
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as models

from deploy.grafana import queries as q
from deploy.grafana.panels import (
    NUMBER,
    PROMETHEUS,
    SECONDS,
    SHARE,
    Column,
    Steps,
    chart,
    figure,
    listing,
    with_limit,
)

OUTPUT = Path(__file__).parent / "dashboards" / "freshslot.json"

Panels = list[Builder[models.Panel]]

_SOURCE = "{{source}}"
_UP: Steps = {None: "red", 1: "green"}
_NONE_WANTED: Steps = {None: "green", 1: "red"}
_MISSED: Steps = {None: "green", 0.001: "orange", 0.01: "red"}
# An optimal policy runs right at its limits, so a little above 100% is chance.
_TOLERANCE: Steps = {None: "green", 1.25: "orange", 2: "red"}
_BUDGET: Steps = {None: "green", 1.05: "orange", 1.25: "red"}


def cells() -> Panels:
    up = 'up{job="freshslot"}'
    missed = "rate(freshslot_missed_slots_total[$__range])"
    alerts = 'count by (cell) (ALERTS{alertname=~"Freshslot.+", alertstate="firing"})'
    columns = [
        Column("Daemon up", up, steps=_UP),
        Column("Sources", "count by (cell) (freshslot_source_up)"),
        Column("Sources down", "sum by (cell) (1 - freshslot_source_up)", steps=_NONE_WANTED),
        Column("Agents", "freshslot_agents_connected"),
        Column(
            "Missed slots",
            f"{missed} / (rate(freshslot_slots_total[$__range]) > 0)",
            SHARE,
            _MISSED,
        ),
        Column("Alerts", f"{alerts} or 0 * sum by (cell) ({up})", steps=_NONE_WANTED),
    ]
    help_text = "Every daemon. The rest of the page shows the cell chosen at the top."
    return [listing("Cells", help_text, "cell", columns, sort_by="Alerts").height(5)]


def overview() -> Panels:
    mismatch = f"{q.of_sources('link_success_mismatch')} + {q.of_sources('link_burst_mismatch')}"
    return [
        figure(
            "Mean age", "In slots, over all sources.", f"avg({q.mean_age(q.WHOLE_RANGE)})", NUMBER
        ),
        figure(
            "Tolerance used",
            "The highest violation rate, as a share of its source's tolerance. "
            "In a short window or a large fleet, chance alone takes this above 100%.",
            f"max({q.tolerance_used(q.WHOLE_RANGE)})",
            SHARE,
            _TOLERANCE,
        ),
        figure(
            "Budget used",
            "The highest energy, as a share of its source's budget.",
            f"max({q.budget_used(q.WHOLE_RANGE)})",
            SHARE,
            _BUDGET,
        ),
        figure(
            "Sources down",
            "Sources that no agent hosts.",
            f"sum(1 - {q.of_sources('source_up')})",
            NUMBER,
            _NONE_WANTED,
        ),
        figure(
            "Limits out of reach",
            "Sources whose limits the scheduler finds that it cannot keep.",
            f"sum({q.of_sources('limits_unmet')})",
            NUMBER,
            _NONE_WANTED,
        ),
        figure(
            "Links off the table",
            "Links whose success or bursts do not fit what the table assumed.",
            f"sum({mismatch} > bool 0)",
            NUMBER,
            _NONE_WANTED,
        ),
        worst_sources(),
        energy_and_links(),
    ]


def worst_sources() -> Builder[models.Panel]:
    columns = [
        Column("Up", q.of_sources("source_up"), steps=_UP),
        Column("Age, slots", q.of_sources("age_slots")),
        Column("Deadline", q.of_sources("deadline_slots")),
        Column("Age", q.in_seconds(q.of_sources("age_slots")), SECONDS),
        Column("Data age", q.of_sources("data_age_seconds"), SECONDS),
        Column("Violations", q.violation_rate(q.WHOLE_RANGE), SHARE),
        Column("Tolerance", q.of_sources("tolerance_ratio"), SHARE),
        Column("Tolerance used", q.tolerance_used(q.WHOLE_RANGE), SHARE, _TOLERANCE),
    ]
    help_text = "Every source, worst first. Ages are those now, and rates are of the time shown."
    return listing("Worst sources", help_text, "source", columns, "Tolerance used").height(8)


def energy_and_links() -> Builder[models.Panel]:
    columns = [
        Column("Mean age, slots", q.mean_age(q.WHOLE_RANGE)),
        Column("Energy", q.energy(q.WHOLE_RANGE)),
        Column("Budget", q.of_sources("energy_budget")),
        Column("Budget used", q.budget_used(q.WHOLE_RANGE), SHARE, _BUDGET),
        Column("Battery, days", q.of_sources("battery_days")),
        Column("Link success", q.of_sources("link_success_ratio"), SHARE),
    ]
    help_text = "Every source, over the time shown. Click a heading to rank by it."
    return listing("Energy and links", help_text, "source", columns, "Budget used").height(8)


def age_and_limits() -> Panels:
    ages = q.mean_age(q.WINDOW)
    spread = {
        "highest": f"max({ages})",
        "90th percentile": f"quantile(0.9, {ages})",
        "median": f"quantile(0.5, {ages})",
    }

    def top(title: str, help_text: str, measure: q.Measure, unit: str) -> timeseries.Panel:
        return chart(title, help_text, {_SOURCE: q.highest(measure)}, unit)

    def against(title: str, measure: q.Measure) -> Builder[models.Panel]:
        help_text = "The highest sources. The dashed line is each one's own limit."
        return with_limit(chart(title, help_text, {_SOURCE: q.highest(measure)}, SHARE))

    return [
        top("Age by source", "The highest mean ages, in slots.", q.mean_age, NUMBER),
        chart("Age across sources", "The spread of the mean ages, in slots.", spread, NUMBER),
        top("Age in seconds", "The highest mean ages.", q.mean_age_seconds, SECONDS).no_value(
            "Slots have no length in lockstep"
        ),
        top(
            "Data age",
            "The longest time since a source's newest delivered reading was taken. "
            "It grows when a sensor hangs, even while its packets arrive.",
            q.data_age,
            SECONDS,
        ).no_value("The agents carry no readings"),
        against("Violation rate against tolerance", q.tolerance_used),
        top(
            "Violation rate", "The highest shares of slots past deadline.", q.violation_rate, SHARE
        ),
        against("Energy against budget", q.budget_used),
        top("Energy", "The highest mean energy a slot.", q.energy, NUMBER),
    ]


def links_and_channels() -> Panels:
    estimated, assumed = "link_success_ratio", "link_assumed_success_ratio"
    weakest = q.worst(q.of_sources(estimated), by=f"-{q.typical(estimated)}")
    furthest = q.worst(
        f"{q.of_sources(estimated)} - {q.of_sources(assumed)}",
        by=f"abs({q.typical(estimated)} - {q.typical(assumed)})",
    )
    granted = f"{q.cell_ratio('channel_grants', 'slots')} / {q.of_cell('channels')}"
    deliveries = f"sum without (source) ({q.cell_rate('deliveries')})"
    outcomes = {
        "refreshed a source": f"{deliveries} / ({q.cell_rate('channel_grants')} > 0)",
        "never reported": q.cell_ratio("unknown_outcomes", "channel_grants"),
    }
    return [
        chart("Link estimates", "The success of the weakest links.", {_SOURCE: weakest}, SHARE),
        chart(
            "Link estimates against the table",
            "The estimated success less the assumed one, where they differ most.",
            {_SOURCE: furthest},
            SHARE,
        ).no_value("No table is running"),
        with_limit(
            chart("Channel use", "The share of channels granted.", {"granted": granted}, SHARE)
        ),
        chart(
            "Grants",
            "The rest were lost, unused, or a second copy within one slot.",
            outcomes,
            SHARE,
        ),
    ]


def slot_health() -> Panels:
    lateness = {
        "slot length": f"{q.of_cell('slot_seconds')} > 0",
        "99th percentile": q.lateness(0.99),
        "median": q.lateness(0.5),
    }
    troubles = {
        "{{reason}} report": f"{q.cell_rate('rejected_reports')} > 0",
        "{{file}} not written": f"{q.cell_rate('write_errors')} > 0",
        "reload {{result}}": f"{q.cell_rate('reloads')} > 0",
    }
    missed = {"missed": q.cell_ratio("missed_slots", "slots")}
    memory = {"resident": f'process_resident_memory_bytes{{job="freshslot", {q.CELL}}}'}
    return [
        chart("Missed slots", "The share of slots lost to a stall or to downtime.", missed, SHARE),
        chart("Slot lateness", "From a slot's start until its grants were out.", lateness, SECONDS),
        # The last value of an event that has stopped would read as if it went on.
        chart(
            "Events",
            "Rejected reports, write errors and reloads, a second.",
            troubles,
            NUMBER,
            "max",
        ).no_value("None"),
        chart("Memory", "The daemon's resident memory.", memory, "bytes"),
    ]


def variables() -> list[Builder[models.VariableModel]]:
    def label_values(name: str, series: str) -> dashboard.QueryVariable:
        return (
            dashboard.QueryVariable(name)
            .label(name.title())
            .datasource(PROMETHEUS)
            .query(f"label_values({series}, {name})")
            .regex(q.NAME_AS_VALUE)
            .refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
            .sort(models.VariableSort.NATURAL_ASC)
        )

    def choice(
        name: str, label: str, values: dict[str, str], first: str
    ) -> dashboard.CustomVariable:
        """`values` has the value of each choice, by the text that is shown."""
        options = [models.VariableOption(text == first, text, values[text]) for text in values]
        return (
            dashboard.CustomVariable(name)
            .label(label)
            .values(",".join(f"{text} : {value}" for text, value in values.items()))
            .options(options)
            .current(models.VariableOption(True, first, values[first]))
        )

    quarters = {"1m": "15s", "5m": "75s", "15m": "225s", "1h": "15m", "6h": "90m", "1d": "6h"}
    return [
        label_values("cell", 'up{job="freshslot"}'),
        label_values("source", q.of_cell("source_up"))
        .multi(True)
        .include_all(True)
        # Without this, All would spell out a fleet's names in every query.
        .all_value(".+")
        .current(models.VariableOption(True, ["All"], ["$__all"])),
        choice("step", "Mean over at least", quarters, "5m"),
        choice("top", "Lines a chart", {count: count for count in ("3", "8", "20")}, "8"),
    ]


def dashboard_json() -> str:
    board = (
        dashboard.Dashboard("freshslot")
        .uid("freshslot")
        .tags(["freshslot"])
        .time("now-1h", "now")
        .refresh("30s")
        .tooltip(models.DashboardCursorSync.CROSSHAIR)
        .variables(variables())
    )
    rows = {
        "All cells": cells(),
        "Cell ${cell:text}": overview(),
        "Age and limits": age_and_limits(),
        "Links and channels": links_and_channels(),
        "Slot health": slot_health(),
    }
    for title, panels in rows.items():
        board.with_row(dashboard.Row(title))
        for panel in panels:
            board.with_panel(panel)
    built = board.build()
    for number, each in enumerate(built.panels or [], 1):
        each.id_val = number
    return JSONEncoder(sort_keys=True, indent=2).encode(built) + "\n"


if __name__ == "__main__":
    OUTPUT.write_text(dashboard_json())
