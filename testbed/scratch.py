"""A temporary folder that goes away even if its process is killed."""

import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# `read` returns once our end of the pipe closes. A child that is still ending may add a last file.
_REMOVE_AFTERWARDS = 'read -r _; rm -rf -- "$1" || { sleep 2; rm -rf -- "$1"; }'


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A shell in a session of its own, which a signal to our group misses, waits to remove it."""
    folder = tempfile.mkdtemp(prefix="freshslot-")
    with subprocess.Popen(
        ["/bin/sh", "-c", _REMOVE_AFTERWARDS, "sh", folder],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as remover:
        try:
            yield Path(folder)
        finally:
            # A forked process may hold a copy of the pipe, so closing ours is not enough.
            remover.communicate(b"\n")
