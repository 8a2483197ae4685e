"""How far the figures of a sound run can stray, found by simulating many runs like it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from freshslot.arrays import Floats
from freshslot.figures import SourceFigures
from freshslot.runtime.policies import Policy
from freshslot.runtime.simulator.run import simulate
from freshslot.runtime.simulator.sampling_error import errors_allowed, normal_threshold
from freshslot.scenario.model import Scenario

# Work is in slots times sources and channels. A user's own scheduler runs uncompiled.
_WORK, _PLUG_IN_WORK = 20_000_000, 200_000
_FEWEST_RUNS, _MOST_RUNS = 20, 100
_ENOUGH_SLOTS = 1_000
_STEADY_RUNS = 4
# Far from the seeds that people type, so that no simulated run is the one being judged.
_FIRST_SEED = 2**62


@dataclass(frozen=True, eq=False)
class Scatter:
    """Figures are age, violation rate and energy."""

    deviations: Floats
    """[run, figure, source]: from the mean over the runs."""
    start_up: Floats
    """[figure, source]: what starting at age 1, with nothing learnt, adds to a run's mean."""
    jump: Floats
    """[figure, source]: what one unlucky stretch of slots adds to it."""

    def settling(self, figure: int, sources: Sequence[int]) -> float:
        """What the start adds to the mean over `sources`."""
        return max(0.0, float(self.start_up[figure, sources].mean()))

    def chance(self, figure: int, sources: Sequence[int], checks: int) -> float:
        """What the mean over `sources` exceeds its usual value by, in one of so many `checks`."""
        spread = float(self.deviations[:, figure, sources].mean(axis=1).std(ddof=1))
        # As in Bernstein's inequality: rare, large jumps make the upper tail the longer one.
        jump = float(self.jump[figure, sources].max()) / len(sources)
        tail = normal_threshold(checks) ** 2 / 3 * jump
        return errors_allowed(checks, len(self.deviations)) * spread + tail


def figure_array(sources: Sequence[SourceFigures]) -> Floats:
    """[figure, source], with NaN for None."""
    rows = [(each.age, each.violation_rate, each.energy) for each in sources]
    return np.array(rows, dtype=float).T


def measure_scatter(scenario: Scenario, policy: Policy, slots: int) -> Scatter:
    """For a run of `slots`. A very long one is scaled from shorter ones, which errs on the wide."""
    work = _WORK if policy.factory is None else _PLUG_IN_WORK
    affordable = work // (len(scenario.sources) + scenario.channels)
    length = min(slots, max(affordable // _FEWEST_RUNS, _ENOUGH_SLOTS))
    count = min(max(affordable // max(length, _ENOUGH_SLOTS), _FEWEST_RUNS), _MOST_RUNS)
    seeds = range(_FIRST_SEED, _FIRST_SEED + count)
    runs = np.array([figure_array(simulate(scenario, policy, length, s).sources) for s in seeds])
    long = max(_STEADY_RUNS * max(length, _ENOUGH_SLOTS), affordable // 4)
    steady = figure_array(simulate(scenario, policy, long, seeds.stop, warmup=long).sources)
    scale = length / slots
    if policy.table is not None and policy.table.promise.estimated_slots:
        scale += length / policy.table.promise.estimated_slots
    return Scatter(
        deviations=(runs - runs.mean(axis=0)) * math.sqrt(scale),
        start_up=(runs.mean(axis=0) - steady) * length / slots,
        jump=_jumps(scenario, steady) / slots,
    )


def _jumps(scenario: Scenario, steady: Floats) -> Floats:
    """An outage lasts about as long as the mean age, and adds about its square to the total."""
    age, _, energy = steady
    # A source that never delivers has an age without bound, but no luck in it.
    outage = np.minimum(age, [source.deadline or math.inf for source in scenario.sources])
    dearest = max(scenario.energy_by_channel())
    return np.array([age * outage, outage, np.maximum(energy, dearest)])
