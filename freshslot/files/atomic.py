"""Writes a file whole or not at all."""

import contextlib
import os
import secrets
import stat
from itertools import count
from pathlib import Path

from freshslot.errors import InputError


def write_atomically(path: str | Path, content: bytes, *, private: bool = False) -> None:
    """Replace `path` with `content`, so that a crash leaves the old file or the new one.

    A `private` file is readable by its owner alone. Raises InputError if it cannot be written.
    """
    path = Path(path)
    try:
        if path.exists() and not path.is_file():
            # Renaming over a pipe or a device such as /dev/stdout would replace it.
            path.write_bytes(content)
        else:
            _replace(path.resolve(), content, private)
    except OSError as error:
        raise InputError(
            f"{path}: cannot write it ({error.strerror}); choose another path"
        ) from error


def keep_copy(path: Path, replacement: bytes) -> Path | None:
    """Save a file before it is replaced, as NAME.1.bak or the like, if it holds anything else."""
    if not path.is_file() or (old := path.read_bytes()) in (replacement, b""):
        return None
    names = (path.with_name(f"{path.name}.{number}.bak") for number in count(1))
    copy = next(name for name in names if not name.exists())
    write_atomically(copy, old)
    return copy


def check_writable(path: Path) -> None:
    """Raises InputError, ahead of long work, if `path` cannot become a file."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: cannot write it; name a file in a folder that exists")


def _replace(target: Path, content: bytes, private: bool) -> None:
    scratch = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    descriptor = os.open(scratch, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600 if private else 0o666)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists() and not private:
            scratch.chmod(stat.S_IMODE(target.stat().st_mode))
        scratch.replace(target)
    except BaseException:
        with contextlib.suppress(OSError):
            scratch.unlink()
        raise
