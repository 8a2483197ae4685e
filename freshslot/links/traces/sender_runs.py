"""What a sender's own log, such as that of `ping`, shows of the packets that got no reply."""

from collections import Counter
from collections.abc import Iterator

Found = dict[str, str]
"""The groups of a line, by role."""

_MODULUS = 2**16


class SenderRuns:
    """Numbers the replies of each run, and marks the first and last packet that the run sent."""

    def __init__(self) -> None:
        self.unlisted: list[tuple[int, int]] = []
        """The replies and the total, of each run whose summary counts more than the log lists."""
        self._run = 0
        self._start("", None)

    def _start(self, target: str, first: int | None) -> None:
        self._run, self._target, self._first = self._run + 1, target, first
        self._last = first
        self._replies: Counter[str] = Counter()

    def open(self, target: str, first: int) -> Iterator[Found]:
        yield from self.marks()
        self._start(target, first)

    def read(self, found: Found) -> Iterator[Found]:
        if "total" in found:
            yield from self._close(int(found["total"]), int(found["replies"]), found["from_zero"])
            return
        number = self._unwrapped(int(found.get("counter") or found["unanswered"]))
        if "counter" in found:
            if self._first is not None and found["source"] not in self._replies:
                yield self._mark(found["source"], self._first)
            self._replies[found["source"]] += 1
            found["counter"], found["session"] = str(number), f"run {self._run}"
            yield found

    def marks(self) -> Iterator[Found]:
        """Those of the run so far. A group address has a link to each member that replies."""
        if self._first is not None and self._last is not None:
            for source in self._replies or filter(None, [self._target]):
                yield self._mark(source, self._first)
                yield self._mark(source, self._last)

    def _unwrapped(self, number: int) -> int:
        """The nearest to the last number, by serial number arithmetic."""
        last = self._last or 0
        if self._first is not None or (last - number) % _MODULUS > _MODULUS - 2**10:
            number += max(0, round((last - number) / _MODULUS)) * _MODULUS
        # Without an opening line, a lower number may be that of another run.
        self._last = number if self._first is None else max(last, number)
        return number

    def _close(self, total: int, replies: int, from_zero: str) -> Iterator[Found]:
        target = self._target or next(iter(self._replies), "")
        if replies > self._replies.total():
            self.unlisted.append((replies, total))
            self._target = ""
        elif total:
            self._first = int(not from_zero) if self._first is None else self._first
            self._target, self._last = target, self._first + total - 1
        yield from self.marks()
        self._start(target, None)

    def _mark(self, source: str, number: int) -> Found:
        session = f"run {self._run}"
        return {"source": source, "counter": str(number), "session": session, "outcome": "lost"}
