"""Compares the output that a page shows with what the command printed.

A page may leave lines out and wrap long ones, and `...` stands for any text. What it does show
must be printed word for word and in that order. A decimal may be off by one in its last place,
as another processor or library version can round it the other way.
"""

import re

_WORD = re.compile(r"\d+\.\d+|\w+|─+|\S")
_DECIMAL = re.compile(r"\d+\.(\d+)")


def first_missing(shown, printed):
    """The first line of `shown` that `printed` lacks, or None."""
    words, start = _WORD.findall(printed), 0
    for line in shown.splitlines():
        for piece in line.split("..."):
            wanted = _WORD.findall(piece)
            places = range(start, len(words) - len(wanted) + 1)
            found = next((at for at in places if all(map(_same, wanted, words[at:]))), None)
            if found is None:
                return line
            start = found + len(wanted)
    return None


def _same(shown, printed):
    if shown[0] == printed[0] == "─":
        return True
    decimals = [len(match[1]) for word in (shown, printed) if (match := _DECIMAL.fullmatch(word))]
    if decimals and all(word.replace(".", "").isdecimal() for word in (shown, printed)):
        return abs(float(shown) - float(printed)) < 1.5 * 10 ** -max(decimals)
    return shown == printed
