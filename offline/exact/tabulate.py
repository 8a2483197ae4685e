"""Turns a solution into a table with its promise."""

import math

import numpy as np

from freshslot.arrays import Ints
from freshslot.figures import LimitFigures, Promise, SourceFigures
from freshslot.formatting import number
from freshslot.links.automaton import belief_automaton
from freshslot.links.model import link_model
from freshslot.offline.exact.curves import AGE, older_than
from freshslot.offline.exact.evaluation import Evaluation
from freshslot.offline.exact.problem import Problem
from freshslot.offline.exact.solution import ALLOWED_EXCESS, Solution
from freshslot.table.automata import Automata, pack_automata
from freshslot.table.entries import CERTAIN, PROBABILITY_BITS
from freshslot.table.joint import JointTable

_RARE_AGE = 1e-3
_SLOW_SETTLING = 2_000


def to_table(solution: Solution, problem: Problem, method: str, gap: float) -> JointTable:
    """The table of a solution to `problem`. It lists only the actions that it takes."""
    automata, position = _automata(solution), solution.optimum.space.position
    nodes = math.prod(np.diff(automata.first_node).tolist()) if automata else 1
    everywhere = (position[:, None] * nodes + np.arange(nodes)).ravel()
    policy = solution.optimum.policy.rounded().lifted(everywhere)
    rows, actions = np.nonzero(policy.odds)
    states, words = policy.mixed[rows], np.rint(policy.odds[rows, actions] * CERTAIN)
    used = np.union1d(np.flatnonzero(np.bincount(policy.choice)), actions)
    mixes = np.column_stack([states, np.searchsorted(used, actions), words]).astype(np.int64)
    return JointTable(
        scenario=problem.scenario,
        promise=Promise(
            status="optimal" if solution.within(min(gap, 1e-5)) else "approximate",
            method=method,
            objective=solution.objective,
            lower_bound=solution.lower_bound,
            sources=_source_figures(solution.evaluation),
            limits=_limit_figures(solution),
            limits_kept=not _exceeded(solution),
            notes=(*_source_notes(solution, problem), *_table_notes(solution, problem)),
        ),
        max_age=solution.optimum.caps,
        owners=np.array([problem.actions.owners(action) for action in used], np.int64),
        choice=np.searchsorted(used, np.arange(used[-1] + 1))[policy.choice],
        mixes=mixes[actions != policy.choice[states]],
        automata=automata,
    )


def _automata(solution: Solution) -> Automata | None:
    problem, scenario = solution.problem, solution.problem.scenario
    if not problem.links:
        return None
    automata = pack_automata(
        [
            problem.links[position].automaton
            if position in problem.links
            else belief_automaton(link_model(scenario, source), scenario.channels, 1.0)
            for position, source in enumerate(scenario.sources)
        ]
    )
    assert automata is not None
    for position in problem.links:
        rows = automata.success[automata.first_node[position] : automata.first_node[position + 1]]
        _calibrate(rows, solution.evaluation, position)
    return automata


def _calibrate(success: Ints, evaluation: Evaluation, source: int) -> None:
    """Make each node expect the least success that its transmissions really have at any age.

    The guard tests outcomes against it, and must not take a planned fade for a failed link.
    """
    problem, link = evaluation.model.problem, evaluation.model.problem.links[source].automaton.link
    sends = evaluation.policy.mean((problem.actions.failure[:, source] < 1).astype(np.float64))
    weights = evaluation.by_age_and_node(source, sends)
    weights = weights.reshape(len(weights), len(success), -1)
    totals = weights.sum(axis=2, keepdims=True)
    usual = totals > _RARE_AGE * totals.max(axis=0)
    chances = np.where(usual, weights @ link.success / np.where(usual, totals, 1.0), np.inf)
    used = usual.any(axis=0)[:, 0]
    success[used] = np.rint(chances.min(axis=0)[used] * 2**PROBABILITY_BITS)


def _source_figures(evaluation: Evaluation) -> tuple[SourceFigures, ...]:
    figures = []
    for position, source in enumerate(evaluation.model.problem.scenario.sources):
        age, violations = evaluation.mean(position, AGE), None
        if source.deadline is not None:
            violations = min(evaluation.mean(position, older_than(source.deadline)), 1.0)
        finite_age = age if math.isfinite(age) else None
        figures.append(
            SourceFigures(source.name, finite_age, violations, evaluation.energy(position))
        )
    return tuple(figures)


def _limit_figures(solution: Solution) -> tuple[LimitFigures, ...]:
    prices = np.where(solution.overrun > -1e-3, solution.optimum.prices, 0.0)
    return tuple(
        LimitFigures(limit.kind, limit.name, limit.value, float(used), float(price) / limit.scale)
        for limit, used, price in zip(
            solution.problem.limits, solution.evaluation.figures[1:], prices, strict=True
        )
    )


def _source_notes(solution: Solution, problem: Problem) -> list[str]:
    notes = []
    for position, source in enumerate(problem.scenario.sources):
        cap, age = solution.optimum.caps[position], solution.evaluation.mean(position, AGE)
        counted = position in problem.objective.curves
        if counted and position not in solution.problem.objective.curves:
            notes.append(
                f"{source.name} can never deliver on its link within these limits: "
                "its age is unbounded, and the objective leaves it out."
            )
        elif math.isinf(age):
            notes.append(f"{source.name} never delivers in the long run: its age is unbounded.")
        elif source.max_age and counted and problem.scenario.objective in ("age", "cost"):
            capped = solution.evaluation.mean(position, AGE.level_from(source.max_age))
            if age > 1.01 * capped:
                notes.append(
                    f"max_age = {source.max_age} counts the mean age of {source.name} as "
                    f"{number(capped)} in the objective, but it is {number(age)}; "
                    "leave max_age out."
                )
        if source.max_age and cap > source.max_age:
            notes.append(
                f"The table follows {source.name} to age {cap}, "
                f"as max_age = {source.max_age} would hide part of a cost."
            )
    return notes


def _exceeded(solution: Solution) -> list[str]:
    """A note for each limit that is not kept, such as one too fine for the solver to resolve."""
    return [
        f"The table exceeds {limit.kind} of {limit.name}: "
        f"{number(used, 6)} against {number(limit.value, 6)}."
        for limit, used in zip(
            solution.problem.limits, solution.evaluation.figures[1:], strict=True
        )
        if used - limit.value > ALLOWED_EXCESS * (abs(limit.value) or limit.scale)
    ]


def _table_notes(solution: Solution, problem: Problem) -> list[str]:
    notes = _exceeded(solution)
    if problem.objective.function is not None:
        notes.append("The objective is a Python function, not that of the scenario.")
    if (slots := solution.evaluation.relaxation_time) > _SLOW_SETTLING:
        notes.append(
            f"The table keeps to one pattern for some {slots:,.0f} slots at a time, "
            "and its figures hold only over runs far longer than that."
        )
    return notes
