"""Small random scenarios for property tests."""

from hypothesis import strategies as st

from freshslot.scenario.model import Scenario, Source


@st.composite
def small_scenarios(draw, most_sources=3, unlike_channels=True):
    channels = draw(st.integers(1, 3))
    chance = st.sampled_from([0.35, 0.5, 0.7, 0.9, 1.0])
    unlike = unlike_channels and draw(st.booleans())
    sources = tuple(
        Source(
            name=f"s{index}",
            success=draw(st.tuples(*[chance] * channels) if unlike else chance),
            energy_budget=draw(st.sampled_from([None, 0.3, 0.5, 0.8])),
            deadline=draw(st.integers(2, 5)),
            tolerance=draw(st.sampled_from([None, None, 0.4, 0.2, 0.08])),
            weight=draw(st.sampled_from([0.5, 1.0, 3.0])),
        )
        for index in range(draw(st.integers(1, most_sources)))
    )
    prices = st.tuples(*[st.sampled_from([0.5, 1.0, 2.0])] * channels)
    return Scenario(
        channels=channels,
        objective=draw(st.sampled_from(["age", "age", "violation", "throughput", "feasibility"])),
        sources=sources,
        channel_energy=draw(st.none() | prices) if unlike else None,
    )
