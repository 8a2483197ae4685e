"""Every scheduler on the same cases and the same losses. Give it the folder of public traces."""

import sys
from pathlib import Path

from benchmarks.scenarios import reference_case, worst_use
from freshslot import Scenario, fit_trace, parse_scenario, simulate, solve_scenario
from freshslot.runtime.policies import NAMES
from freshslot.runtime.simulator.statistics import missed_limits

SLOTS = 500_000
CASES = ("single-tolerance", "single-lookahead", "pair", "pair-lookahead", "four-small", "fleet-80")


def replayed(trace: Path, receiver: str | None, channels: int, **limits: float) -> Scenario:
    """All the trace's links to the receiver, with the same limits on each."""
    links = fit_trace(trace, receiver=receiver).sources
    sources = [{"name": link.name, "success": link.success, **limits} for link in links]
    replay = {"file": str(trace)} | ({"receiver": receiver} if receiver else {})
    return parse_scenario({"channels": channels, "trace": replay, "sources": sources})


def scenarios(traces: Path) -> dict[str, Scenario]:
    grenoble, door = traces / "grenoble-2018.k7.gz", traces / "saint-eynard-door.ndjson.gz"
    older = traces / "grenoble-2017.k7.gz"
    bursty = reference_case("pair")
    sources = tuple(each.model_copy(update={"burst_length": 2.0}) for each in bursty.sources)
    return {f"`{name}`": reference_case(name) for name in CASES} | {
        "`pair`, bursts of 2": bursty.model_copy(update={"sources": sources}),
        "Grenoble 2018": replayed(grenoble, "5", 4, deadline=8, tolerance=0.01, energy_budget=0.4),
        "Grenoble 2017": replayed(older, "9", 16, deadline=8, tolerance=0.05),
        "LoRaWAN": replayed(door, None, 1, deadline=8, tolerance=0.02, energy_budget=0.4),
    }


def cell(scenario: Scenario, policy: object) -> str:
    """The weighted mean age, then the worst violation rate over its tolerance."""
    run = simulate(scenario, policy, SLOTS, seed=1)
    weights = [source.weight for source in scenario.sources]
    age = sum(w * each.age for w, each in zip(weights, run.sources, strict=True)) / sum(weights)
    violations, _ = worst_use(scenario, run)
    missed = missed_limits(scenario, run)
    energy = " E" if any("energy" in limit for limit in missed) else ""
    text = f"{violations:.2f}{energy}"
    return f"{age:.2f}, " + (f"**{text}**" if missed else text)


def main(traces: Path) -> None:
    print("| Case | Table | " + " | ".join(f"`{name}`" for name in NAMES) + " |")
    for name, scenario in scenarios(traces).items():
        table = solve_scenario(scenario, nearest=True)
        cells = [cell(scenario, policy) for policy in (table, *NAMES)]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "traces").resolve())
