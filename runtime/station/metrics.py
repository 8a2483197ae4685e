"""The Prometheus metrics, written on the server's thread in pieces too short to delay a slot."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)

from freshslot.runtime.cell import Cell
from freshslot.runtime.station.health import Health
from freshslot.runtime.station.mismatch import LinkWatch
from freshslot.runtime.station.roster import Roster
from freshslot.scenario.model import Scenario

_BY_SOURCE = {
    "age_slots": "The age of the freshest delivered sample.",
    "accumulated_age_slots_total": "The sum of the age over all slots.",
    "violations_total": "Slots in which the age was above the deadline.",
    "energy_total": "The energy charged for transmissions.",
    "deliveries_total": "Slots from which a sample arrived.",
    "deadline_slots": "The highest age that is no violation.",
    "tolerance_ratio": "The largest share of slots that may be in violation.",
    "energy_budget": "The largest mean energy a slot.",
    "source_up": "1 while an agent hosts the source.",
    "limits_unmet": "1 while the scheduler finds that it cannot keep the source's limits.",
    "link_success_ratio": "The link's success, as estimated from the outcomes.",
    "link_assumed_success_ratio": "The success that the table assumed, as a mean over channels.",
    "link_success_mismatch": "1 while the link's success does not fit the table.",
    "link_burst_mismatch": "1 while losses come in bursts that the table did not assume.",
}
# The client library takes 100 ms over as many series as a fleet has, and holds the GIL meanwhile.
_LINES_AT_ONCE = 250
_PAUSE_SECONDS = 1e-4


@dataclass(frozen=True, eq=False)
class Reading:
    """The station's figures at one moment between slots."""

    by_source: Mapping[str, NDArray[Any]]
    """NaN where a source has no such figure."""
    overall: list[Metric]

    def collect(self) -> list[Metric]:
        return self.overall


class Metrics:
    def __init__(self, scenario: Scenario, slot_seconds: float | None) -> None:
        self._channels, self._slot_seconds = scenario.channels, slot_seconds
        escaped = (name.replace("\\", r"\\").replace('"', r"\"") for name in scenario.names)
        self._labels = [f'{{source="{name}"}}' for name in escaped]
        limits = [(each.deadline, each.tolerance, each.energy_budget) for each in scenario.sources]
        names = ("deadline_slots", "tolerance_ratio", "energy_budget")
        self._limits = dict(zip(names, np.array(limits, dtype=float).T, strict=True))

    def read(self, cell: Cell, watch: LinkWatch, roster: Roster, health: Health) -> Reading:
        """Quick, as the slot loop waits for it."""
        ledger = cell.ledger
        by_source: dict[str, NDArray[Any]] = {
            "age_slots": ledger.ages,
            "accumulated_age_slots_total": ledger.age_total,
            "violations_total": ledger.violations,
            "energy_total": ledger.energy,
            "deliveries_total": ledger.deliveries,
            "source_up": np.array(roster.sources_up()),
            "limits_unmet": cell.unmet(),
            "link_success_ratio": cell.link_success().round(4),
        }
        if watch.assumed is not None:
            by_source["link_assumed_success_ratio"] = watch.assumed.mean(axis=1).round(4)
            by_source["link_success_mismatch"] = watch.wrong_rate
            by_source["link_burst_mismatch"] = watch.bursty
        # Multiplying copies them, and turns flags into numbers.
        copies = {name: values * 1 for name, values in by_source.items()}
        return Reading(copies | self._limits, list(self._overall(cell, roster, health)))

    def render(self, reading: Reading) -> Iterator[bytes]:
        registry = CollectorRegistry()
        registry.register(reading)
        ProcessCollector(registry=registry)
        yield generate_latest(registry)
        for short_name, values in reading.by_source.items():
            name = f"freshslot_{short_name}"
            kind = "counter" if name.endswith("_total") else "gauge"
            yield f"# HELP {name} {_BY_SOURCE[short_name]}\n# TYPE {name} {kind}\n".encode()
            present = np.flatnonzero(~np.isnan(values))
            for start in range(0, len(present), _LINES_AT_ONCE):
                time.sleep(_PAUSE_SECONDS)
                part = present[start : start + _LINES_AT_ONCE]
                pairs = zip(part.tolist(), values[part].tolist(), strict=True)
                yield "".join([f"{name}{self._labels[s]} {value}\n" for s, value in pairs]).encode()

    def _overall(self, cell: Cell, roster: Roster, health: Health) -> Iterator[Metric]:
        for name, meaning, value in (
            ("slots", "Slots closed, missed ones included.", cell.slot),
            ("missed_slots", "Slots lost to a stall or to downtime.", cell.missed_slots),
            ("channel_grants", "Channels granted, over all slots.", int(cell.ledger.grants[0])),
            ("unknown_outcomes", "Grants whose fate was not reported.", health.unknown_outcomes),
        ):
            yield CounterMetricFamily(f"freshslot_{name}", meaning, value)
        for name, meaning, level in (
            ("channels", "Channels in the cell.", self._channels),
            ("agents_connected", "Agents that have joined, receivers too.", len(roster.peers)),
            ("slot_seconds", "The slot's length; 0 in lockstep.", self._slot_seconds or 0.0),
        ):
            yield GaugeMetricFamily(f"freshslot_{name}", meaning, level)
        for name, meaning, label, counts in (
            ("rejected_reports", "Agents' messages not taken as sent.", "reason", health.rejected),
            ("write_errors", "Failures to write a file.", "file", health.write_errors),
            ("reloads", "Requests to load the table again.", "result", health.reloads),
        ):
            family = CounterMetricFamily(f"freshslot_{name}", meaning, labels=[label])
            for cause, count in counts.items():
                family.add_metric([cause], count)
            yield family
        yield HistogramMetricFamily(
            "freshslot_slot_lateness_seconds",
            "The time from a slot's start until its grants were out.",
            buckets=health.lateness.buckets(),
            sum_value=health.lateness.total,
        )
