"""A named pipe from which an agent without a standard input, such as a service, takes lines."""

import contextlib
import os
import stat
from pathlib import Path

from freshslot.errors import InputError


def open_sample_pipe(path: Path) -> int:
    """The descriptor of the pipe, which is made if there is none. Raises InputError."""
    try:
        with contextlib.suppress(FileExistsError):
            os.mkfifo(path)
        if not stat.S_ISFIFO(path.stat().st_mode):
            raise InputError(
                f"{path}: not a named pipe, so its lines have no known time; "
                "give a new name, or pipe `tail -n0 -F FILE` into --stdin"
            )
        # Being a writer too, it sees no end of file when the real ones come and go.
        return os.open(path, os.O_RDWR)
    except OSError as error:
        raise InputError(
            f"{path}: cannot open a named pipe here ({error.strerror}); choose another place"
        ) from error
