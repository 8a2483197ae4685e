"""The scenario of `freshslot demo`."""

from freshslot.scenario.model import Scenario, Source

DEMO = Scenario(
    channels=2,
    sources=(
        Source(name="pump", success=0.6, energy_budget=0.6, deadline=4, tolerance=0.04),
        Source(name="valve", success=0.8, energy_budget=0.4, deadline=5, tolerance=0.01),
        Source(name="tank", success=0.7, energy_budget=0.3, deadline=8, tolerance=0.01),
    ),
)
