"""How even a slow source's waits must be to keep its tolerance.

Its energy price follows its luck with retries, so its waits vary. Where its budget leaves it little
room before its deadline, the longer waits would pass it. A higher price of violations is no cure,
as the two prices would only bid each other up. A slower energy price is.
"""

import numpy as np

from freshslot.arrays import Floats
from freshslot.offline.fleet.values import Planned
from freshslot.scenario.model import Source
from freshslot.table.fixed_point import ALARM_GAIN

ALARM = 2.0
"""The debt that sets off the alarm, in standard deviations."""

# The factors that are tried. At the last, waits vary by under 0.4%, about a price's resolution.
_SMOOTHINGS = np.geomspace(1, 32, 21)
# Jitter may use this share of the room in a tolerance. The rest is for collisions.
_SHARE_OF_ROOM = 0.5
# A tolerance that binds has no room, but its own price can make about this share of it.
_LEAST_ROOM = 0.25

# In standard deviations: each debt, how much longer it makes a wait, and its stationary chance.
_DEBTS, _SPACING = np.linspace(-4, 4, 161, retstep=True)
_DELAYS = _DEBTS + ALARM_GAIN * np.maximum(_DEBTS - ALARM, 0)
_CHANCES = np.exp(-np.cumsum(_DELAYS) * _SPACING)
_CHANCES /= _CHANCES.sum()


def smoothing_needed(source: Source, plan: Planned, jitter: float) -> float:
    """The factor by which `jitter`, the waits' standard deviation as a share of them, must fall."""
    deadline, tolerance = source.deadline, source.tolerance
    if not plan.held_back or deadline is None or tolerance is None or tolerance == 1:
        return 1.0

    def violation_rate(threshold: Floats) -> Floats:
        tries = deadline + 1 - threshold
        retrying = (1 - plan.success) ** np.maximum(tries, 0) / plan.success
        rate: Floats = (retrying + np.maximum(-tries, 0)) / plan.cycle
        return rate

    planned = float(violation_rate(np.array(plan.threshold)))
    thresholds = plan.threshold + plan.cycle * np.outer(jitter / _SMOOTHINGS, _DELAYS)
    added = violation_rate(thresholds) @ _CHANCES - planned
    enough = added <= _SHARE_OF_ROOM * max(tolerance - planned, _LEAST_ROOM * tolerance)
    return float(_SMOOTHINGS[enough.argmax() if enough.any() else -1])
