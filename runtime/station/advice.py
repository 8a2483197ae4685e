"""What each kind of trouble means and what to do about it, for the log and the status page."""

import math
from typing import Literal, NamedTuple

import numpy as np

from freshslot.files.quantities import some
from freshslot.formatting import number, percent
from freshslot.runtime.policies import Policy
from freshslot.runtime.station.configuration import Configuration, solve_command

Trouble = Literal[
    "no_agent",
    "not_sending",
    "limits_unmet",
    "stale_data",
    "over_tolerance",
    "over_budget",
    "link_success_mismatch",
    "link_burst_mismatch",
]

_DRIFT = 0.2


class Advice(NamedTuple):
    label: str
    """A word or two beside the source's name."""
    message: str
    action: str


class Overload(NamedTuple):
    """The tolerances that would work, where the scenario's conflict."""

    factor: float
    """On all of them; 1 if they can be met together."""
    unreachable: dict[str, float]
    """For each source that cannot meet its own even with the cell to itself, the rate it gets."""

    def advice(self) -> str:
        """Empty if there is no conflict."""
        rates = [f"{percent(rate, 2)} for {name}" for name, rate in self.unreachable.items()]
        alone = f"No schedule meets some tolerances: allow about {some(rates)}. "
        together = (
            f"The {'other ' * bool(rates)}tolerances conflict: they could all be met at about "
            f"{number(self.factor, 2)} times their values. "
        )
        return alone * bool(rates) + together * (self.factor > 1)

    def differs(self, other: "Overload") -> bool:
        """The figures are running estimates, so a small drift is no news."""
        if self.unreachable.keys() != other.unreachable.keys():
            return True
        pairs = [(rate, other.unreachable[name]) for name, rate in self.unreachable.items()]
        pairs.append((self.factor, other.factor))
        return not all(math.isclose(ours, theirs, rel_tol=_DRIFT) for ours, theirs in pairs)


def find_overload(configuration: Configuration) -> Overload:
    factor, rates = configuration.cell.overload()
    sources = np.flatnonzero(~np.isnan(rates)).tolist()
    unreachable = {configuration.names[source]: float(rates[source]) for source in sources}
    return Overload(max(factor, configuration.promised_factor), unreachable)


def advise(policy: Policy, overload: Overload) -> dict[Trouble, Advice]:
    """Gravest first."""
    refit = (
        "Run `freshslot fit LOG -o measured.toml` on the daemon's --log, then "
        f"`{solve_command('measured.toml', policy)}`, and send the daemon SIGHUP."
    )
    if figures := overload.advice():
        conflict = f"{figures}Better links, more energy or more channels would help too."
    else:
        conflict = (
            "Check the source's agent and its link. If they are sound, solve again: "
            "`freshslot solve` says by what factor limits that conflict must give way."
        )
    steer = refit if policy.table else "Of the online schedulers, `adaptive` steers by the limits."
    return {
        "no_agent": Advice(
            "no agent",
            "no agent hosts the source",
            "Start its agent, or read that agent's log. If the source is gone for good, remove it "
            "from the scenario and send the daemon SIGHUP.",
        ),
        "not_sending": Advice(
            "not sending",
            "grants are answered, but nothing is sent",
            "Most likely there is no reading yet, or none within --sample-life: check the sensor, "
            "and the topic or pipe that its agent reads. Otherwise that agent's log says what "
            "holds up the radio.",
        ),
        "limits_unmet": Advice("limits unmet", "limits cannot be met", conflict),
        "stale_data": Advice(
            "stale data",
            "packets arrive, but the reading in them is old",
            "Check the sensor, and the program that feeds its agent.",
        ),
        "over_tolerance": Advice(
            "over tolerance",
            "recent violations are above the tolerance",
            conflict if figures else f"Mend any other warning of the source first. {steer}",
        ),
        "over_budget": Advice(
            "over budget",
            "recent energy is above the budget",
            f"Retries are charged too, and an `energy_cap` is never exceeded. {steer}",
        ),
        "link_success_mismatch": Advice(
            "link changed", "link success differs from the table's", refit
        ),
        "link_burst_mismatch": Advice(
            "bursts", "losses are burstier than the table assumed", refit
        ),
    }
