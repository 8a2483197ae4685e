"""What each kind of trouble means and what to do about it, for the log and the status page."""

from typing import Literal, NamedTuple

from freshslot.runtime.policies import Policy
from freshslot.runtime.station.configuration import solve_command

Trouble = Literal[
    "no_agent",
    "limits_unmet",
    "stale_data",
    "over_tolerance",
    "over_budget",
    "link_success_mismatch",
    "link_burst_mismatch",
]


class Advice(NamedTuple):
    label: str
    """A word or two beside the source's name."""
    message: str
    action: str


def advise(policy: Policy) -> dict[Trouble, Advice]:
    """Gravest first."""
    refit = (
        "Run `freshslot fit LOG -o measured.toml` on the daemon's --log, then "
        f"`{solve_command('measured.toml', policy)}`, and send the daemon SIGHUP."
    )
    conflict = (
        "Check the source's agent and its link. If they are sound, solve again: `freshslot solve` "
        "says by what factor limits that conflict must give way."
        if policy.table
        else "Check the source's agent and its link. If they are sound, raise the deadline, "
        "the tolerance or the energy budget, and send the daemon SIGHUP."
    )
    steer = refit if policy.table else "Of the online schedulers, `adaptive` steers by the limits."
    return {
        "no_agent": Advice(
            "no agent",
            "no agent hosts the source",
            "Start its agent, or read that agent's log. If the source is gone for good, remove it "
            "from the scenario and send the daemon SIGHUP.",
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
            f"Mend any other warning of the source first. {steer}",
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
