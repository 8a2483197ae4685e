"""The files of one log, each with a look at its start."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain
from pathlib import Path

from freshslot.errors import InputError
from freshslot.files.text import read_text, split_lines
from freshslot.limits import MAX_TRACE_BYTES
from freshslot.links.traces.records import in_order

_HEAD_LENGTH = 2**17
# What people keep beside their logs, and what fit and solve write there.
_NO_LOGS = {".md", ".toml", ".bak", ".fst", ".py", ".sh", ".ipynb", ".png", ".jpg", ".pdf", ".svg"}


class LogFile:
    """Can be read once, as it may be a pipe. Raises InputError."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._rest = read_text(path, MAX_TRACE_BYTES, is_log=True)

    @cached_property
    def head(self) -> str:
        text = ""
        for piece in self._rest:
            text += piece
            if len(text) >= _HEAD_LENGTH:
                break
        return text

    @cached_property
    def head_lines(self) -> list[str]:
        lines = list(split_lines(self.path, [self.head]))
        return lines if len(self.head) < _HEAD_LENGTH else lines[:-1] or lines

    def pieces(self) -> Iterator[str]:
        return chain([self.head], self._rest)

    def lines(self) -> Iterator[str]:
        return split_lines(self.path, self.pieces())


def log_paths(paths: Iterable[Path]) -> list[Path]:
    """With each folder replaced by the files under it, and each file once. Raises InputError."""
    found: dict[Path, Path] = {}
    for path in paths:
        members = _members(path) if path.is_dir() else [path]
        if not members:
            raise InputError(f"{path}: the folder holds no log; check the path")
        for member in members:
            found.setdefault(member.resolve() if member.is_file() else member, member)
    return list(found.values())


def _members(folder: Path) -> list[Path]:
    """In order of name, except that `log.2` and `log.1` are older than `log`."""
    names = in_order(path.relative_to(folder).as_posix() for path in folder.rglob("*"))
    rank = {name: position for position, name in enumerate(names)}

    def age(name: str) -> tuple[int, int]:
        stem, _, number = name.removesuffix(".gz").rpartition(".")
        return (
            (rank[stem], -int(number)) if number.isdecimal() and stem in rank else (rank[name], 0)
        )

    paths = (folder / name for name in sorted(names, key=age) if "/." not in f"/{name}")
    return [path for path in paths if path.is_file() and path.suffix.lower() not in _NO_LOGS]
