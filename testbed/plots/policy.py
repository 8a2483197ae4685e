"""Pictures of tables."""

from collections.abc import Iterator
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from freshslot.arrays import Floats
from freshslot.formatting import percent
from freshslot.links.change_detection import planned_success
from freshslot.offline.exact.behaviour import Fade, fades, mean_grant_by_age
from freshslot.table import fixed_point as fixed
from freshslot.table.entries import CERTAIN
from freshslot.table.file import TableLike, as_table
from freshslot.table.fleet import FleetTable
from freshslot.table.joint import JointTable
from freshslot.testbed.plots.drawing import add_legend, picture, short

_COLOURS = 10
_DASHES = ("-", "--")
_MOST_CURVES = 300
_MOST_MARKERS = 60
_MOST_FADES = 4


def plot_policy(table: TableLike, path: str | Path | None = None) -> Figure:
    """Draw what `table` does. A `path` ends in .png, .svg or .pdf. Raises InputError."""
    table = as_table(table)
    if isinstance(table, FleetTable):
        with picture(path, width=12) as figure:
            left, right = figure.subplots(1, 2)
            _draw_values(left, table)
            _draw_limits(right, table)
    elif table.automata is not None:
        shown = fades(table)[:_MOST_FADES]
        with picture(path, width=12, height=3.8 * len(shown)) as figure:
            for row, fade in zip(figure.subplots(len(shown), 2, squeeze=False), shown, strict=True):
                _draw_memory(figure, row[0], table, fade)
                _draw_fade(row[1], table, fade)
    elif len(table.max_age) == 2:
        with picture(path, width=14, height=3.8) as figure:
            _draw_pair(figure, table)
    else:
        with picture(path) as figure:
            _draw_table_grants(figure.subplots(), table)
    return figure


def draw_grants(axes: Axes, grants: list[Floats], labels: list[str]) -> None:
    """One curve of mean channels by age for each label. A curve's last value holds on."""
    oldest = max(map(len, grants))
    marker = "o" if oldest <= _MOST_MARKERS else ""
    lines = [
        axes.plot(
            range(1, oldest + 1),
            np.pad(row, (0, oldest - len(row)), "edge"),
            marker=marker,
            linestyle=_DASHES[position // _COLOURS % len(_DASHES)],
        )
        for position, row in enumerate(grants)
    ]
    axes.update_datalim([(1, 0)])
    axes.set(xlabel="age (slots)", ylabel="mean channels granted")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=4, steps=[1, 2, 5, 10]))
    add_legend(axes, [line for (line,) in lines], list(map(short, labels)))


def _draw_table_grants(axes: Axes, table: JointTable) -> None:
    draw_grants(axes, list(mean_grant_by_age(table)), table.scenario.names)
    for line, source in zip(axes.get_lines(), table.scenario.sources, strict=True):
        if source.deadline is not None:
            axes.axvline(source.deadline, color=line.get_color(), linestyle=":", linewidth=1)
    dotted = any(source.deadline for source in table.scenario.sources)
    axes.set_title("Grants by a source's own age" + dotted * "\n(dotted: its deadline)")


def _draw_pair(figure: Figure, table: JointTable) -> None:
    counts = np.array(table.counts(), dtype=float)
    grants = counts[table.choice]
    for state, action, words in table.mixes.tolist():
        grants[state] += (counts[action] - counts[table.choice[state]]) * words / CERTAIN
    *maps, curves = figure.subplots(1, 3)
    first, second = map(short, table.scenario.names)
    width, height = table.max_age
    for axes, name, granted in zip(maps, (first, second), grants.T, strict=True):
        image = axes.imshow(
            granted.reshape(width, height).T,
            origin="lower",
            extent=(0.5, width + 0.5, 0.5, height + 0.5),
            aspect="auto",
            interpolation="nearest",
            cmap="Blues",
            vmin=0,
            vmax=table.scenario.channels,
        )
        axes.set(title=f"Channels for {name}", xlabel=f"age of {first}", ylabel=f"age of {second}")
        axes.grid(visible=False)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figure.colorbar(image, ax=maps, ticks=MaxNLocator(integer=True))
    _draw_table_grants(curves, table)


def _draw_memory(figure: Figure, axes: Axes, table: JointTable, fade: Fade) -> None:
    source = table.scenario.sources[fade.source]
    nodes = np.argsort(fade.node_success, kind="stable")
    nodes = nodes[~np.isnan(fade.grants[:, nodes]).all(axis=0)]
    image = axes.imshow(
        fade.grants[:, nodes].T,
        origin="lower",
        extent=(0.5, len(fade.grants) + 0.5, -0.5, len(nodes) - 0.5),
        aspect="auto",
        interpolation="nearest",
        cmap="YlGnBu",
        vmin=0,
        vmax=table.scenario.channels,
    )
    ticks = np.unique(np.linspace(0, len(nodes) - 1, 8).round().astype(int))
    axes.set_yticks(ticks, [percent(chance, 2) for chance in fade.node_success[nodes[ticks]]])
    if source.deadline is not None and source.deadline < len(fade.grants):
        axes.axvline(source.deadline, color="tab:red", linestyle=":")
    axes.set(xlabel="age (slots)", ylabel="success that the table expects", facecolor="0.85")
    dotted = "; dotted: its deadline" * len(axes.get_lines())
    axes.set_title(f"Channels for {short(source.name)}\n(grey: never occurs{dotted})")
    axes.grid(visible=False)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figure.colorbar(image, ax=axes, ticks=MaxNLocator(integer=True))


