"""The mechanisms of `adaptive`: how to switch each one off, and a cell that needs it."""

from typing import Any, NamedTuple

from benchmarks.random_cells import random_cell, run_slots
from benchmarks.scenarios import reference_case
from freshslot.scenario.model import AgeCost, LinkChange, Scenario, Source


class Trial(NamedTuple):
    name: str
    scenario: Scenario
    slots: int
    warmup: int = 0


class Mechanism(NamedTuple):
    name: str
    module: str
    expression: str
    """As it stands, once, in that module of the `adaptive` package."""
    without: str
    """What takes its place."""
    trial: Trial


def drawn(seed: int) -> Trial:
    return Trial(f"Random cell {seed}", random_cell(seed), run_slots(random_cell(seed)))


def case(name: str, slots: int) -> Trial:
    return Trial(f"`{name}`", reference_case(name), slots)


def cell(channels: int, *sources: dict[str, Any], **keys: Any) -> Scenario:
    named = tuple(Source(name=f"s{index}", **each) for index, each in enumerate(sources))
    return Scenario(channels=channels, sources=named, **keys)


def edge_of_region(*sources: tuple[float, int, float]) -> Trial:
    limits = (
        dict(zip(("success", "deadline", "tolerance"), each, strict=True)) for each in sources
    )
    return Trial("Tolerances 10% above the least", cell(2, *limits, objective="feasibility"), 10**6)


SLOW = case("slow-200", 86_400)
_DUE = {"success": 0.8, "deadline": 6, "tolerance": 0.01}
_HALVES = {**_DUE, "changes": (LinkChange(slot=20_000, success=0.4),)}
HALVING = Trial("A link that has just halved", cell(2, _HALVES, _DUE, _DUE), 5000, 20_000)
DEMANDING = Trial(
    "One tolerance among 20 sources with none",
    cell(1, {**_DUE, "deadline": 2, "tolerance": 0.06}, *20 * [{"success": 0.9}]),
    300_000,
)
CAPPED = Trial(
    "Six capped sources",
    cell(1, *6 * [{"success": 0.7, "energy_cap": 36, "energy_window": 3600}]),
    200_000,
)
COLLIDING = Trial(
    "Two sources on one channel",
    cell(1, {"success": 0.3, "energy_budget": 0.26}, {"success": 0.94, "energy_budget": 0.19}),
    500_000,
)
EXPONENTIAL = Trial(
    "An exponential cost",
    cell(
        1,
        *({"success": each, "energy_budget": 0.2} for each in (0.6, 0.7, 0.8)),
        objective="cost",
        cost=AgeCost(exponential=0.2),
    ),
    300_000,
)
SLOW_FADING = Trial(
    "Slow sources on bursty links",
    cell(2, *4 * [{"success": 0.7, "energy_budget": 0.002, "burst_length": 30}]),
    1_000_000,
)
_ON_OFF = {"success": 0.8, "burst_length": 50, "good_success": 1, "bad_success": 0}
LONG_FADES = Trial("Fades of 50 slots", cell(1, *2 * [{**_ON_OFF, "energy_budget": 0.3}]), 500_000)
_LATE = ({"success": 0.6 + step / 100, "deadline": 10, "tolerance": 0.02} for step in range(30))
OVERLOADED = Trial("30 sources, all often late", cell(3, *_LATE), 100_000)
_FEW_GOOD = {"success": (0.95, 0.9, *6 * [0.4]), "deadline": 12, "tolerance": 0.02}
UNLIKE = Trial("Two good channels of eight", cell(8, *24 * [_FEW_GOOD]), 50_000)

# fmt: off
MECHANISMS = (
    Mechanism("First energy price in closed form", "state",
              "np.maximum(price - rent, 0)[binding]", "0", SLOW),
    Mechanism("First rent in closed form", "state",
              "np.full(1, rent)", "np.zeros(1)", case("fleet-80", 300)),
    Mechanism("Unused energy is spent later", "multipliers",
              "plan.saves and price > 0", "False", case("slow-violation-30", 500_000)),
    Mechanism("Token bucket", "scheduler",
              "state.guard.credit[source] >= 0", "True", drawn(36)),
    Mechanism("The bucket lends to make a deadline", "review",
              "2 * spare * settling", "0.0", drawn(98)),
    Mechanism("Spare violations go before a loan", "budget_guard",
              "max(guard.spare_violations[source], 0)", "0.0", SLOW),
    Mechanism("The bucket pulls the price up", "pricing",
              "_PULL / time_constant(energy.cycles[source])", "0.0", drawn(86)),
    Mechanism("Pacing where the objective is flat", "review",
              "pacing * level_for", "0.0", drawn(22)),
    Mechanism("Pacing past a deadline", "review",
              "pacing_when_late * late_for", "0.0", OVERLOADED),
    Mechanism("A spent cap counts as demand", "scheduler",
              "ledger.allowance[source] == 0", "False", CAPPED),
    Mechanism("Review at once when late", "scheduler",
              "tolerance.used[source] > timers.lateness[source]", "False", drawn(12)),
    Mechanism("Prices move fast after a link changes", "scheduler",
              "changed and not state.bursts.bursty[source]", "False", HALVING),
    Mechanism("A crowded source plans for any channel", "review",
              "links.differs[source] and goals.wait[source] <= goals.turn", "False", UNLIKE),
    Mechanism("Knots before a deadline", "goals",
              "max(deadline - lead, 1)", "deadline", drawn(15)),
    Mechanism("A cost's tail is bounded", "goals",
              "np.minimum(costs[:, usual:], most)", "costs[:, usual:]", EXPONENTIAL),
    Mechanism("A few sources look ahead together", "crowding",
              "2 <= sources <= _MOST_SOURCES", "False", COLLIDING),
    Mechanism("A link is judged at its best", "scheduler",
              "plausible_success(state.links, source, problem.success)", "problem.success",
              edge_of_region((0.82, 2, 0.00132), (0.71, 5, 0.98))),
    Mechanism("Search for the bound on violations", "overload",
              "math.exp(2 * (2 * word / WORDS - 1) ** 3)", "1.0", drawn(19)),
    Mechanism("Energy gets cheaper when a tolerance yields", "pricing",
              "before > 2 * ceiling", "False", drawn(119)),
    Mechanism("A tolerance can outbid those whose turns it takes", "overload",
              "share * goals.scale.sum()", "goals.scale", DEMANDING),
    Mechanism("Higher ceilings with no objective", "overload",
              "scale * _WITH_NO_OBJECTIVE", "scale",
              edge_of_region((0.85, 5, 1.0), (0.74, 3, 0.00034))),
    Mechanism("Plans on a grid of beliefs", "planning",
              "problem.bursty and 1.1 * threshold <= span <= _LONGEST_ON_GRID", "False",
              case("burst-on-off-wide", 500_000)),
    Mechanism("A slow source waits out a fade", "bidding",
              "min(success_at(chain, belief) / success_at(chain, chain[SHARE]), 1.0)", "1.0",
              SLOW_FADING),
    Mechanism("A fade is not a dead link", "scheduler",
              "min(fade, goals.knots[source, -1])", "0.0", LONG_FADES),
)
# fmt: on
