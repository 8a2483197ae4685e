"""A scenario as one cost to minimise and limits on other costs."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import Literal, NamedTuple

from freshslot.errors import InputError
from freshslot.links.automaton import belief_automaton
from freshslot.links.model import link_model
from freshslot.offline.exact.actions import Actions, list_actions
from freshslot.offline.exact.budget import WorkMeter
from freshslot.offline.exact.curves import Curve, older_than
from freshslot.offline.exact.links import Branches, LinkChain
from freshslot.scenario.costs import constraint_cost, objective_cost
from freshslot.scenario.model import Scenario, Source

FINEST_LIMIT = 1e-12
"""Smaller limits are kept only to the precision that this one is."""

_FEWEST_NODES_A_STATE = 2
# More would not fit the flash of a small microcontroller.
_MOST_NODES = 48

LimitKind = Literal["energy_budget", "tolerance", "constraint"]


class Action(NamedTuple):
    """One slot's grant, as a cost function sees it."""

    counts: tuple[int, ...]
    """How many channels each source gets."""
    owners: tuple[int, ...]
    """The source that gets each channel, or -1. Channels that are alike may be swapped."""


JointCost = Callable[[tuple[int, ...], Action], float]
"""The cost of one slot, from each source's age (at most its `max_age`) and the action."""


@dataclass(frozen=True)
class JointConstraint:
    """The long-run mean of `cost` stays within `limit`."""

    name: str
    cost: JointCost
    limit: float


@dataclass(frozen=True)
class Cost:
    """A slot's cost: the sum of curves by source, one source's energy and a function."""

    curves: Mapping[int, Curve] = field(default_factory=dict)
    energy_of: int | None = None
    function: JointCost | None = None

    @property
    def sources(self) -> set[int]:
        """Those whose curves or energy it counts."""
        return {*self.curves} if self.energy_of is None else {*self.curves, self.energy_of}


@dataclass(frozen=True)
class Limit:
    kind: LimitKind
    name: str
    value: float
    cost: Cost

    @property
    def scale(self) -> float:
        """The unit in which an excess over this limit is measured."""
        return max(abs(self.value), FINEST_LIMIT) if self.value else 1e-3


@dataclass(frozen=True)
class Problem:
    scenario: Scenario
    actions: Actions
    objective: Cost
    limits: tuple[Limit, ...]
    links: Mapping[int, LinkChain] = field(default_factory=dict)
    """By source, for those whose links are bursty."""
    meter: WorkMeter = field(default_factory=WorkMeter, compare=False)
    """Shared with every problem that is derived from this one."""

    @property
    def nodes(self) -> tuple[int, ...]:
        sources = range(len(self.scenario.sources))
        return tuple(len(self.links[i]) if i in self.links else 1 for i in sources)

    @cached_property
    def own_branches(self) -> list[Branches]:
        """[source]"""
        return [
            self.links[i].branches(self.actions, i)
            if i in self.links
            else Branches.independent(failure).possible()
            for i, failure in enumerate(self.actions.failure.T)
        ]

    @cached_property
    def branches(self) -> Branches:
        return reduce(Branches.beside, self.own_branches)

    def least_escape(self, source: int) -> float:
        """The chance a slot that a very long wait ends, with every channel in use."""
        if source in self.links:
            return self.links[source].least_escape(self.actions, source)
        return float(self.actions.best_delivery()[source])

    @property
    def costs(self) -> list[Cost]:
        """The objective and then each limit's cost: the order of all figures and weights."""
        return [self.objective, *(limit.cost for limit in self.limits)]

    def with_automata(self, nodes_a_state: int) -> "Problem":
        """With each bursty link on a grid of this many nodes for each of its hidden states."""
        scenario, links = self.scenario, {}
        share = scenario.channels / len(scenario.sources)
        for position, source in enumerate(scenario.sources):
            if source.bursty and (link := link_model(scenario, source)).bursty:
                budget, energy = scenario.mean_budget(source), min(scenario.energy_by_channel())
                rate = min(budget / energy, share) if budget and energy else share
                nodes = min(nodes_a_state * len(link.stationary), _MOST_NODES)
                automaton = belief_automaton(link, scenario.channels, rate, nodes)
                links[position] = LinkChain.on_grid(automaton)
        return replace(self, links=links)

    def keeping(self, positions: Sequence[int], objective: Cost) -> "Problem":
        """The problem with another objective and only some of the limits."""
        return replace(self, objective=objective, limits=tuple(self.limits[k] for k in positions))

    def ignoring(self, source: int) -> "Problem":
        """The problem with `source` left out of the objective."""
        curves = {i: curve for i, curve in self.objective.curves.items() if i != source}
        return replace(self, objective=replace(self.objective, curves=curves))


