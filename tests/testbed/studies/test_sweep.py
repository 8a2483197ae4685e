import csv

import pytest

from freshslot.errors import InputError
from freshslot.offline.exact.solve import solve
from freshslot.runtime.simulator.run import simulate
from freshslot.scenario.file import load_scenario
from freshslot.scenario.parser import parse_scenario
from freshslot.testbed.studies.sweep import run_sweep
from tests.support import EXPECTED, ROOT, case


def sweep(scenario, key, values, **options):
    return run_sweep(scenario, key, values, **{"workers": 1, "slots": 20_000, **options}).points


def test_age_falls_with_the_budget_and_passes_through_the_reference():
    ages = [point.objective for point in sweep(case("single-age"), "energy_budget", [1, 2, 4])]
    assert ages[0] > ages[1] > ages[2]
    assert ages[1] == pytest.approx(EXPECTED["cases"]["single-age"]["objective"], rel=1e-5)


def test_an_infeasible_value_is_a_point_like_the_others():
    policies = ["optimal", "solved", "round-robin"]
    points = sweep(case("single-tolerance"), "tolerance", ["0.01%", "0.5%"], policies=policies)
    assert [(point.value, point.policy, point.status) for point in points] == [
        (0.0001, "optimal", "infeasible"),
        (0.0001, "solved", "infeasible"),
        (0.0001, "round-robin", "missed"),
        (0.005, "optimal", "optimal"),
        (0.005, "solved", "met"),
        (0.005, "round-robin", "missed"),
    ]


def test_a_point_is_the_run_that_simulate_gives():
    (point,) = sweep(case("pair"), "channels", [3], policies=["adaptive"], seed=5)
    assert point.sources == simulate(case("pair"), "adaptive", 20_000, 5, warmup=2000).sources


def test_only_the_named_source_changes():
    (point,) = sweep(case("pair"), "energy_budget", [0.7], names=["s2"])
    assert [source.energy for source in point.sources] == pytest.approx([0.5, 0.7], rel=1e-4)


def test_a_solved_table_plans_for_the_bursts_that_are_swept():
    scenario, options = case("burst-soft"), {"policies": ["optimal", "solved"], "slots": 400_000}
    short, long = (sweep(scenario, "burst_length", [each], **options) for each in (3, 20))
    assert short[0].objective < long[0].objective
    for promised, run in (short, long):
        assert run.status != "missed"
        assert run.objective == pytest.approx(promised.objective, rel=0.01)


def test_a_time_becomes_slots_and_the_rest_of_the_scenario_stays():
    scenario = load_scenario(ROOT / "examples" / "warehouse.toml")
    first = scenario.sources[0]
    time = f"{first.deadline * scenario.slot}s"
    (point,) = sweep(scenario, "deadline", [time], names=[first.name], policies=["adaptive"])
    assert point.value == first.deadline
    assert point.sources == simulate(scenario, "adaptive", 20_000, warmup=2000).sources


def test_the_limit_of_a_constraint_can_vary():
    scenario = parse_scenario(
        {
            "channels": 1,
            "sources": [{"name": name, "success": 0.8} for name in "ab"],
            "constraints": [{"name": "c", "cost": {"power": 1}, "limit": 9, "sources": ["a"]}],
        }
    )
    points = sweep(scenario, "limit", [1.5, 1.7])
    assert [point.sources[0].age for point in points] == pytest.approx([1.5, 1.7], rel=1e-4)


def test_the_csv_has_a_row_for_each_source_and_one_for_an_infeasible_value(tmp_path):
    result = run_sweep(case("pair"), "energy_budget", [0.1, 0.6], workers=1)
    result.write_csv(tmp_path / "sweep.csv")
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert [(row["energy_budget"], row["status"], row["source"]) for row in rows] == [
        ("0.1", "infeasible", ""),
        ("0.6", "optimal", "s1"),
        ("0.6", "optimal", "s2"),
    ]
    assert float(rows[2]["age"]) == result.points[1].sources[1].age


@pytest.mark.parametrize(
    ("key", "values", "options", "message"),
    [
        ("energy_budgte", [1], {}, "did you mean energy_budget"),
        ("success", [], {}, "needs a value"),
        ("success", [0.5, 1.5], {}, "success"),
        ("deadline", [2.5], {}, "deadline"),
        ("success", [0.5], {"names": ["s9"]}, "none is named 's9'"),
        ("success", [[0.5, 0.6, 0.7]], {}, "not one number"),
        ("channels", [2], {"names": ["s1"]}, "whole scenario"),
        ("limit", [1], {}, "there is none"),
        ("success", [0.5], {"workers": 0}, "workers = 0"),
    ],
)
def test_bad_input_is_refused(key, values, options, message):
    with pytest.raises(InputError, match=message):
        sweep(case("pair"), key, values, **options)


def test_a_table_that_stops_fitting_is_refused():
    with pytest.raises(InputError, match="channels"):
        sweep(case("single-age"), "channels", [10, 9], policies=[solve(case("single-age"))])
