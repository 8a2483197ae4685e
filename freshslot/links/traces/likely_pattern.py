"""Proposes a `--pattern` for free text, to show in a refusal."""

import re
import shlex
from collections import Counter

from freshslot.links.traces.sample import SAMPLE_ROWS, Sample

_LABELLED_NUMBER = re.compile(r"\b([A-Za-z_]{1,20}[ =:#\"']{1,4})\d{1,12}\b(?![.:]\d)")
_ARRIVAL = re.compile(r"\b(?:recv|receiv|rx|got|incoming)[a-z]*", re.IGNORECASE)
_SENDER = re.compile(r"\b(?:from|src|source|sender|node|device)[ =:]{1,3}(?=\w)", re.IGNORECASE)
_COUNTER = re.compile(r"seq|cnt|count|packet|pkt|msg|message|#", re.IGNORECASE)
_MOST_TRIED = 20
_LONGEST_LINE = 500


def likely_pattern(lines: list[str]) -> str | None:
    """An option for a labelled number that rises. Lines that speak of an arrival are preferred."""
    lines = [line[:_LONGEST_LINE] for line in lines[:SAMPLE_ROWS]]
    counts: Counter[str] = Counter()
    ranks: dict[str, tuple[bool, bool]] = {}
    for line in lines:
        for number in _LABELLED_NUMBER.finditer(line):
            arrival = _ARRIVAL.search(line, 0, number.start())
            sender = _SENDER.search(line, arrival.end() if arrival else 0, number.start())
            pattern = f"{arrival[0]}.*" if arrival else ""
            pattern += rf"{sender[0]}(?P<source>[^\s,;]+).*" if sender else ""
            pattern += number[1].replace("'", ".") + r"(?P<counter>\d+)"
            counts[pattern] += 1
            ranks[pattern] = bool(arrival), bool(_COUNTER.search(number[1]))
    likeliest = sorted(counts, key=lambda each: (ranks[each], counts[each]), reverse=True)
    for pattern in [each for each in likeliest if counts[each] > 3][:_MOST_TRIED]:
        matches = filter(None, map(re.compile(pattern).search, lines))
        rows = [[match["counter"], match.groupdict().get("source", "")] for match in matches]
        if Sample(["counter", "source"], rows).steps(0, [1]).counts_up:
            return f"--pattern {shlex.quote(pattern)}"
    return None
