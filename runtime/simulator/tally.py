"""Gathers a run's totals batch by batch, and turns them into its result."""

from collections.abc import Iterable

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.runtime.ledger import Ledger
from freshslot.runtime.simulator.histogram import AgeHistogram
from freshslot.runtime.simulator.sampling_error import age_error, batch_error, violation_error
from freshslot.runtime.simulator.statistics import PERCENTILES, MeasuredFigures, Simulation
from freshslot.scenario.costs import capped_objective_cost, constraint_cost, objective_cost
from freshslot.scenario.model import Scenario, Source


class Tally:
    """It measures from when it is made, and leaves the ledger as it is."""

    def __init__(self, scenario: Scenario, ledger: Ledger) -> None:
        self._scenario, self._ledger = scenario, ledger
        self._start()

    def restart(self) -> None:
        """Measure from now."""
        del self.histogram  # It is large, so there must never be two.
        self._start()

    def _start(self) -> None:
        self.histogram = AgeHistogram(len(self._scenario.sources))
        self._first_grants = int(self._ledger.grants[0])
        self._edges: list[Floats] = []
        self._slots: list[int] = []
        self.close_batch(0)

    def close_batch(self, slots_so_far: int) -> None:
        ledger = self._ledger
        rows = ledger.age_total, ledger.violations, ledger.energy, ledger.deliveries, ledger.ages
        self._edges.append(np.array(rows, dtype=float))
        self._slots.append(slots_so_far)

    def result(self, policy: str, seconds: float, unmet: tuple[str, ...]) -> Simulation:
        scenario, slots = self._scenario, self._slots[-1]
        sources, costs = [], np.zeros(2 + len(scenario.constraints))
        rows = zip(scenario.sources, self._means(), self.histogram.by_source(), strict=True)
        for source, means, pieces in rows:
            percentiles, totals = self._read_ages(source, pieces)
            costs += totals / slots
            age, violation_rate, energy, age_err, violation_err, energy_err, deliveries = means
            sources.append(
                MeasuredFigures(
                    name=source.name,
                    age=age,
                    violation_rate=None if source.deadline is None else violation_rate,
                    energy=energy,
                    age_error=age_err,
                    violation_error=None if source.deadline is None else violation_err,
                    energy_error=energy_err,
                    age_percentiles=percentiles,
                    deliveries=int(deliveries),
                )
            )
        objective, capped, *constraints = costs.tolist()
        names = [constraint.name for constraint in scenario.constraints]
        return Simulation(
            policy=policy,
            slots=slots,
            wall_seconds=seconds,
            objective=objective,
            sources=tuple(sources),
            constraints=dict(zip(names, constraints, strict=True)),
            channels_used=(int(self._ledger.grants[0]) - self._first_grants) / slots,
            unmet=unmet,
            capped_objective=capped,
        )

    def _means(self) -> Iterable[list[float]]:
        """For each source: its three means, their errors and its deliveries."""
        *totals, ages = np.array(self._edges).swapaxes(0, 1)
        age, violations, energy, delivered = np.diff(totals, axis=1)
        lengths, deliveries = np.diff(self._slots).astype(float)[:, None], delivered.sum(axis=0)
        columns = (
            *(each.sum(axis=0) / self._slots[-1] for each in (age, violations, energy)),
            age_error(age, lengths, ages, deliveries),
            violation_error(violations, lengths, ages, self._ledger.deadline, deliveries),
            batch_error(energy, lengths),
            deliveries,
        )
        return (row.tolist() for row in np.column_stack(columns))

    def _read_ages(
        self, source: Source, pieces: Iterable[tuple[Ints, Ints]]
    ) -> tuple[dict[int, int], Floats]:
        """The percentiles, and the totals of the objective, the capped one and each constraint."""
        scenario = self._scenario
        ranks = [-(-percent * self._slots[-1] // 100) for percent in PERCENTILES]
        percentiles: dict[int, int] = {}
        totals, younger = np.zeros(2 + len(scenario.constraints)), 0
        for ages, counts in pieces:
            below = younger + np.cumsum(counts)
            younger = below[-1]
            for percent, place in zip(PERCENTILES, np.searchsorted(below, ranks), strict=True):
                if place < len(ages):
                    percentiles.setdefault(percent, int(ages[place]))
            costs = [
                objective_cost(scenario, source, ages),
                capped_objective_cost(scenario, source, ages),
                *(constraint_cost(each, source, ages) for each in scenario.constraints),
            ]
            totals += np.array(costs) @ counts
        return percentiles, totals
