"""Applies the gap rule to each link, and says where another reading would give another figure."""

from collections import Counter, deque
from collections.abc import Generator, Iterator
from math import inf

from freshslot.errors import InputError
from freshslot.formatting import number
from freshslot.links.traces.arrivals import Arrival, ArrivalStore, LinkArrivals
from freshslot.links.traces.counters import GapRule
from freshslot.links.traces.ordering import (
    NEAR,
    Habits,
    Survey,
    Unwrapping,
    beats,
    in_number_order,
    in_sent_order,
)
from freshslot.links.traces.records import UNNAMED, Doubt, Packets, Route, Trace, listed
from freshslot.scenario.log_settings import LogSettings

_NOTABLE_CHANGE = 0.01
"""Of a link's success, as a share of it."""
_NOTABLE_REPEATS = 0.05
_OUTLIER = 4
"""A gap this many times as long as any ordinary one may be a pause."""


def packets_from_gaps(
    label: str, store: ArrivalStore, trace: Trace, settings: LogSettings, by_time: bool
) -> Iterator[list[Packets]]:
    """Raises InputError if most arrivals have numbers that form no count."""
    events: Counter[str] = Counter()
    counted, uncounted = 0, Counter[str]()
    for key, arrivals in store.links.items():
        link = _Link(key, arrivals, trace, settings)
        if by_time and settings.period:
            yield from link.by_time(settings.period)
        elif survey := link.survey():
            yield from link.by_counter(survey)
        else:
            uncounted[key[0]] += link.arrivals
        counted += link.arrivals
        events += link.events
    if 2 * uncounted.total() >= counted > 0:
        advice = (
            "name each row's sender with --field source=NAME, its time with --field time=NAME, or "
            "another counter with --field counter=NAME; or count by the times, with --period TIME"
        )
        if settings.pattern:
            advice = "check the pattern's counter, and give it a group source if several send"
        name = uncounted.most_common(1)[0][0]
        raise InputError(
            f"{label}: the sequence numbers of {name!r} are out of order, or never change; {advice}"
        )
    if uncounted:
        trace.notes.append(f"left out, as their numbers form no count: {listed(uncounted)}")
    if events:
        counts = ", ".join(f"{event} ({count:,})" for event, count in sorted(events.items()))
        trace.notes.append(f"not counted as losses: {counts}")


