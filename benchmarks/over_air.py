"""Ages against the promise, and slots awake for each slot with a send, over the air.

Budgets are 0.05 to 0.1 and a tenth of the polls are lost. The targets are 5% and 2.5.
"""

import random

from benchmarks.scenarios import reference_case
from freshslot import Scenario, parse_scenario, run_testbed, solve_scenario
from freshslot.table.joint import JointTable

RADIOS = ("nrf24", "xbee", "rylr")
SLOTS = 6000
# Sources and channels: from a light load to one that keeps the channels 75% busy.
RANDOM_CELLS = ((2, 1), (4, 2), (6, 1), (10, 1), (30, 4))


def random_cell(sources: int, channels: int) -> Scenario:
    chance = random.Random(sources)
    drawn = [
        {
            "name": f"s{number}",
            "success": round(chance.uniform(0.6, 0.98), 2),
            "grant_success": 0.9,
            "energy_budget": round(chance.uniform(0.05, 0.1), 3),
        }
        for number in range(sources)
    ]
    return parse_scenario({"channels": channels, "sources": drawn})


def print_rows(name: str, scenario: Scenario, radios: tuple[str, ...]) -> None:
    table = solve_scenario(scenario)
    kind = "joint" if isinstance(table, JointTable) else "fleet"
    for label, policy in ((f"{kind} table", table), ("`adaptive`", "adaptive")):
        for radio in radios:
            verdict = run_testbed(
                scenario, policy, SLOTS, radio=radio, over_air=True, lockstep=True
            )
            pairs = zip(verdict.run.sources, table.promise.sources, strict=True)
            excess = max((ours.age / promised.age - 1 for ours, promised in pairs), key=abs)
            shares = zip(verdict.awake_shares, verdict.sending_shares, strict=True)
            awake = max(on / sending for on, sending in shares)
            days = f"{min(verdict.battery_days):,.0f}" if verdict.battery_days else "-"
            print(
                f"| {name} | {label} | {radio} | {excess:+.1%} | {awake:.2f} | {days} |", flush=True
            )


def main() -> None:
    print("| Cell | Policy | Radio | Worst age | Worst awake ratio | Least battery days |")
    print_rows("`over-air`", reference_case("over-air"), RADIOS)
    for place, (sources, channels) in enumerate(RANDOM_CELLS):
        radio = RADIOS[place % len(RADIOS)]
        print_rows(f"{sources} sources on {channels}", random_cell(sources, channels), (radio,))


if __name__ == "__main__":
    main()
