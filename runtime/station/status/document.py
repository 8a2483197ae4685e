"""The status of a cell as plain values, which /status.json, the page and `status` all show."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np

from freshslot.arrays import Bools, Floats, Ints
from freshslot.formatting import percent
from freshslot.runtime.station.advice import Trouble, advise
from freshslot.runtime.station.health import Health
from freshslot.runtime.station.observation import Observation
from freshslot.runtime.station.status.history import (
    CYCLES,
    ENERGY,
    VIOLATIONS,
    Point,
    interval_means,
)

VERSION = 1

# A recent mean is over its limit if, by the method of batch means, it is clearly a tenth above.
# Four standard errors keep a fleet that runs right at its limits free of warnings.
_BATCHES, _STANDARD_ERRORS, _MARGIN = 10, 4.0, 1.1
# A sensor may well read less often than it is polled; this is the Prometheus alert's bound too.
_STALE_SECONDS = 600.0
_OUTAGE_DEADLINES = 3
_MISSED_SHARE = 0.01
_NAMES_IN_A_WARNING = 5
_SOURCES_AT_ONCE, _PAUSE_SECONDS = 20, 1e-4


class Status:
    """`closing` says whether slots are closing."""

    def __init__(
        self, seen: Observation, history: Sequence[Point], health: Health, closing: bool
    ) -> None:
        self._seen, self._health, self._closing = seen, health, closing
        self.names = seen.names
        totals = np.array([seen.age_total, seen.violations, seen.energy], dtype=float)
        now = Point(seen.slot, time.monotonic(), seen.missed_slots, self.names, totals)
        earlier = [point for point in history if point.slot < seen.slot]
        # The newest interval is joined to the one before, as it may be one slot long.
        self._points = [*(earlier[:-1] or earlier or [now]), now]
        self._overall = totals / np.where(seen.own_slots > 0, seen.own_slots, np.nan)
        self._recent = self._means([self._points[0], now])[0]
        self._advice = advise(seen.policy, seen.overload)

    @cached_property
    def troubles(self) -> dict[Trouble, Bools]:
        seen = self._seen
        seconds = seen.slot_seconds or 0.0
        over, deadline = self._clearly_over(), seen.limit("deadline")
        # One outage that is still going on can use up the whole recent tolerance.
        spare = seen.limit("tolerance") * (seen.slot - self._points[0].slot)
        overdue = seen.ages - deadline > np.maximum(spare, _OUTAGE_DEADLINES * deadline)
        # A source that does not send misses its limits for that reason, and is told only that.
        sending = seen.up & ~seen.not_sending
        return {
            "no_agent": ~seen.up,
            "not_sending": seen.not_sending & seen.up,
            "limits_unmet": seen.unmet & sending,
            "stale_data": seen.data_age
            > seen.ages * seconds + np.fmax(deadline * seconds, _STALE_SECONDS),
            "over_tolerance": (over[0] | overdue) & sending,
            "over_budget": over[1],
            "link_success_mismatch": seen.wrong_rate,
            "link_burst_mismatch": seen.bursty,
        }

    @cached_property
    def worst_first(self) -> Ints:
        """By the gravest warning, then by the share of its tolerance that a source has used."""
        seen = self._seen
        gravest = np.argmax([*self.troubles.values(), np.ones_like(seen.up)], axis=0)
        tolerance = np.maximum(np.nan_to_num(seen.limit("tolerance"), nan=1), 1e-9)
        used = np.nan_to_num(self._recent[VIOLATIONS] / tolerance)
        return np.lexsort((-np.nan_to_num(self._recent[0]), -used, gravest))

    def overview(self) -> dict[str, Any]:
        """The document without its `sources`."""
        seen = self._seen
        return {
            "version": VERSION,
            "scenario": seen.scenario.label,
            "policy": seen.policy.name,
            "healthy": self._closing,
            "slot": seen.slot,
            "slot_seconds": seen.slot_seconds,
            "missed_slots": seen.missed_slots,
            "recent_slots": seen.slot - self._points[0].slot,
            "channels": seen.scenario.channels,
            "agents": seen.agents,
            "tolerance_factor": seen.overload.factor,
            "source_count": len(self.names),
            "warned_count": int(np.any(list(self.troubles.values()), axis=0).sum()),
            "warnings": [*self._daemon_warnings(), *self._source_warnings()],
        }

    def sources(self, places: Sequence[int]) -> Iterator[dict[str, Any]]:
        """It pauses now and then, so that the slot loop never waits long for the interpreter."""
        ranks = np.argsort(self.worst_first) + 1
        for done, place in enumerate(places, 1):
            yield {"name": self.names[place], "rank": int(ranks[place])} | self._figures(place)
            if done % _SOURCES_AT_ONCE == 0:
                time.sleep(_PAUSE_SECONDS)

    def history(self, places: Sequence[int]) -> Floats:
        """[source, figure, interval]: means a slot, oldest first."""
        names = [self.names[place] for place in places]
        return interval_means(self._points, names, self._seen.first_slot[list(places)]).T

    def _figures(self, place: int) -> dict[str, Any]:
        seen, source = self._seen, self._seen.scenario.sources[place]
        age, table = int(seen.ages[place]), seen.policy.table
        promised = None if table is None else asdict(table.promise.sources[place])

        def seconds(slots: int | None) -> float | None:
            return slots and seen.slot_seconds and round(slots * seen.slot_seconds, 9)

        def means(figures: Floats) -> dict[str, float | None]:
            mean_age, rate, energy = map(_known, figures[:, place].tolist())
            return {"age": mean_age, "violation_rate": source.deadline and rate, "energy": energy}

        return {
            "warnings": [kind for kind, flags in self.troubles.items() if flags[place]],
            "age": age,
            "age_seconds": seconds(age),
            "data_age_seconds": _known(seen.data_age[place]),
            "deadline": source.deadline,
            "deadline_seconds": seconds(source.deadline),
            "tolerance": source.tolerance,
            "reachable_tolerance": seen.overload.unreachable.get(source.name),
            "energy_budget": seen.scenario.mean_budget(source),
            "recent": means(self._recent),
            "overall": means(self._overall),
            "promised": promised and {key: promised[key] for key in means(self._recent)},
            "link_success": float(seen.link_success[place]),
            "battery_days": _known(seen.battery_days[place]),
        }

    def _means(self, points: Sequence[Point]) -> Floats:
        return interval_means(points, self.names, self._seen.first_slot)

    def _clearly_over(self) -> Bools:
        """[tolerance or budget, source]"""
        seen, points = self._seen, self._points
        if len(points) <= _BATCHES:
            return np.zeros((2, len(self.names)), dtype=np.bool_)
        ends = np.linspace(0, len(points) - 1, _BATCHES + 1).round().astype(int)
        batches = self._means([points[end] for end in ends])[:, [VIOLATIONS, ENERGY]]
        error = batches.std(axis=0, ddof=1) / math.sqrt(_BATCHES)
        limits = np.array([seen.limit("tolerance"), seen.limit("energy_budget")])
        long_enough = seen.slot - points[0].slot >= CYCLES * seen.cycle_slots
        over: Bools = batches.mean(axis=0) - _STANDARD_ERRORS * error > _MARGIN * limits
        return over & long_enough

    def _source_warnings(self) -> Iterator[dict[str, Any]]:
        for kind, flags in self.troubles.items():
            if len(places := self.worst_first[flags[self.worst_first]]):
                names = [self.names[place] for place in places[:_NAMES_IN_A_WARNING]]
                advice = self._advice[kind]._asdict()
                yield {"kind": kind, **advice, "count": len(places), "sources": names}

    def _daemon_warnings(self) -> Iterator[dict[str, Any]]:
        first, seen, found = self._points[0], self._seen, []
        if not self._closing:
            action = "It is waiting for its agents, or its run is over. Its log says which."
            found.append(("not_closing", "no slots are closing", action))
        missed = (seen.missed_slots - first.missed_slots) / max(seen.slot - first.slot, 1)
        if missed > _MISSED_SHARE:
            action = "Give the daemon a free core, install numba, or lengthen the slot."
            found.append(
                ("missed_slots", f"{percent(missed, 2)} of recent slots were missed", action)
            )
        if (refusal := self._health.refused_reload) is not None:
            message = "the last reload was refused, and changed nothing"
            found.append(("reload_refused", message, refusal))
        for file, cause in self._health.recent_write_errors().items():
            action = f"Free some space, or mend the disk: {cause}"
            found.append(("write_error", f"the {file} cannot be written", action))
        for kind, message, action in found:
            texts = {"label": kind.replace("_", " "), "message": message, "action": action}
            yield {"kind": kind, **texts, "count": 0, "sources": []}


def _known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
