"""When the tolerances conflict, the daemon says which would work."""

import re

import pytest

from freshslot import StationSettings, resolve_policy, solve_scenario
from freshslot.runtime.station.advice import find_overload
from freshslot.runtime.station.alarms import Alarms
from freshslot.runtime.station.configuration import configure
from freshslot.runtime.station.health import Health
from freshslot.runtime.station.summary import summarize
from tests.runtime.driving import drive, with_source
from tests.support import case

pytestmark = pytest.mark.slow


def after_a_run(scenario, policy="adaptive"):
    configuration = configure(scenario, resolve_policy(policy), StationSettings())
    drive(configuration.cell, 60_000)
    Alarms().update(configuration)
    return summarize(configuration, Health(), 0.0)


def test_the_logged_factor_is_one_that_works_and_half_of_it_does_not(caplog):
    crowded = case("overload-eight")

    def stretched(by):
        sources = (s.model_copy(update={"tolerance": by * s.tolerance}) for s in crowded.sources)
        return crowded.model_copy(update={"sources": tuple(sources)})

    summary = after_a_run(crowded)
    factor = float(re.search(r"at about ([\d.]+) times", caplog.text)[1])
    assert summary.tolerance_factor == pytest.approx(factor, rel=0.05)
    assert after_a_run(stretched(1.2 * factor)).advice is None
    assert after_a_run(stretched(factor / 2)).tolerance_factor == pytest.approx(2, rel=0.2)


def test_a_tolerance_that_is_out_of_reach_alone_is_given_the_rate_to_allow(caplog):
    summary = after_a_run(case("overload-pair"))
    allowed = float(re.search(r"allow about ([\d.]+)% for s1\.", caplog.text)[1]) / 100
    assert allowed == pytest.approx(summary.sources[0].violation_rate, rel=0.15)
    assert summary.tolerance_factor == 1


def test_a_table_that_promises_more_violations_than_are_allowed_gives_the_ratio():
    table = solve_scenario(pair := case("pair"))
    strict = with_source(pair, 0, tolerance=table.promise.sources[0].violation_rate / 3)
    for scenario, factor in ((pair, 1), (strict, 3)):
        configuration = configure(scenario, resolve_policy(table), StationSettings())
        assert find_overload(configuration).factor == pytest.approx(factor)
