"""Chooses the age caps, and how large a model may be."""

import math
from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats
from freshslot.limits import MAX_AGE
from freshslot.offline.exact.age_space import Caps
from freshslot.offline.exact.errors import ModelTooLargeError
from freshslot.offline.exact.evaluation import Evaluation
from freshslot.offline.exact.problem import Limit, Problem

# Work is counted in state-action pairs, and a state itself costs as much as this many.
_WORK_OF_A_STATE = 40
AUTOMATIC_WORK = 80_000_000
"""The largest model that the solver builds of its own accord."""
_FIRST_TAIL = 0.3
_NEVER_FAR = 30
_LONGEST_SAFE_STEP, _CAP_SAFETY = 10, 1.3
_SLOWNESS_OF_AN_LU, _MOST_SLOWNESS = 10.0, 100.0
# Twelve nodes for each hidden state bring the reference links within 0.1% of their bounds.
_NODES_A_STATE = (12, 8, 6, 4, 3, 2)
_GRID_WORK = 4_000_000
_FADE_TAIL = 1e-4
_MOST_WORK = 1_000_000_000
_MOST_BYTES = 4 * 2**30
_MOST_LP_PAIRS = 2_000_000
_MOST_FUNCTION_CALLS = 50_000_000


class SizeLimit(NamedTuple):
    """How far the caps may grow."""

    work: int = AUTOMATIC_WORK
    by_lp: bool = False


def work(problem: Problem, caps: Caps) -> int:
    return count_states(problem, caps) * (len(problem.actions) + _WORK_OF_A_STATE) * _fan(problem)


def count_states(problem: Problem, caps: Caps) -> int:
    return math.prod(caps) * math.prod(problem.nodes)


def _fan(problem: Problem) -> int:
    """About how many nodes can follow one outcome: one for each hidden state."""
    return math.prod(len(chain.automaton.link.stationary) for chain in problem.links.values())


def _count_outcomes(problem: Problem) -> int:
    """How many outcomes a slot can have, at most."""
    served = problem.actions.failure < 1
    live, together = int(served.any(axis=0).sum()), int(served.sum(axis=1).max())
    sets = sum(math.comb(live, size) for size in range(together + 1))
    return sets * math.prod(problem.own_branches[source].outcomes for source in problem.links)


def slowness(problem: Problem) -> float:
    """How many times the usual work a model takes, for sources that pause between sends.

    Two such sources drift apart only slowly, and sweeps settle no faster than that.
    """
    energy = min(problem.scenario.energy_by_channel())
    budgets = [limit.value for limit in problem.limits if limit.kind == "energy_budget"]
    pauses = sorted([0.0, 0.0, *(energy / budget for budget in budgets if budget)])
    most = _SLOWNESS_OF_AN_LU if len(problem.scenario.sources) == 2 else _MOST_SLOWNESS
    return min(max(min(pauses[-2], 1e6) / 6, 1.0) ** 2, most)


def oversize(problem: Problem, caps: Caps, *, by_lp: bool = False) -> ModelTooLargeError | None:
    """The refusal of a model that would take too much memory or time, if this one would."""
    states, actions = count_states(problem, caps), len(problem.actions)
    outcomes = _count_outcomes(problem)
    functions = sum(cost.function is not None for cost in problem.costs)
    memory = states * (16 * outcomes + 24 * len(problem.costs) + 600)
    memory += 24 * actions * outcomes * (len(caps) + math.prod(problem.nodes))
    if (
        memory > _MOST_BYTES
        or work(problem, caps) > _MOST_WORK
        or states * actions * functions > _MOST_FUNCTION_CALLS
        or (by_lp and states * actions > _MOST_LP_PAIRS)
    ):
        count = f"{states:,}" if states < 10**15 else f"10^{len(str(states)) - 1}"
        purpose = " for the plain LP" if by_lp else ""
        return ModelTooLargeError(problem.scenario, f"{count} states, {actions:,} actions{purpose}")
    return None


def with_affordable_nodes(problem: Problem) -> Problem:
    """With the finest automata that leave its models quick to solve."""
    if not problem.links:
        return problem
    caps = likely_caps(problem, _FADE_TAIL)
    for nodes_a_state in _NODES_A_STATE:
        problem = problem.with_automata(nodes_a_state)
        if work(problem, caps) <= _GRID_WORK:
            break
    return problem


def least_caps(problem: Problem) -> Caps:
    """The lowest caps that hide none but far violations, and keep the optimum a lower bound."""
    caps, far = [], _far_ages(problem)
    for source, delivery in enumerate(problem.actions.best_delivery()):
        needs = [2]
        for row, cost in enumerate(problem.costs):
            curve = cost.curves.get(source)
            capped_age = row == 0 and problem.scenario.objective != "violation"
            if not (curve and curve.flat_from):
                continue
            may_hide = capped_age or (row > 0 and curve.flat_from > far[source])
            if not (may_hide and curve.never_falls):
                needs.append(curve.flat_from)
        caps.append(max(needs) if delivery > 0 else 1)
    return tuple(caps)


def open_limits(problem: Problem) -> list[Limit]:
    """Those with a cost that goes on rising past the least caps."""
    caps, live = least_caps(problem), problem.actions.best_delivery() > 0
    return [
        limit
        for limit in problem.limits
        if any(
            live[i] and caps[i] < (c.flat_from or math.inf) for i, c in limit.cost.curves.items()
        )
    ]


def _far_ages(problem: Problem) -> list[float]:
    """Ages that a source should hardly ever reach, so that a later deadline needs no states."""
    return [
        max(_NEVER_FAR, 4 * wait + _retries(delivery, 1e-6))
        for wait, delivery in usual_waits(problem)
    ]


