"""Pictures are read back as SVG, whose text stays text, or from the figure as it is saved."""

import csv
import os
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

from freshslot.errors import InputError
from freshslot.offline.exact.solve import mean_grant_by_age, solve
from freshslot.offline.solve import solve_scenario
from freshslot.scenario.model import Scenario, Source
from freshslot.testbed.plots.policy import plot_policy
from freshslot.testbed.plots.results import plot_region, plot_sweep
from freshslot.testbed.studies.region import Region
from freshslot.testbed.studies.result_csv import write_csv
from freshslot.testbed.studies.sweep import run_sweep
from tests.support import case

ODD_NAMES = [r"$\bad{x^$", "_hidden", "<b>&amp;"]
REGION = Region(
    sources=(ODD_NAMES[0], ODD_NAMES[2]),
    tolerances=(0.0, 0.1, 1.0),
    least={"optimal": (None, 0.2, 0.0), "_mine": (None, 0.3, 0.1), "cyclic": (None,) * 3},
    slots=1,
    seed=0,
    notes=(),
)


@pytest.fixture
def saved(monkeypatch):
    figures, savefig = [], Figure.savefig

    def record(figure, *arguments, **options):
        figures.append(figure)
        savefig(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", record)
    return figures


def texts(path):
    return [element.text for element in ElementTree.parse(path).iterfind(".//{*}text")]


def cell(names, **keys):
    sources = tuple(Source(name=name, success=0.8, **keys) for name in names)
    return Scenario(channels=2, sources=sources)


@pytest.mark.parametrize(
    ("count", "method"), [(1, "joint"), (2, "joint"), (3, "joint"), (1, "fleet"), (3, "fleet")]
)
def test_every_kind_of_table_is_drawn_with_plain_names(count, method, tmp_path):
    scenario = cell(ODD_NAMES[:count], deadline=3, tolerance=0.2, energy_budget=0.6, max_age=6)
    plot_policy(solve_scenario(scenario, method=method, estimate_slots=500), tmp_path / "t.svg")
    assert set(scenario.names) <= set(texts(tmp_path / "t.svg"))


def test_a_pairs_maps_and_curves_show_the_table(saved, tmp_path):
    table = solve(case("pair"))
    plot_policy(table, tmp_path / "pair.pdf")
    counts = np.array(table.counts())
    by_state = [sum(counts[a] * words / 2**32 for a, words in mix) for mix in table.policy()]
    by_ages = np.reshape(by_state, (*table.max_age, 2))
    *maps, curves, _ = saved[0].axes
    for source, axes in enumerate(maps):
        assert pytest.approx(by_ages[..., source]) == np.asarray(axes.images[0].get_array()).T
        assert curves.lines[source].get_ydata() == pytest.approx(mean_grant_by_age(table)[source])
    assert (tmp_path / "pair.pdf").read_bytes().startswith(b"%PDF")


def test_a_large_fleet_without_limits_shows_a_sample_and_every_age(saved, tmp_path):
    scenario = cell(map(str, range(400))).model_copy(update={"channels": 100})
    plot_policy(solve_scenario(scenario, estimate_slots=100), tmp_path / "fleet.png")
    values, ages = saved[0].axes
    assert "300 of 400 sources" in values.get_title()
    assert len(values.collections[0].get_segments()) == 300
    assert len(ages.lines[0].get_ydata()) == 400


def test_a_region_shows_gaps_zeros_and_plain_names(saved, tmp_path):
    plot_region(REGION, tmp_path / "region.svg")
    optimal = saved[0].axes[0].lines[0]
    assert optimal.get_ydata() == pytest.approx([np.nan, 0.2, 0.01], nan_ok=True)
    assert "0 is drawn at 1%" in saved[0].axes[0].get_title()
    shown = texts(tmp_path / "region.svg")
    assert {f"tolerance of {ODD_NAMES[0]}", f"least tolerance of {ODD_NAMES[2]}"} <= set(shown)
    assert {"_mine", "cyclic (our reconstruction): none met"} <= set(shown)


def test_a_sweep_marks_what_is_missed_and_what_is_infeasible(tmp_path):
    scenario = cell(ODD_NAMES[:1], deadline=2, tolerance=0.01)
    options = {"names": ODD_NAMES[:1], "policies": ["optimal", "max-age"], "slots": 2000}
    plot_sweep(run_sweep(scenario, "success", [0.1, 0.9], workers=1, **options), tmp_path / "s.svg")
    expected = {f"success of {ODD_NAMES[0]}", "misses a limit", "infeasible", "max-age"}
    assert expected <= set(texts(tmp_path / "s.svg"))


def test_a_name_that_the_font_lacks_gets_one_warning(tmp_path, caplog):
    plot_policy(solve(cell(["温度"])), tmp_path / "t.png")
    assert ["an .svg file keeps them" in message for message in caplog.messages] == [True]


def test_the_same_picture_has_the_same_bytes(tmp_path):
    for name in "ab":
        plot_region(REGION, tmp_path / f"{name}.svg")
    assert (tmp_path / "a.svg").read_bytes() == (tmp_path / "b.svg").read_bytes()


@pytest.mark.parametrize("name", ["old.svg", "old.csv"])
def test_a_failed_write_leaves_the_old_file(name, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / name
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        REGION.write_csv(path) if name.endswith("csv") else plot_region(REGION, path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("=1+1", "'=1+1"),
        ("+a", "'+a"),
        ("-a", "'-a"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("  =1", "'  =1"),
        ("a;=1", "a;'=1"),
        ('a,"b"-c', 'a,"b"-c'),
    ],
)
def test_a_name_in_a_csv_is_no_formula_and_a_number_stays_one(name, written, tmp_path):
    write_csv(tmp_path / "r.csv", ["name", "value", "none"], [[name, -0.4, None]])
    _, row = csv.reader((tmp_path / "r.csv").read_text().splitlines())
    assert row == [written, "-0.4", ""]
