"""Pictures of regions and sweeps."""

import math
from collections.abc import Iterable, Sequence
from itertools import cycle
from pathlib import Path
from statistics import fmean
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from freshslot.formatting import percent
from freshslot.testbed.plots.drawing import add_legend, log_percent_axes, picture, short
from freshslot.testbed.studies.region import Region
from freshslot.testbed.studies.study import OPTIMAL
from freshslot.testbed.studies.sweep import Sweep, SweepPoint

_PANELS = {"age": "mean age (slots)", "violation_rate": "violation rate", "energy": "energy a slot"}
_REGION_TITLE = "The least tolerances that each policy meets (lower is better)"
_SMALLEST_SHOWN = 1e-7
# A scheduler looks the same in every picture, in colours that the colour-blind can tell apart.
_LOOKS = {
    "adaptive": ("#009e73", "o"),
    "lyapunov": ("#d55e00", "s"),
    "round-robin": ("#0072b2", "^"),
    "max-age": ("#e69f00", "v"),
    "whittle": ("#56b4e9", "D"),
    "cyclic": ("#cc79a7", "p"),
}
_SPARE_LOOKS = (("#6941c6", "<"), ("#8c564b", ">"), ("#667085", "h"), ("#999933", "*"))


def plot_region(
    region: Region, path: str | Path | None = None, title: str = _REGION_TITLE
) -> Figure:
    """Draw each boundary. A `path` ends in .png, .svg or .pdf. Raises InputError."""
    first, second = map(short, region.sources)
    shares = [*region.tolerances, *(y for row in region.least.values() for y in row)]
    visible = [share for share in shares if share and share > _SMALLEST_SHOWN]
    zero = min(visible, default=1.0) / 10
    xs = [max(tolerance, zero) for tolerance in region.tolerances]
    curves = {
        name: [math.nan if y is None else max(y, zero) for y in row]
        for name, row in region.least.items()
    }
    with picture(path, width=8, height=4.4) as figure:
        axes = figure.subplots()
        lines = [axes.plot(xs, curves[name], **style)[0] for name, style in _styles(curves).items()]
        _shade_below(axes, xs, curves[OPTIMAL], curves.values())
        log_percent_axes(axes)
        drawn_zero = len(visible) < sum(share is not None for share in shares)
        axes.set(
            title=title + drawn_zero * f"\n(0 is drawn at {percent(zero, 2)})",
            xlabel=f"tolerance of {first}\n(share of slots past its deadline)",
            ylabel=f"least tolerance of {second}",
        )
        unmet = {name: all(map(math.isnan, curve)) for name, curve in curves.items()}
        add_legend(axes, lines, [_label(name) + unmet[name] * ": none met" for name in curves])
    return figure


def _shade_below(
    axes: Axes, xs: list[float], optimum: list[float], curves: Iterable[list[float]]
) -> None:
    heights = [y for curve in curves for y in curve if not math.isnan(y)] or [1.0]
    lowest, highest = min(heights), max(heights)
    # Room under the lowest point for the caption.
    margin = max(highest / lowest, 4) ** 0.05
    bottom, top = lowest / margin**2.5, highest * margin
    shade: dict[str, Any] = {"color": "#e4e7ec", "linewidth": 0}
    axes.fill_between(xs, bottom, optimum, **shade)
    # Next to a tolerance that cannot be met, all that is known is that the boundary never rises.
    axes.fill_between(
        xs, bottom, [top if math.isnan(y) else y for y in optimum], step="pre", **shade
    )
    axes.set_ylim(bottom, top)
    if len(xs) > 1:
        axes.annotate(
            "no policy can meet these",
            (xs[0], bottom),
            xytext=(10, 10),
            textcoords="offset points",
            color="#475467",
            style="italic",
        )


def plot_sweep(sweep: Sweep, path: str | Path | None = None) -> Figure:
    """Draw age, violations and energy as means over the sources.

    A `path` ends in .png, .svg or .pdf. Raises InputError.
    """
    timed = any(s.violation_rate is not None for point in sweep.points for s in point.sources)
    panels = [field for field in _PANELS if timed or field != "violation_rate"]
    with picture(path, width=3.8 * len(panels) + 1.8, height=3.8) as figure:
        grid = figure.subplots(1, len(panels), sharex=True)
        for axes, field in zip(grid, panels, strict=True):
            _draw_panel(axes, sweep, field, with_legend=axes is grid[-1])
        whose = f" of {short(', '.join(sweep.names))}" if sweep.names else ""
        figure.supxlabel(f"{sweep.key}{whose}", fontsize="medium")
        if any(len(point.sources) > 1 for point in sweep.points):
            figure.suptitle("Means over the sources", fontsize="medium")
    return figure


def _draw_panel(axes: Axes, sweep: Sweep, field: str, with_legend: bool) -> None:
    names = list(dict.fromkeys(point.policy for point in sweep.points))
    handles: dict[str, Line2D] = {}
    for name, style in _styles(names).items():
        points = sorted((p for p in sweep.points if p.policy == name), key=lambda p: p.value)
        (handles[name],) = axes.plot(*_coordinates(points, field), **style)
    if missed := [point for point in sweep.points if point.status == "missed"]:
        (handles["misses a limit"],) = axes.plot(*_coordinates(missed, field), "rx", markersize=9)
    for value in {point.value for point in sweep.points if point.status == "infeasible"}:
        handles["infeasible"] = axes.axvline(value, color="red", linestyle=":", linewidth=1)
    axes.set_ylabel(_PANELS[field])
    if all(isinstance(point.value, int) for point in sweep.points):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if field == "violation_rate":
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    if with_legend:
        add_legend(axes, list(handles.values()), list(map(_label, handles)))


def _coordinates(points: Sequence[SweepPoint], field: str) -> tuple[list[float], list[float]]:
    means = []
    for point in points:
        figures = [getattr(source, field) for source in point.sources]
        known = [figure for figure in figures if figure is not None]
        unbounded = field == "age" and len(known) < len(figures)
        means.append(fmean(known) if known and not unbounded else math.nan)
    return [point.value for point in points], means


def _label(name: str) -> str:
    return "cyclic (our reconstruction)" if name == "cyclic" else short(name)


def _styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Hollow markers of different shapes, as curves often lie on each other."""
    spare = cycle(_SPARE_LOOKS)
    styles: dict[str, dict[str, Any]] = {}
    for name in names:
        if name == OPTIMAL:
            styles[name] = {"color": "#101828", "linewidth": 2.5, "marker": "."}
            continue
        color, marker = _LOOKS.get(name) or next(spare)
        hollow = {"marker": marker, "markersize": 6, "fillstyle": "none"}
        styles[name] = {"color": color, "linewidth": 1.3, **hollow}
    return styles
