"""A bursty link as the nodes of a dynamic program: a grid of beliefs, linear in between.

All of a source's channels share its link's state, so a second channel is worth less than with
independent losses, and each transmission also tells whether a fade has ended.
"""

import numpy as np
from numpy.typing import NDArray

from freshslot.arrays import Floats, Ints
from freshslot.jit import inline_kernel, inner_kernel
from freshslot.lagrangian.policy_iteration import ARRIVED, LOST, Moves, expected_value
from freshslot.runtime.schedulers.adaptive.bursts import BAD, GOOD, RATE, SHARE

NODES = 5
"""The work of a plan grows as their square, and five come within 2% of the bursty cases' bounds."""
MOST_CHANNELS = 12
"""That a plan gives a bursty source in one slot. With more, only a fade still loses it."""

GridWorth = NDArray[np.float32]
"""[knot, node, first or second channel]. Single precision halves every checkpoint."""
# It must stay finite in that precision.
_LARGEST = 1e37


@inline_kernel
def grid_position(chain: Floats, belief: float) -> tuple[int, float]:
    """The node below `belief`, and the weight of the one above.

    The grid spans the beliefs that are possible a slot after any outcome.
    """
    position = (belief - chain[SHARE] * chain[RATE]) / (1 - chain[RATE]) * (NODES - 1)
    position = min(max(position, 0.0), NODES - 1.0)
    node = min(int(position), NODES - 2)
    return node, position - node


@inner_kernel
def fill_moves(moves: Moves, chain: Floats, actions: int) -> None:
    """Action k is to send on k channels."""
    for node in range(NODES):
        belief = chain[SHARE] * chain[RATE] + (1 - chain[RATE]) * node / (NODES - 1)
        good_miss, bad_miss = 1.0, 1.0
        for action in range(actions):
            miss = (1 - belief) * good_miss + belief * bad_miss
            moves.miss[node, action] = miss
            _split(moves, LOST, node, action, belief * bad_miss / miss)
            _split(moves, ARRIVED, node, action, belief * (1 - bad_miss) / max(1 - miss, 1e-9))
            good_miss, bad_miss = good_miss * (1 - chain[GOOD]), bad_miss * (1 - chain[BAD])


@inline_kernel
def _split(moves: Moves, outcome: int, node: int, action: int, posterior: float) -> None:
    """Node k is where a posterior of k / (NODES - 1) has drifted to a slot later."""
    position = min(posterior, 1.0) * (NODES - 1)
    below = min(int(position), NODES - 2)
    upper = min(position - below, 1 - 1e-12)  # A first chance of 0 would end the list.
    for branch in range(2):
        moves.successor[outcome, node, action, branch] = below + branch
        moves.chance[outcome, node, action, branch] = upper if branch else 1 - upper


@inner_kernel
def fill_worth(worth: GridWorth, moves: Moves, relative: Floats, knots: int) -> None:
    """What each of two channels saves in the cost to go, in the slot before each knot's age."""
    for node in range(NODES):
        for action in range(3):
            miss = moves.miss[node, action]
            fresh = (1 - miss) * expected_value(moves, ARRIVED, node, action, relative[0])
            for knot in range(knots):
                to_go = fresh + miss * expected_value(moves, LOST, node, action, relative[knot])
                to_go = min(to_go, _LARGEST)
                if action > 0:
                    worth[knot, node, action - 1] = float(worth[knot, node, action - 1]) - to_go
                if action < 2:
                    worth[knot, node, action] = to_go


@inline_kernel
def worth_at(worth: GridWorth, knot: int, node: int, upper: float, channel: int) -> float:
    low, high = float(worth[knot, node, channel]), float(worth[knot, node + 1, channel])
    return low + (high - low) * upper


@inner_kernel
def first_bid_on_grid(worth: GridWorth, chain: Floats, knots: Ints, energy_price: float) -> int:
    """The age before which no channel is worth its energy, even after a delivery out of a fade."""
    for knot in range(1, len(knots)):
        belief = chain[SHARE] * (1 - (1 - chain[RATE]) ** (knots[knot] - 1.0))
        node, upper = grid_position(chain, belief)
        if worth_at(worth, knot, node, upper, 0) >= energy_price:
            break
    return int(knots[knot - 1])
