"""Judges a run: does any figure exceed its promise or its limit by more than chance explains?"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from freshslot.arrays import Bools, Floats
from freshslot.figures import SourceFigures
from freshslot.formatting import number, percent
from freshslot.runtime.policies import Policy
from freshslot.runtime.station.summary import RunSummary
from freshslot.scenario.forms import as_planned, with_independent_losses
from freshslot.scenario.model import Scenario
from freshslot.testbed.live.sampling_error import Scatter, figure_array, measure_scatter

Figure = Literal["age", "violation_rate", "energy"]

_FIGURES: tuple[Figure, ...] = ("age", "violation_rate", "energy")
_LIMIT_NAMES = {"violation_rate": "tolerance", "energy": "budget"}
_LINK_KEYS = (
    *("success", "grant_success", "link_states"),
    *("burst_length", "good_success", "bad_success"),
)
_ROUNDING = 1e-4
# A run has settled once its start adds no more than this share of the target.
_SETTLED = 0.1


@dataclass(frozen=True)
class Check:
    """A figure passes up to its target plus the allowance. Doing better is no fault."""

    source: str | None
    """None for the mean over all sources that have a target."""
    figure: Figure
    measured: float
    target: float
    allowance: float
    inconclusive: bool
    """It passes only because the run is short: it has not settled, or is twice its target."""
    against: str
    """What the target is: "promise", "tolerance", "budget" or, for a mean of both, "target"."""

    @property
    def passed(self) -> bool:
        return self.measured <= self.target + self.allowance

    @property
    def subject(self) -> str:
        return "mean of all sources" if self.source is None else self.source

    def shown(self, value: float, digits: int = 4) -> str:
        """In the unit of the verdict's table."""
        return (percent if self.figure == "violation_rate" else number)(value, digits)

    def __str__(self) -> str:
        return (
            f"{self.subject}: {self.figure.replace('_', ' ')} {self.shown(self.measured)}, against "
            f"a {self.against} of {self.shown(self.target)} with "
            f"{self.shown(self.allowance, 3)} allowed for chance"
        )


@dataclass(frozen=True)
class Verdict:
    run: RunSummary
    promised: tuple[SourceFigures, ...] | None
    """None unless the policy is a table."""
    checks: tuple[Check, ...]
    bench: str
    """What carried the packets: emulated links, device models or real radios."""
    awake_shares: tuple[float, ...] | None = None
    """Over the air, for each source: the share of the slots in which its radio was on."""
    sending_shares: tuple[float, ...] | None = None
    """Likewise, of the slots in which it sent."""
    battery_days: tuple[float | None, ...] | None = None
    """For each source; None unless one has `battery_mah`."""
    battery_note: str | None = None
    """Where those figures come from, or why there are none."""

    @property
    def passed(self) -> bool:
        """Whether no check was missed. An inconclusive one is no miss."""
        return all(check.passed for check in self.checks)

    @property
    def result(self) -> Literal["pass", "inconclusive", "fail"]:
        if not self.passed:
            return "fail"
        return "inconclusive" if any(check.inconclusive for check in self.checks) else "pass"


def judge(scenario: Scenario, policy: Policy, run: RunSummary, bench: str) -> Verdict:
    """Hold a table to its promise and the scenario's limits, and a scheduler to the limits."""
    run = replace(run, policy=policy.name)
    promised = _promised(scenario, policy)
    limits = [(None, source.tolerance, source.energy_budget) for source in scenario.sources]
    targets = np.array(limits, dtype=float).T
    limited = ~np.isnan(targets)
    if promised is not None:
        limited &= ~(figure_array(promised) <= targets * (1 + _ROUNDING))
        targets = np.fmin(targets, figure_array(promised))
    if np.isnan(targets).all():
        return Verdict(run, promised, (), bench)
    scatter = measure_scatter(_as_assumed(scenario, policy, run), policy, run.slots)
    checks = compare(scenario, figure_array(run.sources), targets, limited, scatter)
    return Verdict(run, promised, checks, bench)


def compare(
    scenario: Scenario, measured: Floats, targets: Floats, limited: Bools, scatter: Scatter
) -> tuple[Check, ...]:
    """The arrays are [figure, source]. A target of NaN is none; a `limited` one is no promise."""
    judged = ~np.isnan(targets)
    count = int(judged.sum()) + len(_FIGURES)
    checks = []
    for row, figure in enumerate(_FIGURES):
        sources = np.flatnonzero(judged[row]).tolist()
        groups = [(scenario.sources[source].name, [source]) for source in sources]
        # A small miss that many sources share shows only in their mean.
        for name, group in [*groups, (None, sources)] if len(sources) > 1 else groups:
            target = float(targets[row, group].mean())
            mean = float(measured[row, group].mean())
            chance = scatter.chance(row, group, count) + _ROUNDING * target
            settling = scatter.settling(row, group)
            firm = min(chance + min(settling, _SETTLED * target), target)
            allowance = chance + settling
            inconclusive = target + firm < mean <= target + allowance
            against = _target_name(figure, limited[row, group])
            checks.append(Check(name, figure, mean, target, allowance, inconclusive, against))
    return tuple(checks)


def _target_name(figure: Figure, limited: Bools) -> str:
    if limited.all():
        return _LIMIT_NAMES[figure]
    return "target" if limited.any() else "promise"


def _promised(scenario: Scenario, policy: Policy) -> tuple[SourceFigures, ...] | None:
    """A violation rate that was promised for another deadline says nothing of this one."""
    if policy.table is None:
        return None
    table = policy.table
    return tuple(
        promise if solved.deadline == ours.deadline else replace(promise, violation_rate=None)
        for promise, solved, ours in zip(
            table.promise.sources, table.scenario.sources, scenario.sources, strict=True
        )
    )


def _as_assumed(scenario: Scenario, policy: Policy, run: RunSummary) -> Scenario:
    """The scenario on the links that were planned for, so that no fault can pass for chance."""
    links: list[dict[str, object]]
    if (table := policy.table) is not None:
        # A table without automata was solved for independent losses, whatever its scenario says.
        solved = table.scenario if table.automata else with_independent_losses(table.scenario)
        links = [{key: getattr(each, key) for key in _LINK_KEYS} for each in solved.sources]
    else:
        links = [
            {} if source.link_success() is not None else {"success": got.link_success}
            for source, got in zip(scenario.sources, run.sources, strict=True)
        ]
    sources = (s.model_copy(update=link) for s, link in zip(scenario.sources, links, strict=True))
    return as_planned(scenario.model_copy(update={"sources": tuple(sources)}))
