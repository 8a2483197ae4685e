"""The gateway's slots: a steady grid of times that follows the daemon's, within a run."""

import math
import random

from freshslot.radios.air_plan import ADMIT_SECONDS, AirPlan

# The grid follows the daemon's clock no faster than two crystals drift apart.
_SLEW = 1e-4
# A delayed message can misplace a slot or two, and a new run costs every node a join.
_SLOTS_OFF_THE_GRID = 3


class SlotGrid:
    def __init__(self, plan: AirPlan, chance: random.Random) -> None:
        self._plan, self._chance = plan, chance
        self.run = self.slot = self.challenge = 0
        self.origin = -math.inf
        """That of `slot`, on the gateway's clock."""
        self._misplaced = 0

    def reset(self) -> None:
        self.origin = -math.inf

    def open(self, slot: int, origin: float) -> bool:
        """Go on to a slot whose origin the daemon puts there. Returns whether a new run begins."""
        elapsed = (slot - self.slot) * self._plan.slot
        shift, drift = origin - (self.origin + elapsed), _SLEW * elapsed
        on_the_grid = abs(shift) <= 2 * self._plan.margin + ADMIT_SECONDS + drift
        self._misplaced = 0 if on_the_grid else self._misplaced + 1
        far_off = not on_the_grid and abs(shift) > self._plan.slot / 2
        is_new = elapsed <= 0 or far_off or self._misplaced >= _SLOTS_OFF_THE_GRID
        if is_new:
            self.run, self.origin, self._misplaced = self._chance.getrandbits(32), origin, 0
        else:
            self.origin += elapsed + max(-drift, min(shift, drift))
        self.slot, self.challenge = slot, self._chance.getrandbits(16)
        return is_new
