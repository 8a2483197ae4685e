"""The Prometheus metrics, written on the server's thread in pieces too short to delay a slot."""

import time
from collections.abc import Iterator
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

from freshslot.runtime.station.health import Health
from freshslot.runtime.station.observation import Observation

_BY_SOURCE = {
    "age_slots": "The age of the freshest delivered sample.",
    "data_age_seconds": "The time since the newest delivered reading was taken.",
    "accumulated_age_slots_total": "The sum of the age over all slots.",
    "violations_total": "Slots in which the age was above the deadline.",
    "energy_total": "The energy charged for transmissions.",
    "deliveries_total": "Slots from which a sample arrived.",
    "deadline_slots": "The highest age that is no violation.",
    "tolerance_ratio": "The largest share of slots that may be in violation.",
    "energy_budget": "The largest mean energy a slot.",
    "battery_days": "The life of a full battery at the mean use so far.",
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
class _Families:
    families: list[Metric]

    def collect(self) -> list[Metric]:
        return self.families


def render_metrics(seen: Observation, health: Health) -> Iterator[bytes]:
    registry = CollectorRegistry()
    registry.register(_Families(list(_overall(seen, health))))
    ProcessCollector(registry=registry)
    yield generate_latest(registry)
    escaped = (name.replace("\\", r"\\").replace('"', r"\"") for name in seen.scenario.names)
    labels = [f'{{source="{name}"}}' for name in escaped]
    for short_name, values in _by_source(seen).items():
        name = f"freshslot_{short_name}"
        kind = "counter" if name.endswith("_total") else "gauge"
        yield f"# HELP {name} {_BY_SOURCE[short_name]}\n# TYPE {name} {kind}\n".encode()
        present = np.flatnonzero(~np.isnan(values))
        for start in range(0, len(present), _LINES_AT_ONCE):
            time.sleep(_PAUSE_SECONDS)
            part = present[start : start + _LINES_AT_ONCE]
            pairs = zip(part.tolist(), values[part].tolist(), strict=True)
            yield "".join([f"{name}{labels[s]} {value}\n" for s, value in pairs]).encode()


def _by_source(seen: Observation) -> dict[str, NDArray[Any]]:
    """NaN where a source has no such figure."""
    figures: dict[str, NDArray[Any]] = {
        "age_slots": seen.ages,
        "data_age_seconds": seen.data_age,
        "accumulated_age_slots_total": seen.age_total,
        "violations_total": seen.violations,
        "energy_total": seen.energy,
        "deliveries_total": seen.deliveries,
        "battery_days": seen.battery_days,
        "source_up": seen.up.astype(int),
        "limits_unmet": seen.unmet.astype(int),
        "link_success_ratio": seen.link_success.round(4),
        "deadline_slots": seen.limit("deadline"),
        "tolerance_ratio": seen.limit("tolerance"),
        "energy_budget": seen.limit("energy_budget"),
    }
    if seen.assumed_success is not None:
        figures["link_assumed_success_ratio"] = seen.assumed_success.round(4)
        figures["link_success_mismatch"] = seen.wrong_rate.astype(int)
        figures["link_burst_mismatch"] = seen.bursty.astype(int)
    return figures


def _overall(seen: Observation, health: Health) -> Iterator[Metric]:
    for name, meaning, value in (
        ("slots", "Slots closed, missed ones included.", seen.slot),
        ("missed_slots", "Slots lost to a stall or to downtime.", seen.missed_slots),
        ("channel_grants", "Channels granted, over all slots.", seen.grants),
        ("unknown_outcomes", "Grants whose fate was not reported.", health.unknown_outcomes),
    ):
        yield CounterMetricFamily(f"freshslot_{name}", meaning, value)
    for name, meaning, level in (
        ("channels", "Channels in the cell.", seen.scenario.channels),
        ("agents_connected", "Agents that have joined, receivers too.", seen.agents),
        ("slot_seconds", "The slot's length; 0 in lockstep.", seen.slot_seconds or 0.0),
        (
            "tolerance_factor",
            "On the tolerances, for all to be met.",
            round(seen.overload.factor, 3),
        ),
    ):
        yield GaugeMetricFamily(f"freshslot_{name}", meaning, level)
    for name, meaning, label, counts in (
        ("rejected_reports", "Agents' messages not taken as sent.", "reason", health.rejected),
        ("write_errors", "Failures to write a file.", "file", health.write_errors),
        ("reloads", "Requests to load the files again.", "result", health.reloads),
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
