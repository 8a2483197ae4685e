"""The slot log's files: appending, mending a torn end, and rotation."""

import contextlib
import errno
import fcntl
import os
from pathlib import Path
from typing import BinaryIO

from freshslot.errors import InputError
from freshslot.files.records import TornError
from freshslot.protocol.slot_log import FORMAT, is_slot_log, rotated_path

_FIX = "give --log another path"


class LogFile:
    """Goes on with the log at `path`, if there is one. Raises InputError for any other file."""

    def __init__(self, path: Path, keep: int) -> None:
        self.path, self._keep = path, keep
        self._file: BinaryIO | None = None
        self.size = 0
        """Up to the end of the last whole record."""
        for older in (rotated_path(path, number) for number in range(1, keep + 1)):
            if older.exists() and not is_slot_log(older):
                raise InputError(f"{older}: rotating the log would overwrite it; {_FIX}")
        try:
            self._open()
            if path.is_file():
                self._find_end()
        except BlockingIOError as error:
            raise InputError(f"{path}: another daemon is writing this log; {_FIX}") from error
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise InputError(f"{path}: cannot write it ({error.strerror}); {_FIX}") from error
        except InputError:
            self.close()
            raise

    def append(self, record: bytes) -> None:
        """Raises OSError. The next append then overwrites what was left half written."""
        file = self._file or self._open()
        content = memoryview(record if self.size else FORMAT.header + record)
        if self.path.is_file():
            file.truncate(self.size)
        written = 0
        while written < len(content):
            written += file.write(content[written:])
        self.size += written

    def rotate(self) -> None:
        """Raises OSError."""
        if self.path.is_file():
            names = [self.path, *(rotated_path(self.path, n) for n in range(1, self._keep + 1))]
            names[-1].unlink(missing_ok=True)
            for number in reversed(range(self._keep)):
                with contextlib.suppress(FileNotFoundError):
                    names[number].replace(names[number + 1])
        self.close()
        self.size = 0

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None

    def _open(self) -> BinaryIO:
        file = self.path.open("ab", buffering=0)
        try:
            if self.path.is_file():
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            file.close()
            raise
        self._file = file
        return file

    def _find_end(self) -> None:
        with self.path.open("r+b") as file, contextlib.suppress(TornError):
            FORMAT.read_header(file, str(self.path), _FIX)
            # An older log is about to get records of today's version.
            os.pwrite(file.fileno(), FORMAT.header, 0)
            try:
                for _ in FORMAT.bodies(file, str(self.path), _FIX):
                    self.size = file.tell()
            except TornError:
                pass
            except InputError:
                self.rotate()  # Records after the damage may still be worth saving.