class _Link:
    def __init__(self, key: Route, log: LinkArrivals, trace: Trace, settings: LogSettings) -> None:
        self.arrivals = 0
        self.events: Counter[str] = Counter()
        self._key, self._log, self._trace, self._settings = key, log, trace, settings
        self._name = repr(key[0])

    def survey(self) -> Survey | None:
        """None if no order makes a count of the numbers."""
        survey = in_sent_order(self._log)
        self.arrivals = survey.arrivals
        if survey.has_unanswered:
            return survey  # The sender's own log says where each run starts.
        if survey.repeats >= NEAR and not survey.rises:
            return None
        breaks = survey.far_falls + survey.returns
        if survey.falls + survey.returns > survey.most_breaks >= breaks:
            trial = self._trial(survey.order(), survey.habits())
            breaks = trial.events["restarts"] - survey.new_sessions + survey.returns
        return survey if breaks <= survey.most_breaks else in_number_order(self._log)

    def by_counter(self, survey: Survey) -> Iterator[list[Packets]]:
        likely, is_sure = (1, False) if self._settings.step else survey.likely_step()
        step = self._settings.step or (likely if is_sure else 1)
        unwrapping, habits = Unwrapping(survey, step), survey.habits(step)

        def in_steps(arrivals: Iterator[Arrival]) -> Iterator[Arrival]:
            return (
                arrivals if step == 1 else ((n // step, time, code) for n, time, code in arrivals)
            )

        rule = yield from self._apply(in_steps(unwrapping(survey.order())), habits)
        self.events["wraps"] = unwrapping.wraps
        for bar in sorted(rule.close_calls):
            again = in_steps(Unwrapping(survey, step)(survey.order()))
            self._doubt_restarts(rule, self._trial(again, habits, bar), is_late=bar > 0)
        if period := self._settings.period or habits.period:
            self._trace.periods[self._key[:2]] = period
        if likely > 1:
            self._doubt_step(rule, likely, is_sure)
        if _ratio(rule, rule.sent) != _ratio(rule, rule.sent + unwrapping.doubtful):
            self._doubt(
                "wrap",
                f"the counter of {self._name} falls back from near {unwrapping.modulus:,}, which "
                f"is read as a restart, for a success of {_ratio(rule, rule.sent)}; if it "
                f"wrapped, the success is {_ratio(rule, rule.sent + unwrapping.doubtful)}",
            )
        if not survey.has_unanswered:
            self._doubt_short_counts(rule)
            self._doubt_pauses(rule, habits.usual_rise)
            self._doubt_repeats(rule)

    def by_time(self, period: float) -> Iterator[list[Packets]]:
        order, intervals = beats(self._log, period)
        rule = yield from self._apply(order(), Habits())
        self.arrivals = rule.delivered
        self._doubt_pauses(rule, 1)
        self._trace.periods[self._key[:2]] = period
        if len(intervals) >= 4:
            low, middle = intervals[len(intervals) // 8], intervals[len(intervals) // 2]
            problem = (
                f"the rows of {self._name} are mostly {number(middle, 3)} s apart, not "
                f"{number(period)} s; check --period, and that the times are in seconds"
            )
            if rule.sent == 1 and len(intervals) > NEAR:
                raise ValueError(problem)
            if middle < 0.75 * period or low > 1.25 * period:
                self._doubt("period", problem)

    def _apply(
        self, arrivals: Iterator[Arrival], habits: Habits
    ) -> Generator[list[Packets], None, GapRule]:
        rule = GapRule(self._key, habits, self._settings.max_gap or inf)
        yield from rule.packets(arrivals)
        self.events = rule.events
        return rule

    def _trial(self, arrivals: Iterator[Arrival], habits: Habits, bar: float = 0) -> GapRule:
        rule = GapRule(self._key, habits, self._settings.max_gap or inf, bar)
        deque(rule.packets(arrivals), maxlen=0)
        return rule

    def _doubt(self, kind: str, text: str) -> None:
        self._trace.doubts.append(Doubt(self._key[:2], kind, text))

    def _doubt_restarts(self, rule: GapRule, other: GapRule, is_late: bool) -> None:
        taken, rival = ("restarts", "late packets")[:: -1 if is_late else 1]
        if _differs(rule, other.sent):
            self._doubt(
                "restart",
                f"some falls in the counter of {self._name} are read as {taken}, for a success of "
                f"{_ratio(rule, rule.sent)}; if they are {rival}, it is "
                f"{_ratio(other, other.sent)}",
            )

    def _doubt_short_counts(self, rule: GapRule) -> None:
        """The first and last packet of a count arrive by definition."""
        if rule.delivered == 1:
            self._doubt("single", f"{self._name} has only one packet number, which shows no loss")
        elif rule.stretches > max(3, rule.delivered / 4):
            self._doubt(
                "short",
                f"the {rule.delivered:,} packets of {self._name} are in {rule.stretches:,} counts, "
                "and losses between counts cannot be seen, so its success may be much lower",
            )

    def _doubt_step(self, rule: GapRule, step: int, is_applied: bool) -> None:
        rises = (rule.sent - rule.stretches) * (step if is_applied else 1 / step)
        other = _ratio(rule, max(rises + rule.stretches, rule.delivered))
        by_step, by_one = (_ratio(rule, rule.sent), other)[:: 1 if is_applied else -1]
        self._doubt(
            "step",
            f"the counter of {self._name} rises in steps of {step}: its success is {by_step} if "
            f"each step is one packet (--step {step}), and {by_one} if the numbers between were "
            f"lost (--step 1); the {'first' if is_applied else 'second'} is taken",
        )

    def _doubt_pauses(self, rule: GapRule, usual_rise: int) -> None:
        """Neither the counter nor the clock can tell an outage from a pause in logging."""
        lengths = sorted(rule.gaps, reverse=True)
        pauses: list[int] = []
        for place, (length, shorter) in enumerate(zip(lengths, [*lengths[1:], 0], strict=False)):
            count = sum(rule.gaps[each] for each in lengths[: place + 1])
            if length < NEAR or count > max(3, rule.gaps.total() / 10):
                break
            if length >= _OUTLIER * max(shorter, usual_rise):
                pauses = lengths[: place + 1]
        lost = sum(length * rule.gaps[length] for length in pauses)
        if _differs(rule, rule.sent - lost) and not self._settings.max_gap:
            count = sum(rule.gaps[length] for length in pauses)
            jumps = "one jump" if count == 1 else f"{count} jumps"
            self._doubt(
                "pause",
                f"{lost:,} losses of {self._name} come in {jumps}, for a success of "
                f"{_ratio(rule, rule.sent)}; if logging paused or the counter was set, it is "
                f"{_ratio(rule, rule.sent - lost)}, which --max-gap {pauses[-1] - 1} gives",
            )

    def _doubt_repeats(self, rule: GapRule) -> None:
        """A frame that is sent n times arrives if any copy does."""
        times, repeated = self._log.transmissions, rule.copies[2]
        if repeated >= max(3, _NOTABLE_REPEATS * rule.delivered):
            times = max(times, *(n for n, count in rule.copies.items() if count > repeated / 50))
            heard = rule.delivered + sum(rule.copies[n] for n in range(2, times + 1))
            single = heard / times / rule.sent
            evidence = f"{repeated:,} frames of {self._name} arrived more than once; if each is"
        elif times > 1:
            single = 1 - (1 - rule.delivered / rule.sent) ** (1 / times)
            evidence = f"since the log says that a frame of {self._name} is"
        else:
            return
        self._doubt(
            "repeats",
            f"{evidence} sent {times} times, as under NbTrans = {times}, one transmission succeeds "
            f"with about {single:.4f}, while the {_ratio(rule, rule.sent)} given is for a frame "
            "with all its repeats"
            + "; if several senders share these numbers, name the source"
            * (self._key[0] == UNNAMED),
        )


def _ratio(rule: GapRule, sent: float) -> str:
    return f"{rule.delivered / sent:.4f}"


def _differs(rule: GapRule, sent: int) -> bool:
    return abs(sent - rule.sent) > _NOTABLE_CHANGE * rule.sent
