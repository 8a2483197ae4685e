import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from freshslot.offline.exact.solve import ConflictError, least_tolerance, solve
from freshslot.scenario.model import AgeCost, Constraint
from tests.offline.exact.checks import assert_keeps_its_promise, scenario_of, with_limit
from tests.offline.exact.oracle import lp_optimum

CHANCES = st.sampled_from([0.6, 0.85, 0.3, 1.0, 0.95, 0.45, 0.0])
LISTED_COSTS = st.lists(st.integers(0, 9), min_size=2, max_size=4).map(lambda v: AgeCost(values=v))


@st.composite
def scenarios(draw, capped=True):
    """If `capped`, each source has a max_age that hides nothing from the plain LP."""
    count, channels = (
        draw(st.sampled_from([2, 1, 3] if capped else [2, 1])),
        draw(st.integers(1, 3)),
    )
    objective = draw(st.sampled_from(["age", "violation", "throughput", "feasibility", "cost"]))
    unlike = count < 3 and draw(st.booleans())
    source = st.fixed_dictionaries(
        {
            "success": st.tuples(*[CHANCES] * channels) if unlike else CHANCES,
            "energy_budget": st.sampled_from([0.4, None, 0.7, 0.25, 1.3, 0.0]),
            "deadline": st.integers(1, 3),
            "tolerance": st.sampled_from([None, 0.5, None, 0.2, 0.04, 1.0, 0.0]),
            "weight": st.sampled_from([1.0, 2.5, 0.3, 0.0]),
            "max_age": st.integers(4, 5) if capped else st.none(),
            "cost": LISTED_COSTS if objective == "cost" else st.none(),
        }
    )
    identical = draw(st.integers(0, 3)) == 3
    sources = [draw(source)] * count if identical else [draw(source) for _ in range(count)]
    prices = st.tuples(*[st.sampled_from([1.0, 0.5, 2.0, 0.0])] * channels)
    limit = st.integers(2 * count, 8 * count)
    constraint = st.builds(
        Constraint, name=st.just("extra"), cost=LISTED_COSTS, limit=limit, sources=st.none()
    )
    return scenario_of(
        channels,
        *sources,
        objective=objective,
        channel_energy=draw(prices) if unlike else None,
        constraints=draw(st.lists(constraint, max_size=1)),
    )


def assert_agrees_with_the_lp(scenario):
    caps = [source.max_age for source in scenario.sources]
    try:
        table = solve(scenario)
    except ConflictError as error:
        assert lp_optimum(scenario, caps) is None
        return error
    promise, optimum = table.promise, lp_optimum(scenario, caps)
    # There the LP may share time between patterns that never meet. A table must pay to switch.
    perfect = any(1 in scenario.success_by_channel(source) for source in scenario.sources)
    listed = scenario.objective == "cost" or scenario.constraints
    assert promise.status == "optimal" or (perfect and listed)
    assert promise.lower_bound == pytest.approx(optimum, rel=1e-5, abs=1e-8)
    within = 1e-5 if promise.status == "optimal" else 1e-3
    assert promise.objective == pytest.approx(optimum, rel=within, abs=1e-8)
    assert_keeps_its_promise(table)
    return None


def test_an_optimum_that_no_table_attains_is_approached():
    source = {"success": 1.0, "energy_budget": 0.4, "deadline": 1, "max_age": 4}
    source["cost"] = AgeCost(values=(0, 2, 1))
    assert assert_agrees_with_the_lp(scenario_of(1, source, source, objective="cost")) is None


@settings(max_examples=70)
@given(scenarios())
def test_the_optimum_is_that_of_the_plain_lp_and_each_suggestion_works(scenario):
    error = assert_agrees_with_the_lp(scenario)
    if error is None:
        return
    fixes = [[change] for change in error.conflict if change.nearest is not None]
    for changes in fixes or [error.together]:
        fixed = scenario
        for change in changes:
            assume(change.nearest is not None)
            fixed = with_limit(fixed, change.kind, change.name, change.nearest)
        assert assert_agrees_with_the_lp(fixed) is None


@settings(max_examples=30)
@given(scenarios())
def test_feasibility_turns_at_the_least_tolerance(scenario):
    least = least_tolerance(scenario, "s1")
    assume(least is not None and 1e-5 < least < 0.999)
    above, below = (with_limit(scenario, "tolerance", "s1", least * k) for k in (1.0001, 0.9999))
    assert assert_agrees_with_the_lp(above) is None
    assert assert_agrees_with_the_lp(below) is not None


@settings(max_examples=40)
@given(scenarios(capped=False))
def test_without_max_age_no_higher_cap_does_better(scenario):
    try:
        table = solve(scenario)
    except ConflictError:
        assert lp_optimum(scenario, [4] * len(scenario.sources)) is None
        return
    assert table.promise.status == "optimal"
    assert_keeps_its_promise(table)
    if len(table.choice) < 200 and all(source.age for source in table.promise.sources):
        caps = [max(cap, 4) + (150 if len(table.max_age) == 1 else 12) for cap in table.max_age]
        optimum = lp_optimum(scenario, caps)
        # The LP's own cap flatters it a little.
        assert -1e-7 <= table.promise.objective - optimum <= 1e-3 * abs(optimum) + 1e-7
