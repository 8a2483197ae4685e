"""The verdicts of docs/paper.md."""

import numpy as np
import pytest
from scipy.optimize import brentq

from freshslot.offline.exact.solve import mean_grant_by_age, solve
from freshslot.scenario.model import Scenario, Source
from freshslot.testbed.studies.paper import grant_figures, region_scenario
from freshslot.testbed.studies.region import find_region
from tests.support import EXPECTED, freshslot_json


@pytest.fixture(scope="module")
def figures():
    return grant_figures(20)


def grants(figure):
    return np.array([curve.grants for curve in figure.curves])


def boundary(deadlines, policy, firsts):
    scenario = region_scenario(deadlines)
    region = find_region(scenario, tolerances=firsts, policies=[policy], slots=50_000, workers=1)
    return np.array(region.least[policy]) / region.least["optimal"]


def test_no_more_ages_randomise_than_there_are_limits(figures):
    for name, limits in (("age", 1), ("violation", 1), ("tolerance", 2)):
        assert max(len(curve.randomised_ages) for curve in figures[name].curves) == limits


def test_a_better_link_starts_no_later(figures):
    for name in ("age", "violation"):
        starts = np.argmax(grants(figures[name]) > 0, axis=1)
        assert (np.diff(starts) <= 0).all()
        assert starts[-1] < starts[0]


def test_a_better_link_takes_more_channels_for_violations_but_not_at_every_age_for_age(figures):
    assert (np.diff(grants(figures["violation"]), axis=0) >= -1e-9).all()
    poor, *_, good = grants(figures["age"])
    assert (good[:5] > poor[:5]).all()
    assert (good[8:] < poor[8:]).all()


def test_only_poor_links_idle_at_age_one(figures):
    assert list(grants(figures["age"])[:, 0] > 0) == [False, False, False, True]


@pytest.mark.parametrize("channels", [5, 10, 20])
def test_grants_never_fall_with_age(channels):
    for figure in grant_figures(channels).values():
        assert (np.diff(grants(figure), axis=1) >= -1e-9).all()


def test_a_dip_at_the_deadline_is_a_tie():
    """The mix at the deadline can move to all later ages: the same figures, with a dip."""
    source = Source(name="s1", success=0.1, energy_budget=2, deadline=8)
    table = solve(Scenario(channels=20, objective="violation", sources=(source,)))
    (rising,) = mean_grant_by_age(table)

    def means(share_of_13_past_the_deadline):
        mixes = [{round(grant): 1.0} for grant in rising[:7]] + [{13: 1.0}]
        mixes += [{13: share_of_13_past_the_deadline, 12: 1 - share_of_13_past_the_deadline}] * 200
        survival = [sum(odds * 0.9**count for count, odds in mix.items()) for mix in mixes]
        shares = np.cumprod([1.0, *survival[:-1]])
        energy = [sum(odds * count for count, odds in mix.items()) for mix in mixes]
        return shares @ energy / shares.sum(), shares[8:].sum() / shares.sum()

    share = brentq(lambda share: means(share)[0] - 2, 0, 1)
    assert 0.1 < share < 0.9
    assert means(share)[1] == pytest.approx(table.promise.objective, rel=1e-6)


def test_steps_shrink_for_age_and_grow_for_violations(figures):
    for row in grants(figures["age"]):
        start = np.argmax(row > 0)
        assert row[start + 3] - row[start] > row[start + 9] - row[start + 6]
    for row in grants(figures["violation"]):
        steps = np.diff(row[:8][row[:8] < 20])
        assert (np.diff(steps) > -1).all()
        assert steps[-1] > steps[:-1].max()


def test_a_tighter_tolerance_steepens_the_last_step_before_the_deadline(figures):
    rows = grants(figures["tolerance"])
    last_steps = rows[:, 4] - rows[:, 3]
    assert last_steps[0] < 1 < last_steps[1] < last_steps[2]


def test_lyapunov_is_near_the_optimum_only_in_the_middle_of_the_symmetric_case():
    assert boundary((2, 2), "lyapunov", [0.1, 0.2]).max() < 1.06
    assert boundary((2, 2), "lyapunov", [1.0]).min() > 3
    assert boundary((2, 4), "lyapunov", [0.2, 0.5]).min() > 5


def test_the_cycle_loses_to_lyapunov_at_tight_tolerances_and_wins_at_loose_ones():
    cyclic, lyapunov = (boundary((2, 4), name, [0.1, 0.75]) for name in ("cyclic", "lyapunov"))
    assert cyclic[0] > 3 * lyapunov[0]
    assert lyapunov[1] > 1.5 * cyclic[1]


def test_the_command_draws_five_figures_of_the_reference_settings(tmp_path):
    options = ["--channels", 10, "--slots", 1000, "--workers", 1, "--csv"]
    figures = freshslot_json("paper", "-o", tmp_path / "new", *options)["figures"]
    assert len(figures) == 5
    for name in figures:
        assert (tmp_path / "new" / f"paper-{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / "new" / f"paper-{name}.csv").read_text().count("\n") > 20
    for name, position, reference in (
        ("age", 2, "single-age"),
        ("violation", 0, "single-violation"),
    ):
        expected = EXPECTED["cases"][reference]["objective"]
        assert figures[name]["curves"][position]["objective"] == pytest.approx(expected, rel=1e-5)
    assert figures["tolerance"]["infeasible"] == [0.0002, 0.00005]
