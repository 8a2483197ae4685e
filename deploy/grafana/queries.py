"""The PromQL behind the dashboard. Names with a $ are the dashboard's variables."""

from collections.abc import Callable

# Grafana makes this longer than the gap between two points, so that zooming out skips no data.
WINDOW = "[$__rate_interval]"
WHOLE_RANGE = "[$__range]"
# Ranked once for the whole chart. A ranking at each point would draw hundreds of broken lines.
WHOLE_CHART = f"{WHOLE_RANGE} @ end()"

NAME_AS_VALUE = r"/^(?<text>\x60*(?<value>[^\x60]+).*)$/"
"""For a variable's choices: the value of a name is its first stretch without a backtick."""


def _chosen(label: str) -> str:
    """Grafana escapes no quotes, so a name goes in a raw string, which only a backtick ends."""
    return rf"{label}=~`\x60*${{{label}:regex}}(\x60.*)?`"


CELL, SOURCES = _chosen("cell"), _chosen("source")

Measure = Callable[[str], str]
"""A query by source, given the span of time to average over."""


def of_cell(metric: str) -> str:
    return f"freshslot_{metric}{{{CELL}}}"


def of_sources(metric: str) -> str:
    return f"freshslot_{metric}{{{CELL}, {SOURCES}}}"


def cell_rate(counter: str, span: str = WINDOW) -> str:
    return f"rate({of_cell(f'{counter}_total')}{span})"


def cell_ratio(counter: str, per: str) -> str:
    return f"{cell_rate(counter)} / ({cell_rate(per)} > 0)"


def per_slot(counter: str, span: str) -> str:
    rate = f"rate({of_sources(f'{counter}_total')}{span})"
    return f"{rate} / ignoring (source) group_left () ({cell_rate('slots', span)} > 0)"


def mean_age(span: str) -> str:
    return per_slot("accumulated_age_slots", span)


def in_seconds(slots: str) -> str:
    """Empty in lockstep, where a slot has no length."""
    return f"{slots} * ignoring (source) group_left () ({of_cell('slot_seconds')} > 0)"


def mean_age_seconds(span: str) -> str:
    return in_seconds(f"({mean_age(span)})")


def data_age(span: str) -> str:
    return f"max_over_time({of_sources('data_age_seconds')}{span})"


def violation_rate(span: str) -> str:
    return f"({per_slot('violations', span)} and {of_sources('deadline_slots')})"


def energy(span: str) -> str:
    return per_slot("energy", span)


def tolerance_used(span: str) -> str:
    return _share_of("tolerance_ratio", per_slot("violations", span))


def budget_used(span: str) -> str:
    return _share_of("energy_budget", energy(span))


def _share_of(limit: str, used: str) -> str:
    # A limit of 0 that is kept must read 0, and not NaN.
    return f"{used} / clamp_min({of_sources(limit)}, 1e-9)"


def highest(measure: Measure) -> str:
    return worst(measure(WINDOW), by=measure(WHOLE_CHART))


def worst(query: str, by: str) -> str:
    return f"({query}) and topk($top, {by})"


def typical(gauge: str) -> str:
    return f"avg_over_time({of_sources(gauge)}{WHOLE_CHART})"


def lateness(quantile: float) -> str:
    buckets = f"rate({of_cell('slot_lateness_seconds_bucket')}{WINDOW})"
    # In lockstep there is no lateness, and the quantile is NaN.
    return f"histogram_quantile({quantile}, {buckets}) >= 0"