def _retries(delivery: float, tail: float) -> float:
    """The slots after which only a share `tail` of waits goes on."""
    return math.log(tail) / math.log1p(-min(delivery, 0.9)) if delivery else 0.0


def required_caps(problem: Problem) -> Caps:
    """The lowest caps of the final table: a source's `max_age`, if it hides nothing."""
    sources = problem.scenario.sources
    return tuple(
        max(cap, source.max_age or 1)
        for cap, source in zip(least_caps(problem), sources, strict=True)
    )


def likely_caps(problem: Problem, tail: float) -> Caps:
    """Caps that each source should reach in about a share `tail` of its waits."""
    sources, least = problem.scenario.sources, least_caps(problem)
    if any(cost.function for cost in problem.costs):
        return required_caps(problem)
    return tuple(
        max(cap, min(age, source.max_age or age)) if delivery else cap
        for source, cap, age, delivery in zip(
            sources, least, usual_ages(problem, tail), problem.actions.best_delivery(), strict=True
        )
    )


def usual_ages(problem: Problem, tail: float = _FIRST_TAIL) -> Caps:
    """The age that each source should pass in only about a share `tail` of its waits."""
    return tuple(
        max(math.ceil(min(1.2 * wait + _retries(delivery, tail), MAX_AGE)), 2)
        for wait, delivery in usual_waits(problem)
    )


def usual_waits(problem: Problem) -> list[tuple[float, float]]:
    """Each source's rough mean slots between deliveries, and its chance when it is overdue."""
    actions, scenario = problem.actions, problem.scenario
    delivery, counts = 1 - actions.failure, actions.grants.sum(axis=2)
    crowding = max(np.count_nonzero(actions.best_delivery()) / scenario.channels, 1.0)
    budgets = {limit.cost.energy_of: limit.value for limit in problem.limits}
    waits = []
    for source, chances in enumerate(delivery.T):
        useful = chances > 0
        if not useful.any():
            waits.append((0.0, 0.0))
            continue
        wait = crowding / (chances[useful] / counts[useful, source]).max()
        if budgets.get(source):
            energy = (actions.energy[useful, source] / chances[useful]).min()
            wait = max(wait, energy / budgets[source])
        waits.append((float(wait), float(chances.max())))
    return waits


def grown_caps(evaluation: Evaluation, allowed: Floats) -> Caps:
    """Caps under which each cost should hide no more than it is `allowed`."""
    problem, caps = evaluation.model.problem, evaluation.model.caps
    with np.errstate(invalid="ignore", divide="ignore"):
        surplus = np.nan_to_num(evaluation.hidden / allowed[:, None], nan=0.0, posinf=1e300)
    surplus = surplus[surplus.sum(axis=1) > 1].max(axis=0, initial=0.0) * len(caps)
    steps = [
        _growth(evaluation, source, share) if share > 1 else 0
        for source, share in enumerate(surplus.tolist())
    ]
    if len(caps) > problem.scenario.channels:
        # A source whose cap hides nothing yet will have to wait behind those whose caps rise.
        for source, curve in problem.objective.curves.items():
            if not curve.flat_from:
                steps[source] = max(
                    steps[source], min(math.ceil(max(steps) / 3), caps[source] // 4)
                )
    return tuple(min(cap + step, MAX_AGE) for cap, step in zip(caps, steps, strict=True))


def _growth(evaluation: Evaluation, source: int, surplus: float) -> int:
    """By how much to raise a cap that hides `surplus` times too much."""
    cap = evaluation.model.caps[source]
    at_cap, best = evaluation.delivery_at_cap(source), evaluation.model.problem.least_escape(source)
    # A flat cost lets a source linger at its cap. One that is served often even so will be
    # served nearly always once its older ages count.
    delivery = (at_cap + 7 * best) / 8 if best / 2 < at_cap < best else at_cap
    decay = -math.log1p(-min(delivery, 0.999))
    extra = math.log(_CAP_SAFETY * surplus) / decay if decay > 0 else math.inf
    # A source that mostly waits at its cap needs one near its time between deliveries.
    wait = 1 / max(float(evaluation.by_age(source)[0]), 1 / (4 * cap))
    return math.ceil(min(extra, max(cap, _LONGEST_SAFE_STEP, 1.3 * wait - cap)))


def first_caps(problem: Problem, size_limit: SizeLimit) -> Caps:
    """Where to start. A cap that hides no cost is raised only while that is cheap."""
    least, likely = least_caps(problem), likely_caps(problem, _FIRST_TAIL)
    needed = list(least)
    for cost in problem.costs:
        for source, curve in cost.curves.items():
            if least[source] < (curve.flat_from or math.inf):
                needed[source] = likely[source]
    caps = affordable_caps(problem, least, tuple(needed), size_limit)
    # Below a source's usual wait, a cap would leave it free to wait far longer.
    cheap = size_limit._replace(
        work=int(size_limit.work * min(slowness(problem), _SLOWNESS_OF_AN_LU)) // 200
    )
    return affordable_caps(problem, caps, likely, cheap)


def affordable_caps(problem: Problem, low: Caps, high: Caps, size_limit: SizeLimit) -> Caps:
    """The caps on the way from `low` to `high` at which the model gets too large."""
    most = size_limit.work / slowness(problem)
    for share in np.linspace(1, 0, 41):
        caps = tuple(a + int(share * (b - a)) for a, b in zip(low, high, strict=True))
        if work(problem, caps) <= most and not oversize(problem, caps, by_lp=size_limit.by_lp):
            return caps
    return low