def formulate(
    scenario: Scenario,
    objective: JointCost | None = None,
    constraints: Sequence[JointConstraint] = (),
) -> Problem:
    """The scenario's problem, with `objective` in place of its own and further `constraints`."""
    curves = {
        position: curve
        for position, source in enumerate(scenario.sources)
        if (curve := _objective_curve(scenario, source))
    }
    goal = Cost(curves) if objective is None else Cost(function=objective)
    limits = _scenario_limits(scenario)
    for extra in constraints:
        if not math.isfinite(extra.limit):
            raise InputError(f"constraint {extra.name!r}: limit must be a finite number")
        limits.append(Limit("constraint", extra.name, extra.limit, Cost(function=extra.cost)))

    has_functions = objective is not None or bool(constraints)
    for source in scenario.sources:
        if has_functions and source.max_age is None:
            raise InputError(
                f"{scenario.label}: source {source.name!r}: max_age is missing; "
                "a cost function needs it, as the oldest age that it will be called with"
            )
    costs = [goal, *(limit.cost for limit in limits)]
    actions = list_actions(scenario, fresher_is_better=fresher_is_better(costs))
    return Problem(scenario, actions, goal, tuple(limits)).with_automata(_FEWEST_NODES_A_STATE)


def fresher_is_better(costs: Sequence[Cost]) -> bool:
    """Whether a delivery can never raise any of the costs."""
    curves = (curve for cost in costs for curve in cost.curves.values())
    return all(curve.never_falls for curve in curves) and not any(cost.function for cost in costs)


def _objective_curve(scenario: Scenario, source: Source) -> Curve | None:
    at = partial(objective_cost, scenario, source)
    cost = source.cost or scenario.cost
    if source.weight == 0:
        return None
    if scenario.objective == "throughput":
        return Curve(at, flat_from=2)
    if scenario.objective == "violation" and source.deadline is not None:
        return Curve(at, flat_from=source.deadline + 1)
    if scenario.objective == "age":
        curve = Curve(at)
    elif scenario.objective == "cost" and cost is not None:
        curve = Curve.shaped_like(cost, at)
    else:
        return None
    return curve if source.max_age is None else curve.level_from(source.max_age)


def _scenario_limits(scenario: Scenario) -> list[Limit]:
    limits = []
    for position, source in enumerate(scenario.sources):
        if (budget := scenario.mean_budget(source)) is not None:
            energy = Cost(energy_of=position)
            limits.append(Limit("energy_budget", source.name, budget, energy))
        if source.tolerance is not None and source.deadline is not None:
            violations = Cost({position: older_than(source.deadline)})
            limits.append(Limit("tolerance", source.name, source.tolerance, violations))
    for extra in scenario.constraints:
        curves = {
            position: Curve.shaped_like(extra.cost, partial(constraint_cost, extra, source))
            for position, source in enumerate(scenario.sources)
            if extra.sources is None or source.name in extra.sources
        }
        limits.append(Limit("constraint", extra.name, extra.limit, Cost(curves)))
    return limits
