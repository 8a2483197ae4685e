"""The built-in schedulers. Each is a named tuple of arrays and two kernels that work on it."""

import numpy as np

from freshslot.arrays import Bools
from freshslot.jit import by_state_type, shared_kernel
from freshslot.random_words import slot_word
from freshslot.runtime.ledger import Ledger, account, enforce_caps, update_allowances
from freshslot.runtime.schedulers import baselines, cyclic, lyapunov
from freshslot.runtime.schedulers.adaptive import scheduler as adaptive
from freshslot.runtime.schedulers.adaptive.bursts import skip_slots
from freshslot.runtime.schedulers.adaptive.state import Adaptive
from freshslot.runtime.schedulers.tables import fleet, joint
from freshslot.runtime.schedulers.tables.guard import idle, trust

State = (
    joint.Joint | fleet.Fleet | lyapunov.Lyapunov | baselines.Baseline | cyclic.Cyclic | Adaptive
)

_MODULES = {
    joint.Joint: joint,
    fleet.Fleet: fleet,
    lyapunov.Lyapunov: lyapunov,
    baselines.Baseline: baselines,
    cyclic.Cyclic: cyclic,
    Adaptive: adaptive,
}
_decide = by_state_type({kind: module.decide for kind, module in _MODULES.items()})
_observe = by_state_type({kind: module.observe for kind, module in _MODULES.items()})


@shared_kernel
def open_slot(state: State, ledger: Ledger, key: int, slot: int) -> None:
    """Fill in `ledger.owners`."""
    update_allowances(ledger, slot)
    _decide(state, ledger, slot_word(key, slot))
    enforce_caps(ledger)


@shared_kernel
def close_slot(state: State, ledger: Ledger, key: int, slot: int) -> None:
    """Account for `ledger.outcomes`, and let the scheduler learn from them."""
    account(ledger, slot)
    _observe(state, ledger, slot_word(key, slot))


def skip(state: State, slots: int) -> None:
    """Let what it remembers of the links fade through slots that passed unscheduled."""
    if isinstance(state, joint.Joint | fleet.Fleet):
        idle(state.guard, slots)
    elif isinstance(state, Adaptive):
        skip_slots(state.bursts, slots)


def sleep_slots(state: State, ledger: Ledger, source: int) -> int:
    """In how many coming slots the source is certain to get no grant."""
    stated = getattr(_MODULES[type(state)], "sleep_slots", None)
    return int(stated(state, ledger, source)) if stated else 0


def wake(state: State, source: int) -> None:
    """Stop treating the source's link as dead."""
    if isinstance(state, joint.Joint | fleet.Fleet):
        trust(state.guard, source)
    elif isinstance(state, Adaptive):
        adaptive.revive(state, source)


def unmet_sources(state: State) -> Bools:
    """The sources that the scheduler has found it cannot keep within their limits."""
    if isinstance(state, joint.Joint):
        return state.guard.stand_in > 0
    if isinstance(state, fleet.Fleet):
        sources = len(state.guard.stand_in)
        return (state.guard.stand_in > 0) | (state.queues.rest[sources : 2 * sources] > 0)
    if isinstance(state, Adaptive):
        return adaptive.unmet(state)
    if isinstance(state, cyclic.Cyclic):
        return state.plan.short > 0
    return np.zeros(len(state.links.success), dtype=np.bool_)
