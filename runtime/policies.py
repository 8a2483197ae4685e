"""From what a user names as a policy to a scheduler that is ready to run."""

import importlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial
from pathlib import Path

from freshslot.errors import InputError
from freshslot.runtime.schedulers.adaptive.state import new_adaptive
from freshslot.runtime.schedulers.base import Scheduler
from freshslot.runtime.schedulers.baselines import MAX_AGE, ROUND_ROBIN, WHITTLE, new_baseline
from freshslot.runtime.schedulers.builtin import State
from freshslot.runtime.schedulers.cyclic import new_cyclic
from freshslot.runtime.schedulers.lyapunov import DEFAULT_PENALTY_WEIGHT, new_lyapunov
from freshslot.runtime.schedulers.tables.fleet import new_fleet
from freshslot.runtime.schedulers.tables.joint import new_joint
from freshslot.scenario.model import Scenario
from freshslot.table.checks import check_table_fits
from freshslot.table.file import load_table
from freshslot.table.fleet import FleetTable
from freshslot.table.joint import JointTable
from freshslot.table.model import Table

SchedulerFactory = Callable[[Scenario], Scheduler]

_BUILDERS: dict[str, Callable[[Scenario], State]] = {
    "adaptive": new_adaptive,
    "round-robin": partial(new_baseline, rule=ROUND_ROBIN),
    "max-age": partial(new_baseline, rule=MAX_AGE),
    "whittle": partial(new_baseline, rule=WHITTLE),
    "cyclic": new_cyclic,
}
NAMES = ("adaptive", "lyapunov", "round-robin", "max-age", "whittle", "cyclic")


@dataclass(frozen=True)
class Policy:
    """A table, a built-in scheduler or a user's own, with its settings."""

    name: str
    """One of NAMES, a table's path or `module:Class`."""
    table: Table | None = None
    factory: SchedulerFactory | None = None
    penalty_weight: float = DEFAULT_PENALTY_WEIGHT


PolicyLike = Policy | str | Path | Table | SchedulerFactory


def resolve_policy(policy: PolicyLike, penalty_weight: float | None = None) -> Policy:
    """Load the table or import the scheduler that `policy` names. Raises InputError."""
    if penalty_weight is not None:
        if policy != "lyapunov":
            raise InputError("the penalty weight belongs to lyapunov; leave it out")
        if not 0 <= penalty_weight < math.inf:
            raise InputError(f"the penalty weight is {penalty_weight}; give a number from 0 up")
        return Policy("lyapunov", penalty_weight=penalty_weight)
    if isinstance(policy, Policy):
        return policy
    if isinstance(policy, JointTable | FleetTable):
        return Policy("table", table=policy)
    if callable(policy):
        return Policy(getattr(policy, "__name__", "custom"), factory=policy)
    return _resolve_name(str(policy), is_path=isinstance(policy, Path))


def build_scheduler(policy: Policy, scenario: Scenario) -> State | Scheduler:
    """A scheduler in its starting state. Raises InputError if it does not fit the scenario."""
    if policy.factory is not None:
        scheduler = policy.factory(scenario) if callable(policy.factory) else None
        if not isinstance(scheduler, Scheduler):
            raise InputError(
                f"policy {policy.name!r} is not a Scheduler; subclass freshslot.Scheduler"
            )
        return scheduler
    if policy.table is not None:
        check_table_fits(policy.table, scenario, policy.name)
        return (
            new_joint(policy.table)
            if isinstance(policy.table, JointTable)
            else new_fleet(policy.table)
        )
    if policy.name == "lyapunov":
        return new_lyapunov(scenario, policy.penalty_weight)
    return _BUILDERS[policy.name](scenario)


def _resolve_name(name: str, is_path: bool) -> Policy:
    if name in NAMES and not is_path:
        return Policy(name)
    if is_path or Path(name).exists() or Path(name).name != name:
        return Policy(name, table=load_table(name))
    if ":" in name:
        return Policy(name, factory=_import_factory(name))
    close = get_close_matches(name.lower(), NAMES, n=1)
    fix = f"did you mean {close[0]}?" if close else f"give a table or one of {', '.join(NAMES)}"
    raise InputError(f"policy {name!r} is neither a scheduler nor an existing file; {fix}")


def _import_factory(name: str) -> SchedulerFactory:
    module, _, attribute = name.partition(":")
    try:
        factory: SchedulerFactory = getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(
            f"policy {name!r} cannot be imported ({error}); "
            "give module:Class, with the module installed or on PYTHONPATH"
        ) from error
    return factory
