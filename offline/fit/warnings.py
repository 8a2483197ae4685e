"""Where a fitted success would mislead a plan, and what to do about it."""

from collections import defaultdict
from collections.abc import Sequence

from freshslot.formatting import number, percent
from freshslot.links.traces.records import Doubt, listed
from freshslot.offline.fit.statistics import Bursts, LinkFit

_MOST_LINKS = 3
_NOTABLE_ABSENCE = 0.01


def absence_warnings(sources: Sequence[LinkFit]) -> list[str]:
    shares = [source.absent_share or 0.0 for source in sources]
    worst = sources[shares.index(max(shares))]
    if max(shares) < _NOTABLE_ABSENCE:
        return []
    return [
        f"{sum(shares) / len(shares):.0%} of these links' rounds are absent from the trace, and "
        f"the mean of the rows present probably flatters weak links: {worst.name!r} has "
        f"{worst.success:.2f}, or {worst.success * (1 - max(shares)):.2f} if absent rounds were "
        "lost; --absent lost counts them so"
    ]


def doubt_warnings(doubts: Sequence[Doubt]) -> list[str]:
    """Those of the first few links, for each kind of doubt."""
    kinds: dict[str, list[Doubt]] = defaultdict(list)
    for doubt in doubts:
        kinds[doubt.kind].append(doubt)
    warnings = []
    for alike in kinds.values():
        warnings += [doubt.text for doubt in alike[:_MOST_LINKS]]
        if others := {doubt.link[0] for doubt in alike[_MOST_LINKS:]}:
            warnings.append(f"the like holds for {listed(others)}; --source NAME gives the figures")
    return warnings


def burst_warnings(sources: Sequence[LinkFit], is_per_slot: bool) -> list[str]:
    """For the links whose bursts cost the most. Unless `is_per_slot`, a step is a packet."""
    bursty = [(s, s.bursts) for s in sources if s.bursts and s.bursts.bursty]
    bursty.sort(key=lambda pair: pair[1].independent_violation_rate - pair[1].violation_rate)
    warnings = [
        f"losses of {link.name!r} are bursty: {_effect(bursts)}; {_remedy(link)}"
        for link, bursts in bursty[:_MOST_LINKS]
    ]
    if others := [link.name for link, _ in bursty[_MOST_LINKS:]]:
        warnings.append(f"losses are bursty for {listed(others)} too")
    modelled = [link for link, _ in bursty if link.link_states]
    if modelled and not is_per_slot:
        warnings[-1] += f". {period_advice(modelled)}"
    return warnings


def period_advice(links: Sequence[LinkFit]) -> str:
    periods = [link.period for link in links if link.period]
    if len(periods) < len(links):
        return (
            "One step of link_states is one packet of the trace; if your slot is not the time "
            "between those packets, fit again with --period TIME --slot TIME"
        )
    span = " to ".join(dict.fromkeys(number(each, 3) for each in (min(periods), max(periods))))
    return (
        f"One step of link_states is the trace's packet period, {span} s; for a slot of another "
        "length, fit again with --slot TIME"
    )


def _effect(bursts: Bursts) -> str:
    measured, planned = bursts.violation_rate, bursts.independent_violation_rate
    if measured <= planned:
        return (
            f"runs of up to {bursts.longest} do no harm at a deadline of {bursts.deadline} slots, "
            "but they do at a shorter one (--deadline)"
        )
    factor = f"about {number(measured / planned, 2)}" if planned > measured / 1000 else "over 1000"
    return (
        f"sending in every slot leaves the age above {bursts.deadline} (--deadline) in "
        f"{percent(measured, 3)} of slots, where independent losses give {percent(planned, 3)}, so "
        f"a table planned for those has {factor} times the violations it promises"
    )


def _remedy(link: LinkFit) -> str:
    if link.link_states:
        return "solve plans for them from the link_states that -o writes, and adaptive learns them"
    return "the trace is too short to model them, so measure for longer, or run adaptive"
