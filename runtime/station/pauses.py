"""Keeps the garbage collector and other threads from holding up a slot."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic, sleep

# How long the slot loop may wait for a thread that writes a file, reloads or serves a page.
_SWITCH_SECONDS = 2e-4
# Long enough for a waiting thread to wake up and take the interpreter's lock.
_HAND_OVER_SECONDS = 5e-5


@contextmanager
def short_pauses() -> Iterator[None]:
    """For the whole process, while slots run."""
    interval = sys.getswitchinterval()
    gc.freeze()  # What is loaded by now stays, so collections have little to look through.
    sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        yield
    finally:
        sys.setswitchinterval(interval)
        gc.unfreeze()


@contextmanager
def giving_way() -> Iterator[None]:
    """Have this thread sleep briefly at short intervals, whatever it calls.

    The switch interval is not enough. A loop of small numpy calls drops the interpreter's lock
    and takes it back at once, and each time a waiting thread starts its interval over.
    """
    due = monotonic()

    def pause_when_due(*_: object) -> None:
        nonlocal due
        if monotonic() > due:
            sleep(_HAND_OVER_SECONDS)
            due = monotonic() + _SWITCH_SECONDS

    earlier = sys.getprofile()
    sys.setprofile(pause_when_due)
    try:
        yield
    finally:
        sys.setprofile(earlier)
