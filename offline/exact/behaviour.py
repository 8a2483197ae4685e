"""What a joint table does, worked out exactly from its own integers, for `inspect` and plots."""

import math
from dataclasses import dataclass

import numpy as np

from freshslot.arrays import Floats
from freshslot.links.automaton import BeliefAutomaton
from freshslot.links.model import link_model
from freshslot.offline.exact.actions import Actions
from freshslot.offline.exact.age_space import AgeSpace
from freshslot.offline.exact.evaluation import Evaluation
from freshslot.offline.exact.links import LinkChain
from freshslot.offline.exact.model import Model
from freshslot.offline.exact.policy import Policy
from freshslot.offline.exact.problem import Cost, Problem
from freshslot.table.entries import CERTAIN, PROBABILITY_BITS
from freshslot.table.joint import JointTable

_SHORTEST_FADE, _LONGEST_FADE = 20, 300


@dataclass(frozen=True, eq=False)
class Fade:
    """How the table treats one source whose link enters its worst state, and stays there."""

    source: int
    node_success: Floats
    """[node]: the chance of an arrival that the table expects."""
    grants: Floats
    """[age - 1, node]: the mean channels granted in the long run; NaN where it never gets."""
    usual_channels: float
    channels: Floats
    """[slot of the fade]: the mean channels granted."""
    expected_success: Floats
    """[slot of the fade]: the mean of what the table expects."""
    true_success: float


def mean_grant_by_age(table: JointTable) -> list[Floats]:
    """[source][age - 1]: the mean number of channels granted, in the long run, at each age.

    For an age that the long run never sees, it is the plain mean over all else in the state.
    """
    evaluation = _evaluate(table)
    grants = []
    for source, counts in enumerate(np.array(table.counts(), np.float64).T):
        by_state = evaluation.policy.mean(counts)
        plain = np.moveaxis(by_state.reshape(*table.max_age, -1), source, 0)
        means = plain.reshape(len(plain), -1).mean(axis=1)
        stationary = evaluation.by_age(source)
        np.divide(evaluation.by_age(source, by_state), stationary, out=means, where=stationary > 0)
        grants.append(means)
    return grants


def fades(table: JointTable) -> list[Fade]:
    """One for each source whose link the table remembers."""
    evaluation = _evaluate(table)
    return [_fade(table, evaluation, source) for source in evaluation.model.problem.links]


def _fade(table: JointTable, evaluation: Evaluation, source: int) -> Fade:
    assert table.automata is not None
    model, link = evaluation.model, evaluation.model.problem.links[source].automaton.link
    rows = slice(*table.automata.first_node[source : source + 2])
    node_success = table.automata.success[rows].mean(axis=1) / 2**PROBABILITY_BITS
    granted = evaluation.policy.mean(np.array(table.counts(), np.float64)[:, source])
    shape = model.caps[source], len(node_success), -1
    slots, grants = (
        evaluation.by_age_and_node(source, weights).reshape(shape).sum(axis=2)
        for weights in (None, granted)
    )
    worst = int(link.success.mean(axis=1).argmin())
    node, hidden = np.divmod(np.resize(model.node_of(source), model.states), len(link.stationary))
    mean_length = 1 / max(1 - link.transitions[worst, worst], 1 / _LONGEST_FADE)
    length = min(max(math.ceil(2 * mean_length), shape[0], _SHORTEST_FADE), _LONGEST_FADE)
    present, course = evaluation.stationary * (hidden != worst), []
    for _ in range(length):
        present = evaluation.one_slot_later(present) * (hidden == worst)
        if not present.sum() > 1e-12:
            break
        present /= present.sum()
        course.append([present @ granted, present @ node_success[node]])
    channels, expected_success = np.reshape(course, (-1, 2)).T
    return Fade(
        source,
        node_success,
        np.divide(grants, slots, out=np.full_like(slots, np.nan), where=slots > 0),
        float(grants.sum()),
        channels,
        expected_success,
        float(link.success[worst].mean()),
    )


def _evaluate(table: JointTable) -> Evaluation:
    actions = Actions.of_owners(table.scenario, table.owners)
    mixed, rows = np.unique(table.mixes[:, 0], return_inverse=True)
    words = np.zeros((len(mixed), len(actions)))
    np.add.at(words, (rows, table.mixes[:, 1]), table.mixes[:, 2])
    words[np.arange(len(mixed)), table.choice[mixed]] += CERTAIN - words.sum(axis=1)
    policy = Policy.from_amounts(table.choice.astype(np.uint32), mixed, words)
    problem = Problem(table.scenario, actions, Cost(), (), _links(table))
    model = Model(problem, table.max_age, AgeSpace(table.max_age, together=len(table.max_age)))
    return Evaluation(model, policy.lifted(model.table_states()))


def _links(table: JointTable) -> dict[int, LinkChain]:
    links = {}
    for position, (source, nodes) in enumerate(
        zip(table.scenario.sources, table.nodes, strict=True)
    ):
        if table.automata is not None and nodes > 1:
            link, first = link_model(table.scenario, source), table.automata.first_node[position]
            # A table keeps no beliefs, and the product chain reads none.
            unknown = np.tile(link.stationary, (nodes, 1))
            automaton = BeliefAutomaton(
                link, unknown, table.automata.next_node[first : first + nodes]
            )
            links[position] = LinkChain.exact(automaton)
    return links
