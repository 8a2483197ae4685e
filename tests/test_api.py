import inspect
import json
import math
import re
import typing
from pathlib import Path

import pytest

import freshslot
from tests.support import CASES, ROOT

PAIR = str(CASES / "pair.toml")


def test_every_public_name_loads_and_is_documented():
    page = (ROOT / "docs" / "python.md").read_text()
    assert all(getattr(freshslot, name) for name in freshslot.__all__)
    assert [name for name in freshslot.__all__ if not re.search(rf"`{name}\b", page)] == []


def test_every_public_function_takes_a_path_for_a_scenario_or_a_table():
    for name in freshslot.__all__:
        value = getattr(freshslot, name)
        if inspect.isfunction(value) or name == "Station":
            for each in inspect.signature(value, eval_str=True).parameters.values():
                if each.name in ("scenario", "table"):
                    assert Path in typing.get_args(each.annotation), f"{name}({each.name})"


def test_paths_and_counts_written_as_floats_give_the_same_results(tmp_path):
    scenario, table = freshslot.load_scenario(PAIR), tmp_path / "pair.fst"
    freshslot.save_table(freshslot.solve_scenario(PAIR, seed=1.0), table)
    by_path = freshslot.simulate(PAIR, table, 1e3, 2.0, warmup=1e2)
    assert by_path.sources == freshslot.simulate(scenario, table, 1000, 2, warmup=100).sources
    assert freshslot.least_tolerance(PAIR, "s1") == freshslot.least_tolerance(scenario, "s1")
    freshslot.save_table(table, tmp_path / "copy.fst")
    assert (tmp_path / "copy.fst").read_bytes() == table.read_bytes()
    assert freshslot.export_c(table, tmp_path / "c").source.exists()
    freshslot.export_json(table, tmp_path / "pair.json")
    assert json.loads((tmp_path / "pair.json").read_text())["names"] == ["s1", "s2"]


@pytest.mark.slow
def test_studies_take_single_values_and_plots_return_their_figure(tmp_path):
    running = {"policies": "max-age", "slots": 1e3, "workers": 1.0}
    region = freshslot.find_region(PAIR, tolerances=0.1, **running)
    sweep = freshslot.run_sweep(PAIR, "energy_budget", 0.5, names="s1", **running)
    assert (region.slots, list(region.least), sweep.names) == (
        1000,
        ["optimal", "max-age"],
        ("s1",),
    )
    assert freshslot.plot_region(region).axes[0].get_ylabel() == "least tolerance of s2"
    assert len(freshslot.plot_sweep(sweep, tmp_path / "sweep.svg").axes) == 3
    freshslot.save_table(freshslot.solve_scenario(PAIR), tmp_path / "pair.fst")
    assert freshslot.plot_policy(tmp_path / "pair.fst").axes[0].get_title() == "Channels for s1"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["pair.fst", "sweep.svg"]


@pytest.mark.parametrize("count", [0.5, -1, math.nan, math.inf, "many"])
@pytest.mark.parametrize(
    "call",
    [
        lambda count: freshslot.simulate(PAIR, "max-age", count),
        lambda count: freshslot.simulate(PAIR, "max-age", seed=count),
        lambda count: freshslot.solve_scenario(PAIR, estimate_slots=count),
        lambda count: freshslot.find_region(PAIR, points=count),
        lambda count: freshslot.run_sweep(PAIR, "weight", [1], slots=count),
        lambda count: freshslot.run_testbed(PAIR, "max-age", count),
        lambda count: freshslot.run_agent(PAIR, seed=count),
        lambda count: freshslot.fit_trace(PAIR, last=count),
    ],
)
def test_a_count_that_is_not_whole_is_refused_by_name(call, count):
    with pytest.raises(freshslot.InputError, match=r"^\w+ = .*; give a whole number"):
        call(count)


def test_something_else_in_place_of_a_scenario_or_a_table_is_named():
    with pytest.raises(freshslot.InputError, match="dict is not a Scenario"):
        freshslot.simulate({"channels": 1}, "max-age")
    with pytest.raises(freshslot.InputError, match="Scenario is not a table"):
        freshslot.plot_policy(freshslot.load_scenario(PAIR))
