import pytest

from freshslot.offline.exact.solve import ConflictError, least_tolerance, solve
from freshslot.table.file import encode_table
from tests.offline.exact.checks import assert_keeps_its_promise, scenario_of
from tests.support import EXPECTED, case

# `five` is checked by benchmarks/solver.py, and the fleets with the fleet solver.
OPTIMA = {
    name: expected["objective"]
    for name, expected in EXPECTED["cases"].items()
    if expected["status"] == "optimal" and name != "five"
}
SMALL = [name for name in OPTIMA if name.startswith(("single", "pair"))]
BOUNDARIES = EXPECTED["least tolerance of s2 for a tolerance of s1 (one channel, success 0.85)"]


@pytest.mark.parametrize("name", OPTIMA)
def test_the_optimum_is_matched_and_proven(name):
    promise = solve(case(name)).promise
    assert (promise.status, promise.method) == ("optimal", "joint")
    assert promise.objective == pytest.approx(OPTIMA[name], rel=1e-5, abs=0)
    assert 0 <= promise.objective - promise.lower_bound <= 1e-6 * abs(promise.objective)
    assert all(limit.used <= limit.limit * (1 + 1e-6) for limit in promise.limits)


@pytest.mark.parametrize("name", [*SMALL, "three-small"])
def test_the_table_as_written_keeps_its_promise(name):
    assert_keeps_its_promise(solve(case(name)))


@pytest.mark.parametrize("name", SMALL)
def test_the_plain_lp_agrees(name):
    table = solve(case(name), method="lp")
    assert table.promise.method == "lp"
    assert table.promise.objective == pytest.approx(OPTIMA[name], rel=1e-5, abs=0)
    assert_keeps_its_promise(table)


def test_the_infeasible_case_is_told_its_least_tolerance():
    with pytest.raises(ConflictError) as caught:
        solve(case("single-infeasible"))
    budget, tolerance = caught.value.conflict
    assert (budget.kind, tolerance.kind) == ("energy_budget", "tolerance")
    expected = EXPECTED["cases"]["single-infeasible"]["least_tolerance"]
    assert tolerance.least == pytest.approx(expected, rel=1e-5)
    assert tolerance.nearest == 0.0004946


@pytest.mark.parametrize("deadline", [2, 4])
def test_the_boundary_of_two_tolerances(deadline):
    for given, least in BOUNDARIES[f"deadlines 2,{deadline}"].items():
        first = {"success": 0.85, "deadline": 2, "tolerance": float(given)}
        scenario = scenario_of(1, first, {"success": 0.85, "deadline": deadline})
        assert least_tolerance(scenario, "s2") == pytest.approx(least, rel=1e-5)


def test_three_large_is_compact_and_the_same_each_time():
    table = solve(case("three-large"))
    assert len(table.mixes) <= len(table.promise.limits)
    assert len(encode_table(table)) <= 10_000
    assert encode_table(solve(case("three-large"))) == encode_table(table)
