"""The built-in schedulers. Each is a named tuple of arrays and two kernels that work on it."""

import numpy as np

from freshslot.arrays import Bools
from freshslot.jit import by_state_type, shared_kernel
from freshslot.random_words import slot_word
from freshslot.runtime.ledger import Ledger, account
from freshslot.runtime.schedulers import baselines, cyclic, lyapunov
from freshslot.runtime.schedulers.adaptive import scheduler as adaptive
from freshslot.runtime.schedulers.adaptive.probing import revive
from freshslot.runtime.schedulers.tables import fleet, joint
from freshslot.runtime.schedulers.tables.guard import trust

State = (
    joint.Joint
    | fleet.Fleet
    | lyapunov.Lyapunov
    | baselines.Baseline
    | cyclic.Cyclic
    | adaptive.Adaptive
)

_MODULES = {
    joint.Joint: joint,
    fleet.Fleet: fleet,
    lyapunov.Lyapunov: lyapunov,
    baselines.Baseline: baselines,
    cyclic.Cyclic: cyclic,
    adaptive.Adaptive: adaptive,
}
_decide = by_state_type({kind: module.decide for kind, module in _MODULES.items()})
_observe = by_state_type({kind: module.observe for kind, module in _MODULES.items()})


@shared_kernel
def open_slot(state: State, ledger: Ledger, key: int, slot: int) -> None:
    """Fill in `ledger.owners`."""
    _decide(state, ledger, slot_word(key, slot))


@shared_kernel
def close_slot(state: State, ledger: Ledger, key: int, slot: int) -> None:
    """Account for `ledger.outcomes`, and let the scheduler learn from them."""
    account(ledger)
    _observe(state, ledger, slot_word(key, slot))


def wake(state: State, source: int) -> None:
    """Stop treating the source's link as dead."""
    if isinstance(state, joint.Joint | fleet.Fleet):
        trust(state.guard, source)
    elif isinstance(state, adaptive.Adaptive):
        revive(state.probing, source)


def unmet_sources(state: State) -> Bools:
    """The sources that the scheduler has found it cannot keep within their limits."""
    if isinstance(state, joint.Joint):
        return state.guard.stand_in > 0
    if isinstance(state, fleet.Fleet):
        sources = len(state.guard.stand_in)
        return (state.guard.stand_in > 0) | (state.queues.rest[sources : 2 * sources] > 0)
    if isinstance(state, adaptive.Adaptive):
        return adaptive.unmet(state)
    if isinstance(state, cyclic.Cyclic):
        return state.plan.short > 0
    return np.zeros(len(state.links.success), dtype=np.bool_)
