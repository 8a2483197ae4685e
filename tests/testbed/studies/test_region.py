import csv
import os
import subprocess
from itertools import pairwise

import pytest

from freshslot.errors import InfeasibleError, InputError
from freshslot.offline.exact.solve import solve
from freshslot.runtime.policies import NAMES, resolve_policy
from freshslot.runtime.simulator.run import simulate
from freshslot.runtime.simulator.statistics import missed_limits
from freshslot.scenario.model import Scenario, Source
from freshslot.testbed.studies.paper import region_scenario
from freshslot.testbed.studies.region import find_region
from freshslot.testbed.studies.region_exact import Pair
from tests.support import CASES, EXPECTED, FRESHSLOT, case, freshslot_json

REFERENCE = EXPECTED["least tolerance of s2 for a tolerance of s1 (one channel, success 0.85)"]
EVEN, UNEVEN = region_scenario((2, 2)), region_scenario((2, 4))


def exact(scenario, **options):
    region = find_region(scenario, policies=(), **options)
    return dict(zip(region.tolerances, region.least["optimal"], strict=True))


def least(scenario, policy, first, slots=50_000):
    region = find_region(scenario, tolerances=[first], policies=[policy], slots=slots, workers=1)
    return list(region.least.values())[1][0]


def with_changes(scenario, position, **changes):
    sources = list(scenario.sources)
    sources[position] = sources[position].model_copy(update=changes)
    return scenario.model_copy(update={"sources": tuple(sources)})


@pytest.mark.parametrize("deadlines", [(2, 2), (2, 4)])
def test_exact_boundaries_match_the_reference(deadlines):
    listed = REFERENCE["deadlines {},{}".format(*deadlines)]
    expected = {float(first): second for first, second in listed.items()}
    found = exact(region_scenario(deadlines), tolerances=list(expected))
    assert found == pytest.approx(expected, rel=1e-5)


def test_solve_agrees_on_both_sides_of_the_boundary_with_other_limits_held():
    scenario = case("three-small")
    pair = Pair.of(scenario, ())
    second = exact(scenario, tolerances=[0.06])[0.06]
    assert solve(pair.asking(0.06, 1.01 * second, objective="feasibility")).promise.limits_kept
    with pytest.raises(InfeasibleError):
        solve(pair.asking(0.06, 0.99 * second, objective="feasibility"))


def test_the_pair_can_be_named_in_either_order():
    swapped = exact(UNEVEN, sources=["s2", "s1"], tolerances=[0.02135])
    assert swapped[0.02135] == pytest.approx(0.1, rel=1e-5)


def test_default_points_run_from_near_the_least_to_one_and_follow_the_fall():
    boundary = exact(UNEVEN, points=12)
    firsts, seconds = list(boundary), list(boundary.values())
    assert (len(firsts), firsts[-1]) == (12, 1)
    assert firsts == sorted(firsts)
    assert 0.15**2 < firsts[0] < 1.2 * 0.15**2
    assert all(1 <= before / after < 6 for before, after in pairwise(seconds))


def test_points_on_a_level_stretch_equal_those_that_are_solved():
    boundary = exact(case("pair"), points=4)
    assert boundary == pytest.approx(exact(case("pair"), tolerances=list(boundary)), rel=1e-6)


def test_a_tolerance_below_the_least_has_no_partner():
    region = find_region(EVEN, tolerances=[0, 0.02], policies=["adaptive"], workers=1)
    assert region.least == {"optimal": (None, None), "adaptive": (None, None)}


@pytest.mark.parametrize("tolerances", [None, [0.5]])
def test_other_limits_that_cannot_be_met_are_infeasible(tolerances):
    third = Source(name="s3", success=0.5, deadline=1, tolerance=0.1)
    scenario = EVEN.model_copy(update={"sources": (*EVEN.sources, third)})
    with pytest.raises(InfeasibleError, match="whatever these two tolerances"):
        exact(scenario, tolerances=tolerances)


def test_a_dead_link_leaves_only_a_tolerance_of_one():
    assert exact(with_changes(EVEN, 0, success=0.0)) == pytest.approx({1.0: 0.15**2})


def test_taking_turns_gives_each_source_its_loss_rate():
    assert least(EVEN, "cyclic", 0.2) == pytest.approx(0.15, rel=1e-4)
    assert least(EVEN, "round-robin", 0.2) == pytest.approx(0.15, rel=0.05)
    assert least(EVEN, "round-robin", 0.1) is None


