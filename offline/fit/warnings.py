"""Where a fitted success would mislead a plan, and what to do about it."""

from collections.abc import Sequence

from freshslot.links.traces.records import listed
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


def burst_warnings(sources: Sequence[LinkFit]) -> list[str]:
    """For the links whose bursts cost the most."""
    bursty = [(s.name, s.bursts) for s in sources if s.bursts and s.bursts.bursty]
    bursty.sort(key=lambda pair: pair[1].independent_violation_rate - pair[1].violation_rate)
    warnings = [f"losses of {name!r} are bursty: {_effect(b)}" for name, b in bursty[:_MOST_LINKS]]
    if others := [name for name, _ in bursty[_MOST_LINKS:]]:
        warnings.append(f"losses are bursty for {listed(others)} too")
    return warnings


def _effect(bursts: Bursts) -> str:
    measured, planned = bursts.violation_rate, bursts.independent_violation_rate
    if measured <= planned:
        return (
            f"runs of up to {bursts.longest} do no harm at a deadline of {bursts.deadline} slots, "
            "but a table will miss its tolerance at a shorter one; check yours with --deadline"
        )
    factor = "over 1000"
    if planned > measured / 1000:
        factor = f"about {float(f'{measured / planned:.2g}'):g}"
    # Independent losses at this success miss the deadline as often as the real ones do.
    cautious = 1 - measured ** (1 / bursts.deadline)
    return (
        f"sending in every slot leaves the age above {bursts.deadline} (--deadline) in "
        f"{100 * measured:.3g}% of slots, where independent losses give {100 * planned:.3g}%, so a "
        f"table will miss its tolerance, with {factor} times the violations it promises; run "
        f"adaptive, which reacts to real violations, or lower success towards {cautious:.2f} "
        "until simulate on the trace keeps the tolerance"
    )
