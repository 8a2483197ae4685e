"""What the solver's tests share."""

from functools import partial

import pytest

from freshslot.scenario.model import Scenario, Source
from freshslot.table.file import decode_table, encode_table
from tests.offline.exact.oracle import LongRun, cost_at, objective_at


def scenario_of(channels, *sources, **keys):
    """Each source is a dict of its keys; they are named s1, s2 and so on."""
    named = (Source(name=f"s{number}", **source) for number, source in enumerate(sources, start=1))
    return Scenario(channels=channels, sources=tuple(named), **keys)


def with_limit(scenario, kind, name, value):
    field, key = ("constraints", "limit") if kind == "constraint" else ("sources", kind)
    changed = tuple(
        each.model_copy(update={key: value}) if each.name == name else each
        for each in getattr(scenario, field)
    )
    return scenario.model_copy(update={field: changed})


def assert_keeps_its_promise(table):
    """As read from its file, the table has its promised figures from any ages, within limits."""
    table = decode_table(encode_table(table))
    scenario, promise, run = table.scenario, table.promise, LongRun(table)
    near = partial(pytest.approx, rel=1e-6, abs=1e-12)
    assert promise.limits_kept
    for position, (source, told) in enumerate(zip(scenario.sources, promise.sources, strict=True)):
        age = run.age(position)
        assert told.age == (age and near(age))
        assert told.energy == near(run.energy[position])
        if source.energy_budget is not None:
            assert run.energy[position] <= source.energy_budget * (1 + 1e-4)
        if source.deadline is None:
            assert told.violation_rate is None
            continue
        violations = run.older_than(position, source.deadline)[-1]
        assert told.violation_rate == near(violations)
        if source.tolerance is not None:
            assert violations <= source.tolerance * (1 + 1e-4)
    for extra in scenario.constraints:
        counted = map(scenario.names.index, extra.sources or scenario.names)
        used = sum(run.mean(position, partial(cost_at, extra.cost)) for position in counted)
        assert used <= extra.limit + 1e-4 * abs(extra.limit)
    if not any("objective leaves it out" in note for note in promise.notes):
        costs = [partial(objective_at, scenario, source) for source in scenario.sources]
        assert promise.objective == near(sum(run.mean(*each) for each in enumerate(costs)))