def _draw_fade(axes: Axes, table: JointTable, fade: Fade) -> None:
    slots = np.arange(1, len(fade.channels) + 1)
    handles: list[Any] = [
        axes.bar(slots, fade.channels, width=1, alpha=0.6),
        axes.axhline(fade.usual_channels, color="black", linestyle="--", linewidth=1),
    ]
    chances = axes.twinx()
    handles += chances.plot(slots, fade.expected_success, color="tab:orange")
    chances.set(ylim=(0, 1), ylabel="success that the table expects")
    chances.yaxis.set_major_formatter(PercentFormatter(1))
    chances.spines.right.set_visible(True)
    chances.grid(visible=False)
    labels = ["channels granted", "its long-run mean", "expected success"]
    axes.legend(handles, labels, loc="upper center", ncols=3, fontsize="small", frameon=False)
    axes.set_ylim(0, 1.2 * axes.get_ylim()[1])
    axes.set(xlabel="slots since the fade began", ylabel="mean channels granted")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    name = short(table.scenario.names[fade.source])
    axes.set_title(f"{name} in a fade, where {percent(fade.true_success, 2)} arrives")


def _draw_values(axes: Axes, table: FleetTable) -> None:
    sources = len(table.scenario.sources)
    shown = np.unique(np.linspace(0, sources - 1, _MOST_CURVES).astype(int)).tolist()
    usual, faded = zip(*_first_channel_values(table, shown), strict=True)
    largest = [1, max(curve[:, 1].max() for curve in usual) or 1.0]
    bursty = table.nodes()[shown] > 1
    if sources <= _COLOURS:
        lines = [axes.plot(*(curve / largest).T)[0] for curve in usual]
        for line, curve in compress(zip(lines, faded, strict=True), bursty):
            axes.plot(*(curve / largest).T, "--", color=line.get_color())
        add_legend(axes, lines, list(map(short, table.scenario.names)))
    else:
        for curves, style in ((usual, "C0-"), (list(compress(faded, bursty)), "C1--")):
            scaled = [curve / largest for curve in curves]
            look = {"color": style[:2], "linestyle": style[2:], "linewidth": 0.8, "alpha": 0.35}
            axes.add_collection(LineCollection(scaled)).set(**look)
        axes.autoscale_view()
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="age (slots)", ylabel="share of the largest value")
    whose = f"{len(shown)} of {sources:,} sources" if len(shown) < sources else "each source"
    fade = "\n(dashed: deep in a fade)" if bursty.any() else ""
    axes.set_title(f"Value of a channel at the starting prices, for {whose}{fade}")


def _first_channel_values(table: FleetTable, shown: list[int]) -> Iterator[tuple[Floats, Floats]]:
    """Points (age, value) for each source: at its first node, and at its worst."""
    sources, ages, first_entry = len(table.scenario.sources), table.ages(), table.first_entry()
    success = planned_success(table.scenario, table.automata).max(axis=1)
    rows = np.split(success, table.nodes().cumsum()[:-1])
    for source in shown:
        knots = ages[table.first_value[source] : table.first_value[source + 1]]
        entries = slice(first_entry[source], first_entry[source + 1])
        queues = [sources + source, *range(2 * sources, len(table.queues))]
        levels = table.queues[queues, fixed.START].tolist()
        prices = np.array([fixed.price_at(level) / 2**fixed.PRICE_BITS for level in levels])
        values = np.maximum(table.values[entries] + prices @ table.urgency[:, entries], 0.0)
        values = values.reshape(len(knots), -1) * rows[source]
        worst = values[:, rows[source].argmin()]
        yield np.column_stack([knots, values[:, 0]]), np.column_stack([knots, worst])


def _draw_limits(axes: Axes, table: FleetTable) -> None:
    pairs = list(zip(table.scenario.sources, table.promise.sources, strict=True))
    shares = {
        "energy budget": [
            used.energy / given.energy_budget for given, used in pairs if given.energy_budget
        ],
        "tolerance": [
            (used.violation_rate or 0) / given.tolerance for given, used in pairs if given.tolerance
        ],
    }
    shares = {kind: sorted(used) for kind, used in shares.items() if used}
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set_xlabel("sources, in rising order")
    if not shares:
        ages = sorted(used.age for _, used in pairs if used.age is not None)
        axes.plot(range(1, len(ages) + 1), ages, "o")
        axes.set(title="Promised mean age", ylabel="slots")
        return
    lines = [
        axes.plot(range(1, len(used) + 1), used, "o", clip_on=False)[0] for used in shares.values()
    ]
    axes.axhline(1, color="black", linewidth=0.8)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(title="Promised use of each limit", ylim=(0, 1.05 * axes.get_ylim()[1]))
    add_legend(axes, lines, list(shares))
