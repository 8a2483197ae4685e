"""From a scenario to the arrays of its relaxation."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from freshslot.arrays import Bools, Floats, Ints
from freshslot.links.automaton import BeliefAutomaton, belief_automaton
from freshslot.links.model import link_model
from freshslot.offline.fleet.belief_moves import stack_links
from freshslot.offline.fleet.knots import cost_knots, is_curved
from freshslot.offline.fleet.subproblem import Fleet
from freshslot.scenario.costs import constraint_cost
from freshslot.scenario.model import Scenario, Source

SourceCost = Callable[[Source, Ints], Floats]

OLDEST_AGE = 2**30
"""No model or table goes further."""


class FleetModel:
    """A scenario with its channels grouped into classes of like ones, and its links' automata."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        sources, energy = scenario.sources, np.array(scenario.energy_by_channel())
        width = 1 if scenario.channels_alike else scenario.channels
        success = np.array([scenario.success_by_channel(each)[:width] for each in sources])
        columns, class_of = np.unique(
            np.vstack([energy[:width], success]), axis=1, return_inverse=True
        )
        self.class_of: Ints = np.resize(class_of, scenario.channels)
        self.counts: Ints = np.bincount(self.class_of)
        self.energy: Floats = np.ascontiguousarray(columns[0], dtype=float)
        most = float(energy.sum()) + 1
        budgets = map(scenario.mean_budget, sources)
        self.budget: Floats = np.array([most if b is None else min(b, most) for b in budgets])
        unaffordable = np.outer(self.budget == 0, self.energy > 0)
        self.success: Floats = np.ascontiguousarray(np.where(unaffordable, 0.0, columns[1:]))
        self.mute: Bools = np.asarray(~self.success.any(axis=1))
        """The sources that can never deliver."""
        waits = self.energy.min() / np.where(self.budget > 0, self.budget, np.inf)
        self._waits = np.maximum(waits, len(sources) / scenario.channels)
        self.most_channels: Ints = np.full(len(sources), scenario.channels, dtype=np.int64)
        """[source]: lowered only for tables, never for the bound."""
        self.automata: list[BeliefAutomaton] = []
        """One for each source, or none if no link is bursty."""
        self.link_of: Ints = np.full(len(sources), -1, dtype=np.int64)
        """[source]: its place in `links`; -1 if it is planned with one node."""
        self.links = stack_links(self._find_automata(), scenario.channels)

    def _find_automata(self) -> list[BeliefAutomaton]:
        """Returns those of the distinct bursty links."""
        scenario = self.scenario
        if not any(each.bursty for each in scenario.sources):
            return []
        found: dict[object, BeliefAutomaton] = {}
        places: dict[object, int] = {}
        for index, source in enumerate(scenario.sources):
            link, rate = link_model(scenario, source), 1 / self._waits[index]
            key = link.transitions.tobytes(), link.success.tobytes(), rate
            if key not in found:
                found[key] = belief_automaton(link, scenario.channels, rate)
            self.automata.append(found[key])
            if link.bursty and not self.mute[index]:
                self.link_of[index] = places.setdefault(key, len(places))
        return [found[key] for key in places]

    def last_bend(self, index: int) -> int:
        """The source's deadline, or its last listed cost if that is later."""
        scenario, source = self.scenario, self.scenario.sources[index]
        costs = (source.cost, scenario.cost, *(each.cost for each in scenario.constraints))
        listed = [len(cost.values) for cost in costs if cost and cost.values]
        return max([source.deadline or 0, *listed])

    def usual_cycles(self) -> Floats:
        """[source]: the slots between deliveries if it used its budget, or else took turns."""
        cycles: Floats = np.maximum(self._waits, 1) / np.where(self.mute, 1, self.success.max(1))
        return cycles

    def first_caps(self) -> Ints:
        """For each source, an age beyond its deadline that it should rarely reach."""
        caps = []
        for index, cycle in enumerate(self.usual_cycles().tolist()):
            # Further ages cost nothing to plan for, unless there are nodes or the cost is curved.
            dear = self.link_of[index] >= 0 or is_curved(
                self.scenario, self.scenario.sources[index]
            )
            usual = min(int((3 if dear else 24) * cycle) + 16, OLDEST_AGE)
            caps.append(max(usual, self.last_bend(index) + 3))
        return np.array(caps, dtype=np.int64)

    def arrays(self, cost: SourceCost, wanted: Iterable[set[int]]) -> Fleet:
        """The model with knots at each source's `wanted` ages. Its age stops at the largest."""
        scenario, sources = self.scenario, self.scenario.sources

        def rows(source: Source, ages: Ints) -> Floats:
            extra = (constraint_cost(each, source, ages) for each in scenario.constraints)
            return np.array([cost(source, ages), *extra])

        pairs = zip(sources, wanted, strict=True)
        knots = [cost_knots(scenario, each, partial(rows, each), ages) for each, ages in pairs]
        return Fleet(
            first_knot=np.cumsum([0, *(len(ages) for ages, _ in knots)], dtype=np.int64),
            ages=np.concatenate([ages for ages, _ in knots]),
            costs=np.hstack([costs for _, costs in knots], dtype=float),
            deadline=np.array([each.deadline or 2**62 for each in sources], dtype=np.int64),
            budget=self.budget,
            # Above 1, a tolerance that is not there never enters the basis.
            tolerance=np.array([2.0 if s.tolerance in (None, 1) else s.tolerance for s in sources]),
            success=self.success,
            energy=self.energy,
            counts=self.counts,
            most_channels=self.most_channels,
            link_of=self.link_of,
            links=self.links,
        )
