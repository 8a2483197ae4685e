"""The kinds of panel on the dashboard, built with Grafana's own SDK."""

from collections.abc import Mapping
from string import ascii_uppercase
from typing import NamedTuple

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, table, timeseries
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as models
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

# Provisioning fills in no ${DS_...} input, so the uid is fixed.
PROMETHEUS = models.DataSourceRef(type_val="prometheus", uid="freshslot-prometheus")

NUMBER, SHARE, SECONDS = "short", "percentunit", "s"
# Grafana's own least width is 150, at which a table scrolls sideways on a laptop.
_COLUMN_PIXELS = 100

Steps = Mapping[float | None, str]
"""The colour from each value upwards. None stands for the lowest."""

PLAIN: Steps = {None: "text"}


class Column(NamedTuple):
    heading: str
    query: str
    unit: str = NUMBER
    steps: Steps = PLAIN


def figure(title: str, help_text: str, query: str, unit: str, steps: Steps = PLAIN) -> stat.Panel:
    return (
        stat.Panel()
        .title(title)
        .description(help_text)
        .datasource(PROMETHEUS)
        .with_target(_query("A", query).instant())
        .unit(unit)
        .no_value("-")
        .thresholds(_thresholds(steps))
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .color_mode(options.BigValueColorMode.VALUE)
        .graph_mode(options.BigValueGraphMode.NONE)
        .span(4)
        .height(4)
    )


def chart(
    title: str, help_text: str, lines: Mapping[str, str], unit: str, summary: str = "lastNotNull"
) -> timeseries.Panel:
    """`lines` has a query for each legend, beside which Grafana shows the line's `summary`."""
    legend = (
        common.VizLegendOptions()
        .show_legend(True)
        .display_mode(options.LegendDisplayMode.TABLE)
        .placement(options.LegendPlacement.RIGHT)
        .calcs([summary])
    )
    tooltip = (
        common.VizTooltipOptions()
        .mode(options.TooltipDisplayMode.MULTI)
        .sort(options.SortOrder.DESCENDING)
    )
    panel = (
        timeseries.Panel()
        .title(title)
        .description(help_text)
        .datasource(PROMETHEUS)
        .unit(unit)
        .axis_soft_min(0)
        .legend(legend)
        .tooltip(tooltip)
        # Each point of a fleet's chart costs a pass over all its sources.
        .max_data_points(240)
        .span(12)
        .height(8)
    )
    for letter, (name, query) in zip(ascii_uppercase, lines.items(), strict=False):
        # The rate interval is at least four times a query's least step.
        panel.with_target(_query(letter, query).range().interval("$step").legend_format(name))
    return panel


def with_limit(panel: timeseries.Panel) -> timeseries.Panel:
    """Draw a dashed line at 100%."""
    style = common.GraphThresholdsStyleConfig().mode(options.GraphThresholdsStyleMode.DASHED)
    steps = _thresholds({None: "transparent", 1: "red"})
    return panel.thresholds(steps).thresholds_style(style).axis_soft_max(1.2)


def listing(
    title: str, help_text: str, label: str, columns: list[Column], sort_by: str
) -> table.Panel:
    """A row for each value of `label`, from the highest in the column `sort_by` down."""
    panel = (
        table.Panel()
        .title(title)
        .description(help_text)
        .datasource(PROMETHEUS)
        .no_value("-")
        .min_width(_COLUMN_PIXELS)
        .sort_by([common.TableSortByFieldState().display_name(sort_by).desc(True)])
        .span(24)
    )
    headings = {}
    for letter, column in zip(ascii_uppercase, columns, strict=False):
        # Rows merge only if the queries agree in every label.
        query = _query(letter, f"max by ({label}) ({column.query})")
        panel.with_target(query.instant().format(PromQueryFormat.TABLE))
        headings[f"Value #{letter}"] = column.heading
        looks = {
            "unit": column.unit,
            "thresholds": _thresholds(column.steps).build(),
            "custom.cellOptions": options.TableColorTextCellOptions(),
        }
        panel.override_by_name(
            column.heading, [models.DynamicConfigValue(*pair) for pair in looks.items()]
        )
    organize = {"excludeByName": {"Time": True}, "renameByName": headings}
    return panel.transformations(
        [
            models.DataTransformerConfig("merge", options={}),
            models.DataTransformerConfig("organize", options=organize),
        ]
    )


def _query(letter: str, expression: str) -> prometheus.Dataquery:
    return prometheus.Dataquery().ref_id(letter).datasource(PROMETHEUS).expr(expression)


def _thresholds(steps: Steps) -> dashboard.ThresholdsConfig:
    return (
        dashboard.ThresholdsConfig()
        .mode(models.ThresholdsMode.ABSOLUTE)
        .steps([models.Threshold(value, colour) for value, colour in steps.items()])
    )