@pytest.mark.parametrize(
    ("policy", "low", "high"), [("adaptive", 0.0048, 0.0058), ("lyapunov", 0.01, 0.02)]
)
def test_a_simulated_boundary_holds_on_other_losses(policy, low, high):
    second = least(UNEVEN, policy, 0.15, slots=200_000)
    assert low < second < high
    scenario = Pair.of(UNEVEN, ()).asking(0.15, second)
    assert not missed_limits(scenario, simulate(scenario, policy, 200_000, seed=7, warmup=50_000))


def test_the_search_finds_a_tolerance_that_is_met_where_one_is_not():
    lax = Pair.of(EVEN, ()).asking(0.05, 1.0)
    assert missed_limits(lax, simulate(lax, "lyapunov", 50_000))
    assert 0.8 < least(EVEN, "lyapunov", 0.05) < 0.95


def test_a_scheduler_that_breaks_a_third_sources_limit_meets_nothing():
    third = Source(name="s3", success=0.85, deadline=2, tolerance=0.2)
    scenario = EVEN.model_copy(update={"sources": (*EVEN.sources, third)})
    assert exact(scenario, tolerances=[0.9])[0.9] < 0.5
    assert least(scenario, "round-robin", 0.9, slots=5000) is None


@pytest.mark.parametrize("policy", ["adaptive", "round-robin"])
def test_a_run_claims_no_rate_too_rare_for_it_to_see(policy):
    sources = tuple(Source(name=name, success=0.99, deadline=8) for name in "ab")
    scenario = Scenario(channels=1, sources=sources)
    region = find_region(scenario, tolerances=[0.5], policies=[policy], slots=1000, workers=1)
    assert region.least["optimal"][0] < 1e-8
    assert region.least[policy] == (0.003,)
    assert "cannot vouch for a rate below 0.3%" in region.notes[0]


def test_bursts_are_left_out_with_a_note():
    options = {"tolerances": [0.2], "policies": ["max-age"], "slots": 2000, "workers": 1}
    bursty = find_region(with_changes(EVEN, 0, burst_length=20.0), **options)
    plain = find_region(EVEN, **options)
    assert bursty.least == plain.least
    assert "independent losses" in bursty.notes[0]
    assert plain.notes == ()


def test_policies_of_one_name_keep_their_own_boundaries():
    tables = [
        solve(Pair.of(EVEN, ()).asking(first, 1.1 * second))
        for first, second in ((0.2, 0.1), (0.5, 0.06))
    ]
    weighted = [resolve_policy("lyapunov", weight) for weight in (1, 100)]
    region = find_region(
        EVEN, tolerances=[0.6], policies=["optimal", *tables, *weighted], slots=20_000, workers=1
    )
    assert list(region.least) == ["optimal", "table", "table 2", "lyapunov", "lyapunov 2"]
    assert region.least["table"][0] > 1.3 * region.least["table 2"][0]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("single-tolerance", {}, "between two sources"),
        ("fleet-80", {}, "too many"),
        ("pair", {"sources": ["s1", "s1"]}, "two different"),
        ("pair", {"sources": ["s1", "s9"]}, "none named 's9'"),
        ("pair", {"tolerances": []}, "one or more"),
        ("pair", {"tolerances": [5]}, "from 0 to 1"),
        ("pair", {"tolerances": [float("nan")]}, "from 0 to 1"),
        ("pair", {"points": 1}, "at least 2"),
        ("pair", {"policies": ["adaptiv"]}, "did you mean adaptive"),
    ],
)
def test_bad_input_is_refused(name, options, message):
    with pytest.raises(InputError, match=message):
        find_region(case(name), **options)


def test_the_command_tries_every_scheduler_and_writes_the_same_figures_as_csv(tmp_path):
    table, plot = tmp_path / "region.csv", tmp_path / "region.png"
    options = ["--slots", 2000, "--workers", 1, "--csv", table, "--plot", plot]
    result = freshslot_json("region", CASES / "pair-lookahead.toml", *options)
    assert (result["sources"], len(result["tolerances"])) == (["s1", "s2"], 12)
    assert list(result["least"]) == ["optimal", *NAMES]
    written = {}
    for row in csv.DictReader(table.read_text().splitlines()):
        value = row["least_tolerance"]
        written.setdefault(row["policy"], []).append(float(value) if value else None)
    assert written == result["least"]
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_closed_pipe_does_not_cost_the_file(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    options = ["--policy", "optimal", "--tolerances", "20%", "--csv", tmp_path / "region.csv"]
    command = [*FRESHSLOT, "region", CASES / "pair-lookahead.toml", *options]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert done.stderr == b""
    last = (tmp_path / "region.csv").read_text().split(",")[-1]
    assert float(last) == pytest.approx(0.00225)
