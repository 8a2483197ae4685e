"""The settings of the five result figures of Zhou, Koprulu and Eryilmaz, solved afresh.

The paper gives neither its number of channels for one source nor the value behind each curve.
Those are our choices.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from freshslot.errors import InfeasibleError, InputError
from freshslot.formatting import percent
from freshslot.offline.exact.solve import mean_grant_by_age, solve
from freshslot.scenario.model import Objective, Scenario, Source
from freshslot.testbed.plots.drawing import picture
from freshslot.testbed.plots.policy import draw_grants
from freshslot.testbed.plots.results import plot_region
from freshslot.testbed.studies.region import Region, find_region
from freshslot.testbed.studies.result_csv import write_csv

SUCCESSES = (0.1, 0.15, 0.2, 0.3)
TOLERANCES = (1.0, 0.001, 0.0002, 0.00005)
REGION_DEADLINES = {"symmetric": (2, 2), "asymmetric": (2, 4)}
REGION_POLICIES = ("adaptive", "lyapunov", "cyclic")
REGION_TOLERANCES = (
    *(0.025, 0.03, 0.04, 0.05, 0.06, 0.07, 0.085, 0.1, 0.12, 0.15),
    *(0.175, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.75, 0.9, 1.0),
)

_AGES_SHOWN = 14
# Far past the ages shown, so that the cap does not bend a curve.
_MAX_AGE = 60

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class GrantCurve:
    """The optimal table of one source, at one value of the key that a figure varies."""

    value: float
    objective: float
    grants: tuple[float, ...]
    """[age - 1]: the mean number of channels."""
    randomised_ages: tuple[int, ...]


@dataclass(frozen=True)
class GrantFigure:
    """Channels by age. A value that cannot be met with this many channels has no curve."""

    title: str
    key: str
    deadline: int | None
    curves: tuple[GrantCurve, ...]
    infeasible: tuple[float, ...]

    def write_csv(self, path: Path) -> None:
        rows = [
            (curve.value, age, grant)
            for curve in self.curves
            for age, grant in enumerate(curve.grants, 1)
        ]
        write_csv(path, (self.key, "age", "mean_channels"), rows)

    def plot(self, path: Path) -> None:
        labels = [self._label(curve.value) for curve in self.curves]
        with picture(path, width=7, height=3.8) as figure:
            axes = figure.subplots()
            draw_grants(axes, [np.array(curve.grants) for curve in self.curves], labels)
            if self.deadline is not None:
                axes.axvline(self.deadline, color="grey", linestyle=":", linewidth=1)
            axes.set_title(self.title + bool(self.deadline) * " (dotted)")

    def notes(self, channels: int) -> Sequence[str]:
        return [
            f"{channels} channels cannot meet {percent(value)}; it has no curve"
            for value in self.infeasible
        ]

    def _label(self, value: float) -> str:
        if self.key == "success":
            return f"success {value:g}"
        return "no tolerance" if value == 1 else f"tolerance {percent(value)}"


@dataclass(frozen=True)
class RegionFigure:
    title: str
    region: Region

    def write_csv(self, path: Path) -> None:
        self.region.write_csv(path)

    def plot(self, path: Path) -> None:
        plot_region(self.region, path, self.title)

    def notes(self, channels: int) -> Sequence[str]:
        return self.region.notes


def draw_paper(
    folder: Path,
    kind: str,
    with_csv: bool,
    channels: int,
    progress: Callable[[float], None],
    **running: Any,
) -> dict[str, tuple[Path, GrantFigure | RegionFigure]]:
    """Write the five pictures into `folder`. Returns each with its path. Raises InputError."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot make this folder ({error.strerror}); choose another"
        ) from error
    drawn = {}
    for name, figure in paper_figures(channels, progress, **running).items():
        path = folder / f"paper-{name}.{kind}"
        drawn[name] = path, figure
        figure.plot(path)
        if with_csv:
            figure.write_csv(path.with_suffix(".csv"))
        for note in figure.notes(channels):
            _log.warning("%s: %s", name, note)
    return drawn


def paper_figures(
    channels: int, progress: Callable[[float], None], **running: Any
) -> Mapping[str, GrantFigure | RegionFigure]:
    """All five, by name and in the paper's order. `running` goes to `find_region`."""
    regions = {}
    for done, (name, deadlines) in enumerate(REGION_DEADLINES.items()):
        region = find_region(
            region_scenario(deadlines),
            tolerances=REGION_TOLERANCES,
            policies=REGION_POLICIES,
            progress=partial(_tell, progress, done),
            **running,
        )
        title = "One channel, success 0.85, deadlines {} and {}".format(*deadlines)
        regions[f"region-{name}"] = RegionFigure(title, region)
    return {**grant_figures(channels), **regions}


def _tell(progress: Callable[[float], None], regions_done: int, share: float) -> None:
    progress((regions_done + share) / len(REGION_DEADLINES))


def region_scenario(deadlines: tuple[int, int]) -> Scenario:
    sources = tuple(
        Source(name=f"s{number}", success=0.85, deadline=deadline)
        for number, deadline in enumerate(deadlines, 1)
    )
    return Scenario(channels=1, objective="feasibility", sources=sources)


def grant_figures(channels: int) -> dict[str, GrantFigure]:
    """The three figures of a single source."""
    figure = partial(_grant_figure, channels)
    return {
        "age": figure("age", "success", SUCCESSES, energy_budget=2),
        "violation": figure("violation", "success", SUCCESSES, energy_budget=2, deadline=8),
        "tolerance": figure(
            "age", "tolerance", TOLERANCES, success=0.2, energy_budget=3, deadline=5
        ),
    }


def _grant_figure(
    channels: int, objective: Objective, key: str, values: tuple[float, ...], **fixed: Any
) -> GrantFigure:
    curves, infeasible = [], []
    for value in values:
        source = Source(name="s1", max_age=_MAX_AGE, **fixed | {key: value})
        try:
            table = solve(Scenario(channels=channels, objective=objective, sources=(source,)))
        except InfeasibleError:
            infeasible.append(value)
            continue
        (grants,) = mean_grant_by_age(table)
        shown = np.pad(grants, (0, _AGES_SHOWN), "edge")[:_AGES_SHOWN]
        mixed = sorted({state + 1 for state in table.mixes[:, 0].tolist()})
        curves.append(
            GrantCurve(value, table.promise.objective, tuple(shown.tolist()), tuple(mixed))
        )
    goal = "Least mean age" if objective == "age" else "Fewest violations"
    settings = ", ".join(f"{name.replace('_', ' ')} {value}" for name, value in fixed.items())
    title = f"{goal} on {channels} channels\n{settings}"
    return GrantFigure(title, key, fixed.get("deadline"), tuple(curves), tuple(infeasible))
