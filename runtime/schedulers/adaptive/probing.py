"""Spots dead links, and tries them again at growing intervals."""

import math
from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.jit import inner_kernel
from freshslot.runtime.estimates import Estimates
from freshslot.runtime.ledger import Ledger
from freshslot.runtime.schedulers.goals import budgets
from freshslot.scenario.model import Scenario

# A link is dead after a run of losses that one half as good would give once in 10**9 tries.
_SURPRISE = 42.0
_LEAST_PATIENCE, _MOST_PATIENCE = 30.0, 2000.0
# Even with every source dead, probes fill no more than one channel in this many.
_PROBE_THRIFT = 20
_USUAL_LONGEST_GAP = 32
_BACK_OFF = 1.1


class ProbePlan(NamedTuple):
    shortest_gap: Floats
    """[source]: what its budget pays for."""
    longest_gap: float


class Probing(NamedTuple):
    plan: ProbePlan
    last_success: Floats
    """[source]: its link's estimate at its last delivery."""
    losses: Ints
    """[source]: transmissions since its last delivery."""
    gap: Floats
    """[source]: slots between probes; 0 while the link is alive."""
    waited: Ints


def new_probing(scenario: Scenario) -> Probing:
    sources = len(scenario.sources)
    plan = ProbePlan(
        shortest_gap=np.maximum(
            1.0, max(scenario.energy_by_channel()) / np.maximum(budgets(scenario), 1e-12)
        ),
        longest_gap=float(max(_USUAL_LONGEST_GAP, _PROBE_THRIFT * sources / scenario.channels)),
    )
    counts = np.zeros((2, sources), dtype=np.int64)
    return Probing(plan, np.full(sources, 0.5), counts[0], np.zeros(sources), counts[1])


def revive(probing: Probing, source: int) -> None:
    probing.losses[source] = probing.gap[source] = 0


@inner_kernel
def count_losses(probing: Probing, links: Estimates, ledger: Ledger) -> None:
    """Take in the slot just closed. Silence counts as loss here: a gone agent is a dead link."""
    for channel in range(len(ledger.owners)):
        source = ledger.owners[channel]
        if source < 0:
            continue
        if ledger.ages[source] == 1:
            probing.losses[source], probing.gap[source] = 0, 0.0
            probing.last_success[source] = links.success[source]
            continue
        probing.losses[source] += 1
        if probing.losses[source] >= _LEAST_PATIENCE:
            _back_off(probing, source)


@inner_kernel
def _back_off(probing: Probing, source: int) -> None:
    run = _SURPRISE / -math.log1p(-probing.last_success[source])
    if probing.losses[source] >= min(run, _MOST_PATIENCE):
        gap = min(_BACK_OFF * probing.gap[source], probing.plan.longest_gap)
        probing.gap[source] = max(gap, probing.plan.shortest_gap[source])
        probing.waited[source] = 0
