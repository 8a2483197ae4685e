"""From a real bursty trace to a table whose promise holds on it."""

import pytest

from benchmarks.real_trace import fitted_scenario
from freshslot import simulate, solve_scenario
from tests.support import shared_trace


@pytest.mark.slow
def test_the_promise_holds_on_the_replay():
    scenario, slots = fitted_scenario(shared_trace("saint-eynard-door.ndjson.gz"))
    table = solve_scenario(scenario)
    assert table.promise.objective >= table.promise.lower_bound
    (promised,), (replayed,) = table.promise.sources, simulate(scenario, table, slots).sources
    assert promised.violation_rate / 1.5 < replayed.violation_rate < promised.violation_rate * 1.5
    assert replayed.age < 2.72 * 1.02
    assert replayed.energy < 0.4 * 1.01
