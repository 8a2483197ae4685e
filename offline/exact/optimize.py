"""State-space truncation: solves ever larger models, each from the last, until no cap matters."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from freshslot.arrays import Floats
from freshslot.errors import InputError
from freshslot.formatting import number
from freshslot.offline.exact import caps as sizing
from freshslot.offline.exact.age_space import Caps
from freshslot.offline.exact.budget import Budget, BudgetSpentError
from freshslot.offline.exact.capped import solve_capped
from freshslot.offline.exact.caps import SizeLimit
from freshslot.offline.exact.column_generation import ColumnGeneration
from freshslot.offline.exact.curves import AGE, older_than
from freshslot.offline.exact.errors import ModelTooLargeError, UnmetLimitsError
from freshslot.offline.exact.model import Model
from freshslot.offline.exact.problem import Cost, Problem, fresher_is_better
from freshslot.offline.exact.solution import LIMIT_PRECISION, Solution
from freshslot.offline.exact.ties import freshen

_ROUGH_GAP = 1e-3
_FAR_FROM_DONE = 0.05
_LEAST_GROWTH = 1.3
_MUCH_SMALLER = 8
_LARGE_MODEL = 100_000
_QUICK_WORK = 1_000_000


def optimize(problem: Problem, gap: float, budget: Budget, size_limit: SizeLimit) -> Solution:
    """The best table, to a relative `gap` unless time or room runs out.

    Raises UnmetLimitsError or ModelTooLargeError.
    """
    problem = _without_hopeless_terms(problem)
    required = sizing.required_caps(problem)
    if refusal := sizing.oversize(problem, required, by_lp=size_limit.by_lp):
        raise refusal
    if problem.objective == Cost() and sizing.open_limits(problem):
        return _any_solution(problem, budget, size_limit)
    best = None
    with suppress(BudgetSpentError):
        for solution in _solutions(problem, required, gap, budget, size_limit):
            if best is None or not _is_worse(solution, best, gap):
                best = solution
            budget.has_table |= best.usable
    if best is None or (budget.is_spent and not best.usable):
        raise BudgetSpentError
    return best


def _is_worse(solution: Solution, other: Solution, gap: float) -> bool:
    if solution.within(gap) or not other.usable:
        return False
    return not solution.usable or solution.objective > other.objective


def _solutions(
    problem: Problem, required: Caps, gap: float, budget: Budget, size_limit: SizeLimit
) -> Iterator[Solution]:
    """One for each model. Under a time limit, the first is small enough to come at once."""
    small = size_limit._replace(work=_QUICK_WORK)

    def first_size(limit: SizeLimit) -> int:
        return math.prod(_highest(sizing.first_caps(problem, limit), required))

    hurried = math.isfinite(budget.remaining())
    if hurried and first_size(size_limit) > _MUCH_SMALLER * first_size(small):
        yield _first_solution(problem, required, max(gap, _ROUGH_GAP), budget, small)
        if budget.has_table and budget.expired():
            return
    solution = _first_solution(problem, required, gap, budget, size_limit)
    yield solution
    rough = False
    while not solution.within(gap):
        if hurried and not budget.has_table and math.isinf(solution.objective):
            yield _served_at_the_caps(solution)
        if (starved := _starved_source(solution, budget)) is not None:
            yield optimize(problem.ignoring(starved), gap, budget, size_limit)
            return
        # A source may be waiting at its cap for no gain, and higher caps would not cure that.
        if sizing.open_limits(problem) and (fresher := freshen(solution, gap, budget)).within(gap):
            yield fresher
            return
        if budget.has_table and budget.expired():
            break
        caps = solution.optimum.caps
        wanted = sizing.grown_caps(solution.evaluation, _may_hide(solution, gap))
        grown = sizing.affordable_caps(problem, caps, wanted, size_limit)
        if grown != wanted and math.prod(grown) < _LEAST_GROWTH * math.prod(caps):
            if not (solution.usable or budget.has_table):
                raise ModelTooLargeError(problem.scenario, f"ages beyond {caps} still matter")
            grown = caps
        if grown == caps and not rough:
            break
        # While the caps hide this much, the next model will not be the last.
        hidden = solution.evaluation.hidden[0].sum()
        rough = grown != caps and hidden > _FAR_FROM_DONE * abs(solution.optimum.bound)
        budget.begin_stage(0.2 if rough else 0.7)
        model, target = Model(problem, grown), max(gap, _ROUGH_GAP) if rough else gap / 2
        optimum = solve_capped(model, target, budget, solution.optimum, by_lp=size_limit.by_lp)
        solution = Solution.written(model, optimum)
        yield solution


def check_limits(problem: Problem) -> None:
    """Raises UnmetLimitsError if even the smallest model, which flatters the costs, does."""
    problem = _without_hopeless_terms(replace(problem, objective=Cost()))
    caps = sizing.least_caps(problem)
    if refusal := sizing.oversize(problem, caps):
        raise refusal
    ColumnGeneration(Model(problem, caps), Budget()).run(_ROUGH_GAP)


def _any_solution(problem: Problem, budget: Budget, size_limit: SizeLimit) -> Solution:
    """With no objective, low ages keep a policy from waiting at a cap that hides a cost."""
    ages = Cost({i: AGE for limit in sizing.open_limits(problem) for i in limit.cost.curves})
    fresh = optimize(replace(problem, objective=ages), _ROUGH_GAP, budget, size_limit).optimum
    optimum = replace(fresh, bound=0.0, prices=0 * fresh.prices, values=0 * fresh.values)
    return Solution.written(Model(problem, fresh.caps), optimum)


def _first_solution(
    problem: Problem, required: Caps, gap: float, budget: Budget, size_limit: SizeLimit
) -> Solution:
    """Solve at the `required` caps or above, by way of a much smaller model if there is one."""
    caps, by_lp = sizing.first_caps(problem, size_limit), size_limit.by_lp
    if math.prod(caps) > _MUCH_SMALLER * math.prod(sizing.least_caps(problem)):
        check_limits(problem)
    full = _highest(caps, required)
    if sizing.oversize(problem, full, by_lp=by_lp):
        full = required
    optimum = None
    caps = tuple(map(min, caps, full))
    if fresher_is_better(problem.costs):
        # Lower caps then only flatter the costs, though they may hide a deadline.
        caps = tuple(map(min, caps, sizing.usual_ages(problem)))
    for smaller in [] if by_lp else _ladder(caps, full):
        if optimum is not None and budget.expired():
            break
        budget.begin_stage(0.1)
        # Cut short, it would leave a mixture, which makes a table many times the size.
        unlimited = Budget() if sizing.work(problem, smaller) <= _QUICK_WORK else budget
        target = max(gap, _ROUGH_GAP if optimum is None else _ROUGH_GAP / 100)
        # Under a time limit, this may be the last model.
        rough = math.isinf(budget.remaining())
        optimum = solve_capped(Model(problem, smaller), target, unlimited, optimum, rough=rough)
    model = Model(problem, full)
    if optimum is not None and budget.expired():
        return Solution.written(model, optimum.lifted(model))
    budget.begin_stage(0.9 if full == required else 0.2)
    return Solution.written(model, solve_capped(model, gap / 2, budget, optimum, by_lp=by_lp))


def _served_at_the_caps(solution: Solution) -> Solution:
    """A stopgap for a policy that leaves a source waiting at its cap for ever."""
    model, optimum = solution.evaluation.model, solution.optimum
    states, actions = np.arange(model.states), model.problem.actions
    policy = optimum.policy
    for source in np.flatnonzero(np.isinf(solution.evaluation.hidden[0])).tolist():
        at_cap = states[model.space.ages[source].repeat(model.nodes) == model.caps[source] - 1]
        amounts = policy.odds_at(at_cap, model.actions)
        # A random share, so that several such sources all get their turn.
        amounts[:, np.argmax(actions.failure[:, source] < 1)] += 1.0
        policy = policy.changed(at_cap, amounts)
    return Solution.written(model, replace(optimum, policy=policy, stationary=None))


def _ladder(low: Caps, high: Caps) -> list[Caps]:
    """The smaller models that are worth solving on the way to `high`."""
    states, growth = math.prod(high), math.prod(high) / math.prod(low)
    if growth > _MUCH_SMALLER / 2 and states > _LARGE_MODEL:
        return [low, tuple(round(math.sqrt(a * b)) for a, b in zip(low, high, strict=True))]
    return [low] if growth >= 2 else []


def _highest(caps: Caps, others: Caps) -> Caps:
    return tuple(map(max, caps, others))


def _may_hide(solution: Solution, gap: float) -> Floats:
    """[cost]: how much of it the caps may hide."""
    model, capped = solution.evaluation.model, solution.evaluation.capped_figures
    unused = np.maximum(model.limits - capped[1:], 0.0)
    objective = gap / 2 * abs(capped[0]) + solution.optimum.resolution
    return np.append(objective, unused + LIMIT_PRECISION / 2 * model.scales)


def _without_hopeless_terms(problem: Problem) -> Problem:
    """Settle what no model can: costs that are infinite, and tolerances below any link's reach."""
    scenario = problem.scenario
    delivery = [problem.least_escape(source) for source in range(len(scenario.sources))]
    for position, limit in enumerate(problem.limits):
        for source, curve in limit.cost.curves.items():
            can_fail = problem.actions.failure[:, source].min() > 0
            never_met = limit.kind == "tolerance" and limit.value == 0 and can_fail
            if never_met or curve.diverges(delivery[source]):
                budgets = [k for k, other in enumerate(problem.limits) if other.value == 0]
                raise UnmetLimitsError(sorted({position, *budgets}))
    for source, curve in problem.objective.curves.items():
        if not curve.diverges(delivery[source]):
            continue
        if delivery[source] > 0:
            raise InputError(
                f"{scenario.label}: source {scenario.names[source]!r}: cost: exponential = "
                f"{number(curve.rate)} has an infinite mean on this link even with every channel; "
                f"keep it below {number(-math.log1p(-delivery[source]))} or give a max_age"
            )
        problem = problem.ignoring(source)
    return problem


def _starved_source(solution: Solution, budget: Budget) -> int | None:
    """A source of the objective that can never deliver while the limits are kept."""
    problem, evaluation = solution.problem, solution.evaluation
    for source in np.flatnonzero(evaluation.hidden[0] > 0).tolist():
        if problem.limits and evaluation.by_age(source)[0] < 1e-7:
            silence = replace(problem, objective=Cost({source: older_than(1)}))
            model = Model(silence, sizing.least_caps(silence))
            if solve_capped(model, 1e-8, budget).bound > 1 - 1e-7:
                return int(source)
    return None
