"""Child processes of the `freshslot` command that never outlive their parent."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from freshslot.errors import FreshslotError, InputError

_EXIT_SECONDS = 10.0


class Child:
    """Its output goes to files, so that it never waits for a reader."""

    def __init__(self, label: str, arguments: Sequence[str], stem: Path, lifeline: int) -> None:
        self.label = label
        self._output, self._errors = stem.with_suffix(".out"), stem.with_suffix(".err")
        self._relayed = 0
        # -P: a folder named freshslot in the working directory must not shadow this package.
        command = [sys.executable, "-P", "-m", "freshslot", *arguments, f"--lifeline={lifeline}"]
        with self._output.open("wb") as output, self._errors.open("wb") as errors:
            self.process = subprocess.Popen(
                command,
                bufsize=0,
                stdin=subprocess.PIPE if "--stdin" in arguments else subprocess.DEVNULL,
                stdout=output,
                stderr=errors,
                pass_fds=[lifeline],
                start_new_session=True,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            )

    def tell(self, line: bytes) -> None:
        """Write to a child that was started with --stdin, unless it has ended."""
        with contextlib.suppress(OSError, ValueError):
            if self.process.stdin is not None:
                self.process.stdin.write(line + b"\n")

    def output(self) -> bytes:
        return self._output.read_bytes()

    def errors(self) -> str:
        return self._errors.read_text(errors="replace")

    def new_warnings(self) -> list[str]:
        with self._errors.open("rb") as file:
            file.seek(self._relayed)
            whole_lines = b"".join(file.read().rpartition(b"\n")[:2])
        self._relayed += len(whole_lines)
        lines = whole_lines.decode(errors="replace").splitlines()
        return [line.removeprefix("warning: ") for line in lines if line.startswith("warning: ")]

    def check(self) -> None:
        """Raises FreshslotError, with the child's own last words, if it has failed."""
        status = self.process.poll()
        if status:
            last_line = self.errors().strip().rpartition("\n")[2]
            if status == InputError.exit_status:
                raise InputError(last_line.removeprefix("error: "))
            cause = f"signal {-status}" if status < 0 else last_line.removeprefix("error: ")
            raise FreshslotError(f"{self.label} has died ({cause})")


class Children:
    """Each holds one end of a pipe, and terminates when the other closes with this process."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._their_end, self._our_end = os.pipe()
        self.all: list[Child] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        os.close(self._our_end)
        os.close(self._their_end)
        for child in self.all:
            child.process.terminate()
        for child in self.all:
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.process.wait(_EXIT_SECONDS)
            child.process.kill()
            child.process.wait()
            if child.process.stdin is not None:
                child.process.stdin.close()

    def start(self, label: str, arguments: Sequence[str]) -> Child:
        stem = self._folder / f"child{len(self.all)}"
        self.all.append(Child(label, arguments, stem, self._their_end))
        return self.all[-1]
