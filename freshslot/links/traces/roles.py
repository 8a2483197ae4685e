"""Decides which column plays each role, from the headings and the values of the first rows.

A heading proposes a role and the values must bear it out. Where two readings are plausible, the
error gives the option for each.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from freshslot.files.quantities import shown
from freshslot.links.traces.known_formats import ARRIVAL_KIND, OTHER_KIND
from freshslot.links.traces.ordering import NEAR
from freshslot.links.traces.rows import UnrecognisedError
from freshslot.links.traces.sample import FEWEST_STEPS, NONE, Sample
from freshslot.links.traces.sender_checks import refuse_mixed_senders, refuse_shared_count
from freshslot.links.traces.unused_columns import refuse_slips, unused_notes
from freshslot.scenario.log_settings import LogSettings

_LOSS_HEADINGS = ("lost", "loss", "dropped", "failed")
_VAGUE_OUTCOMES = ("status", "result", "ok", "rxok", "crcok", "ack", "acked")
_NOTABLE = 0.05
"""A share of rows, or a difference between two delivery ratios, that is more than a few strays."""


@dataclass
class Roles:
    columns: dict[str, int]
    notes: list[str]
    any_gateway: bool
    skips: dict[str, str]
    """A row is no packet if one of these columns matches its regular expression."""


def assign_roles(
    sample: Sample, settings: LogSettings, preset: Mapping[str, int] | None = None
) -> Roles:
    """`preset` holds the columns that a known format names. Raises ValueError."""
    given = {role: sample.find(role, name) for role, name in settings.named.items()}
    preset = {
        role: column
        for role, column in (preset or {}).items()
        if column not in given.values() and not (role == "identity" and "source" in given)
    }
    return _Judge(sample, preset | given, by_time=settings.period is not None).roles()


class _Judge:
    def __init__(self, sample: Sample, given: dict[str, int], by_time: bool) -> None:
        self._sample, self._given, self._by_time = sample, given, by_time
        self._columns = {role: column for role, column in given.items() if column != NONE}
        self._notes: list[str] = []
        self._skips: dict[str, str] = {}
        self._is_timed = False
        """Whether a period is given, and the times are surely fit to count by."""

    def roles(self) -> Roles:
        sample, columns = self._sample, self._columns
        self._take("source")
        any_gateway = columns.get("receiver") in sample.in_lists
        if not self._take("receiver"):
            any_gateway |= self._take("receiver", "gateway")
        self._take_time()
        if not self._has_outcome() and "counter" not in columns:
            self._take_outcome()
        if self._has_outcome():
            self._take("channel")
            if counters := self._counters():
                columns["counter"] = counters[0]
        else:
            self._skip_other_kinds()
            self._take_valid()
            self._take_counter()
        settled = {*columns, *self._given}
        if self._has_outcome() or "counter" in self._given or self._by_time:
            settled |= {"delivered", "counter"}
        if not self._has_outcome():
            settled.add("channel")
        self._notes += unused_notes(self._sample, columns.values(), settled)
        for role, column in columns.items():
            if role not in self._given and sample.headings.count(sample.headings[column]) > 1:
                raise ValueError(
                    f"the column {sample.name(column)} appears twice; remove one, "
                    f"or choose by its number, as in {sample.option(role, column)}"
                )
        return Roles(columns, self._notes, any_gateway, self._skips)

    def _free(self, headings: str) -> list[int]:
        return [at for at in self._sample.headed(headings) if at not in self._columns.values()]

    def _take(self, role: str, headings: str = "") -> bool:
        if role not in self._given and (free := self._free(headings or role)):
            self._columns[role] = free[0]
            return True
        return False

    def _has_outcome(self) -> bool:
        return "delivered" in self._columns or "lost" in self._columns

    def _link(self) -> list[int]:
        roles = ("source", "identity", "receiver")
        return [self._columns[role] for role in roles if role in self._columns]

    def _take_time(self) -> None:
        sample, columns = self._sample, self._columns
        times = [column for column in self._free("time") if sample.holds(column, "time")]
        if times and "time" not in self._given:
            columns["time"] = times[0]
        elif "time" in columns and not sample.holds(columns["time"], "time"):
            raise ValueError(
                f"{sample.name(columns['time'])} holds no times that fit can read; write them as "
                "2025-03-11 08:00:00 or in seconds, or name another column"
            )
        self._is_timed = self._by_time and "time" in columns
        if self._is_timed and "time" not in self._given:
            self._is_timed = sample.has_seconds(columns["time"])
        days = [column for column in self._free("time") if sample.keys[column] == "date"]
        if days and "time" in columns:
            first = next(iter(sample.values(columns["time"])), "")
            if ":" in first[:3]:
                columns["day"] = days[0]

    def _counters(self) -> list[int]:
        if "counter" in self._given:
            return []
        sample, link = self._sample, self._link()
        numeric = [column for column in self._free("counter") if sample.holds(column, "counter")]
        return [column for column in numeric if not sample.steps(column, link).fault]

    def _take_outcome(self) -> None:
        sample = self._sample
        if "delivered" in self._given or "lost" in self._given:
            return
        counters = self._counters()
        for column in self._free("outcome"):
            role = "lost" if sample.keys[column] in _LOSS_HEADINGS else "delivered"
            flags = sample.flags(column, role)
            if self._is_timed and (sample.keys[column] in _VAGUE_OUTCOMES or False not in flags):
                continue
            if not sample.holds(column, role) or (sample.rows and set(flags) == {None}):
                if "_result" not in sample.values(column):  # As InfluxDB names each query.
                    self._notes.append(f"{sample.name(column)} holds no outcomes, so it is unused")
            elif not (counters and self._yields_to_counter(column, role, counters[0])):
                self._columns[role] = column
                if sample.keys[column] in ("status", "result") and "1" in sample.values(column):
                    self._notes.append(
                        f"{sample.name(column)} is read as the outcome, with 1 for delivered, but "
                        "in a sender's log it may only mean that the packet was queued; "
                        f"{sample.option(role, column)} confirms it"
                    )
                return

    def _yields_to_counter(self, column: int, role: str, counter: int) -> bool:
        """Whether a column that is headed like an outcome describes packets that all arrived."""
        sample = self._sample
        key, name, flags = sample.keys[column], sample.name(column), sample.flags(column, role)
        gaps = sample.skipped_share(counter, self._link())
        if key == "crcok":
            if gaps:
                self._notes.append(
                    f"{sample.name(counter)} has gaps, so they are the losses, and {name} only "
                    f"marks damaged frames; {sample.option(role, column)} makes it the outcome"
                )
            return gaps > 0
        is_ack = key in ("ack", "acked")
        if is_ack and sample.keys[counter].startswith(("fcnt", "frame")):
            unacknowledged = sample.where([flag is False for flag in flags])
            heard = any(len(set(unacknowledged.values(at))) > 2 for at in sample.headed("signal"))
            if heard or (sample.headed("lorawan") and (gaps or sample.headed("source"))):
                self._notes.append(
                    f"{name} is taken for a bit of the LoRaWAN header, and not for the outcome; "
                    f"{sample.option(role, column)} makes it the outcome"
                )
                return True
        is_vague = key in ("status", "result", "ok", "rxok") and False not in flags
        is_vague |= any(
            flag is None and row[column].isdecimal()
            for flag, row in zip(flags, sample.rows, strict=True)
        )
        if gaps > _NOTABLE and (is_ack or is_vague):
            raise ValueError(
                f"either {name} is the outcome, or every row arrived and the losses are the gaps "
                f"in {sample.name(counter)}; give {sample.option(role, column)} "
                f"or {sample.option('counter', counter)}"
            )
        return False

    def _skip_other_kinds(self) -> None:
        """Downlinks have a count of their own, and a packet's sending is not its arrival."""
        sample = self._sample
        arrival, other = (re.compile(each, re.IGNORECASE) for each in (ARRIVAL_KIND, OTHER_KIND))
        for column in set(sample.unknown()) - set(self._columns.values()):
            words = {word[:40] for word in sample.values(column)}
            others = sorted(filter(other.fullmatch, words)) if len(words) <= NEAR else []
            if others and any(map(arrival.fullmatch, words)):
                self._sample = sample.where([row[column] not in others for row in sample.rows])
                self._skips[sample.headings[column] or str(column + 1)] = OTHER_KIND
                self._notes.append(
                    f"rows whose {sample.name(column)} is {' or '.join(others)} are left out, "
                    "as they are no packets that arrived"
                )
                return

    def _take_valid(self) -> None:
        sample, columns = self._sample, self._columns
        checks = [(role, at) for role in ("valid", "damaged") for at in self._free(role)]
        if "valid" in self._given:
            checks = [("valid", columns["valid"])] if "valid" in columns else []
        for role, column in checks:
            flags = sample.flags(column, role)
            if role in self._given or (sample.holds(column, role) and True in flags):
                columns[role] = column
                self._sample = sample.where([flag is not False for flag in flags])
                if role not in self._given and flags.count(False) > flags.count(True):
                    self._check_polarity(column, sample.where([flag is False for flag in flags]))
                return

    def _check_polarity(self, column: int, rejected: Sample) -> None:
        """Some radios write 0 for a sound CRC. Frames that are truly damaged form no count."""
        counters = (
            [self._columns["counter"]] if "counter" in self._columns else self._free("counter")
        )
        if counters and rejected.steps(counters[0], self._link()).counts_up:
            raise ValueError(
                f"{rejected.name(column)} marks most frames as damaged, yet their numbers are in "
                f"order; give {rejected.option('valid', column)} if they are damaged, or "
                f"{rejected.option('valid', NONE)} to count every row"
            )

    def _take_counter(self) -> None:
        sample, columns = self._sample, self._columns
        if "counter" in columns:
            if fault := sample.steps(columns["counter"], self._link()).fault:
                self._notes.append(f"{sample.name(columns['counter'])} {fault}; is it the counter?")
        elif not self._by_time or (not self._is_timed and self._counters()):
            columns["counter"] = self._best_counter()
        elif "time" not in columns:
            raise UnrecognisedError("--period needs the times; name them with --field time=NAME")
        if "counter" in columns:
            if "source" not in self._given:
                source = columns.get("source", NONE)
                refuse_mixed_senders(sample, columns["counter"], self._link(), source)
                if source != NONE:
                    refuse_shared_count(sample, columns["counter"], self._link(), source)
            self._take("session")
            self._take("repeats")

    def _best_counter(self) -> int:
        sample, link = self._sample, self._link()
        headed = [] if "counter" in self._given else self._free("counter")
        sound = self._counters()
        rising = [at for at in sample.unknown() if sample.steps(at, link).counts_up]
        # A server's numbering of its rows rises too, but never skips.
        skipping = [at for at in rising if sample.steps(at).share(1, 1) < 1]
        if not sound:
            faults = [(at, fault) for at in headed if (fault := sample.steps(at, link).fault)]
            if headed and not faults:
                return headed[0]  # Reading it will name the first value that is no number.
            raise self._no_counter(faults, skipping or ([] if "time" in self._columns else rising))
        best, steps = sound[0], sample.steps(sound[0], link)
        if len(steps.changes) < FEWEST_STEPS:
            return best
        rivals = sound[1:] + (skipping if steps.share(0, 0) > 0.5 else [])
        for rival in rivals:
            other = sample.steps(rival, link)
            if other.counts_up and abs(other.success - steps.success) > _NOTABLE:
                raise ValueError(
                    f"{sample.name(best)} and {sample.name(rival)} may each number the packets, "
                    f"with a success of about {steps.success:.2f} or {other.success:.2f}; give "
                    f"{sample.option('counter', best)} or {sample.option('counter', rival)}"
                )
        if sample.steps(best).share(1, 1) == 1 and steps.share(1, 1) < 1 - _NOTABLE:
            raise self._no_counter([(best, "runs through all links with no gap")], skipping)
        return best

    def _no_counter(self, faults: list[tuple[int, str]], rising: list[int]) -> ValueError:
        sample = self._sample
        options = [f"{sample.option('counter', at)}, which rises" for at in rising[:3]]
        if "time" in self._columns and not rising:
            options.append("--period TIME, if each source sends at fixed intervals")
        if faults:
            column, fault = faults[0]
            return ValueError(
                f"the column {sample.name(column)} {fault}, so it seems to number no packets; "
                f"give {'; or '.join([*options, sample.option('counter', column)])} if it does"
            )
        refuse_slips(sample, self._columns.values(), {"delivered", "counter"} - self._given.keys())
        options = (
            options if rising else [*options, "--field counter=NAME", "--field delivered=NAME"]
        )
        problem = f"no column of {shown(sample.headings)} shows losses"
        if not any(sample.headings):
            problem = "no header says what the columns are"
        return UnrecognisedError(f"{problem}; try {'; or '.join(options)}")
