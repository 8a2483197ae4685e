"""Ages against the promise, and slots awake for each slot with a send, over the air.

Budgets are 0.05 to 0.1 and a tenth of the polls are lost. The targets are 5% and 2.5. A short run
has some percent of sampling error, so it is also compared with `simulate` on the same losses,
which then goes on for long enough to judge the promise.
"""

import random
from collections.abc import Sequence

from benchmarks.scenarios import reference_case
from freshslot import Scenario, parse_scenario, run_testbed, simulate, solve_scenario
from freshslot.figures import SourceFigures
from freshslot.table.joint import JointTable

RADIOS = ("nrf24", "xbee", "rylr")
SLOTS, LONG_RUN_SLOTS = 3000, 300_000
# Sources and channels: from a light load to one that keeps the channel 75% busy.
RANDOM_CELLS = ((2, 1), (6, 1), (10, 1), (16, 2))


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


def worst_age(measured: Sequence[SourceFigures], expected: Sequence[SourceFigures]) -> str:
    pairs = zip(measured, expected, strict=True)
    return f"{max((ours.age / theirs.age - 1 for ours, theirs in pairs), key=abs):+.1%}"


def print_rows(name: str, scenario: Scenario, radios: tuple[str, ...]) -> None:
    table = solve_scenario(scenario)
    kind, promised = "joint" if isinstance(table, JointTable) else "fleet", table.promise.sources
    for label, policy in ((f"{kind} table", table), ("`adaptive`", "adaptive")):
        simulated = simulate(scenario, policy, SLOTS).sources
        long_run = worst_age(simulate(scenario, policy, LONG_RUN_SLOTS).sources, promised)
        for radio in radios:
            verdict = run_testbed(
                scenario, policy, SLOTS, radio=radio, over_air=True, lockstep=True
            )
            ages = [worst_age(verdict.run.sources, each) for each in (promised, simulated)]
            shares = zip(verdict.awake_shares, verdict.sending_shares, strict=True)
            awake = f"{max(on / sending for on, sending in shares):.2f}"
            print("|", " | ".join([name, label, radio, *ages, long_run, awake]), "|", flush=True)


def main() -> None:
    print("| Cell | Policy | Radio | Against promise | Against `simulate` | Long run | Awake |")
    print_rows("`over-air`", reference_case("over-air"), RADIOS)
    for place, (sources, channels) in enumerate(RANDOM_CELLS):
        radio = RADIOS[place % len(RADIOS)]
        print_rows(f"{sources} sources on {channels}", random_cell(sources, channels), (radio,))


if __name__ == "__main__":
    main()
