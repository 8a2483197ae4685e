"""What the daemon and the testbed tell the user as they start."""

import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from freshslot.jit import COMPILED
from freshslot.scenario.model import Scenario

_COMPILING = "still starting: a policy's first run compiles it, for up to a minute"

_log = logging.getLogger(__name__)


@contextmanager
def compiling_notice(after_seconds: float = 3.0) -> Iterator[None]:
    """Log a line if the block lasts longer than loading compiled code does."""
    timer = threading.Timer(after_seconds, _log.info, [_COMPILING])
    if COMPILED:
        timer.start()
    try:
        yield
    finally:
        timer.cancel()


def warn_of_another_slot(scenario: Scenario, slot: float | None) -> None:
    """A scenario's times became counts of its own slots when it was read."""
    if slot is None or scenario.slot is None or math.isclose(slot, scenario.slot):
        return
    hurries_caps = scenario.capped and slot < scenario.slot
    _log.warning(
        "--slot is %g ms, but %s has slots of %g ms; %s keep their number of slots, so they "
        "last %.3g times as long%s; to keep their times, change `slot` in the scenario",
        1000 * slot,
        scenario.label,
        1000 * scenario.slot,
        "deadlines and energy windows" if scenario.capped else "deadlines",
        slot / scenario.slot,
        ", and no energy_cap holds over its stated time" if hurries_caps else "",
    )
