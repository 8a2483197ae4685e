"""From a scenario to the arrays of its relaxation."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from freshslot.arrays import Bools, Floats, Ints
from freshslot.links.automaton import BeliefAutomaton
from freshslot.offline.fleet.belief_moves import stack_links
from freshslot.offline.fleet.knots import cost_knots, is_curved
from freshslot.offline.fleet.links import plan_links
from freshslot.offline.fleet.subproblem import Fleet
from freshslot.scenario.costs import constraint_cost, steering_cost, trace_of_age
from freshslot.scenario.model import Scenario, Source

SourceCost = Callable[[Source, Ints], Floats]

OLDEST_AGE = 2**30
"""No model or table goes further."""

# One fade in 10**9 lasts this many times its link's memory.
_LONGEST_FADE = 20


class FleetModel:
    """A scenario with its channels grouped into classes of like ones, and its links' automata."""

    def __init__(self, scenario: Scenario, *, for_bound: bool = False) -> None:
        """A model `for_bound` differs only where some source backs off."""
        self.scenario = scenario
        self.steering_cost = steering_cost(scenario, trace_of_age(scenario))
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
        waits = np.maximum(waits, len(sources) / scenario.channels)
        best = np.where(self.mute, 1, self.success.max(axis=1))
        self.usual_cycles: Floats = np.maximum(waits, 1) / best
        """[source]: the slots between deliveries if it used its budget, or else took turns."""
        links = plan_links(scenario, waits, self.usual_cycles, for_bound)
        self.automata, self.memory, self.back_off = links.automata, links.memory, links.back_off
        self.success = np.minimum(self.success * links.success_factor[:, None], 1.0)
        self.most_channels: Ints = np.where(links.back_off * (not for_bound), 1, scenario.channels)
        """[source]: lowered only for tables, never for the bound."""
        places: dict[BeliefAutomaton, int] = {}
        self.link_of: Ints = np.full(len(sources), -1, dtype=np.int64)
        """[source]: its place in `links`; -1 if it is planned with one node."""
        for index, automaton in enumerate(links.automata):
            if automaton.link.bursty and not self.mute[index]:
                self.link_of[index] = places.setdefault(automaton, len(places))
        self.links = stack_links(list(places), scenario.channels)

    def last_bend(self, index: int) -> int:
        """The source's deadline, or its last listed cost if that is later."""
        scenario, source = self.scenario, self.scenario.sources[index]
        costs = (source.cost, scenario.cost, *(each.cost for each in scenario.constraints))
        listed = [len(cost.values) for cost in costs if cost and cost.values]
        return max([source.deadline or 0, *listed])

    def first_caps(self) -> Ints:
        """For each source, an age that it should rarely reach."""
        caps = []
        for index, source in enumerate(self.scenario.sources):
            # Further ages cost nothing to plan for, unless there are nodes or the cost is curved.
            usual = self._usual_cap(index, 3 if is_curved(self.scenario, source) else 24)
            beyond = max(usual, self.last_bend(index) + 3)
            caps.append(beyond if self.link_of[index] < 0 else self._stepped_cap(index))
        return np.array(caps, dtype=np.int64)

    def _usual_cap(self, index: int, cycles: int) -> int:
        return min(int(cycles * self.usual_cycles[index]) + 16, OLDEST_AGE)

    def _stepped_cap(self, index: int) -> int:
        """With nodes every age is work, so a deadline that no fade would reach is left out."""
        reach = self._usual_cap(index, 8) + int(_LONGEST_FADE * self.memory[index])
        return max(self._usual_cap(index, 3), min(self.last_bend(index) + 3, reach))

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
