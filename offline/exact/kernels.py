"""The solver's hot loops. Indices are unsigned, which spares numba a test at each look-up.

Ages advance towards higher states, so a sweep in the right order carries values or flow along a
whole wait at once. Only a delivery leads back.
"""

import numpy as np
from numpy.typing import NDArray

from freshslot.arrays import Bools, Floats
from freshslot.jit import tight_kernel

Indices = NDArray[np.uint32]

BLOCK = 128
"""States that `improve` takes together, so that its inner loops use vector instructions."""

ROUNDING = 1e-14
"""The share of a value that may be rounding error."""

_LONGEST_HOLD = 1e4


@tight_kernel
def improve(
    successors: Indices,
    starts: Indices,
    outcomes: Indices,
    chances: Floats,
    state_cost: Floats,
    action_cost: Floats,
    pair_cost: Floats,
    values: Floats,
    choice: Indices,
    residual: Floats,
    margin: Floats,
    scratch: Floats,
) -> tuple[float, int]:
    """Make `choice` greedy for `values`. Return a lower bound on any policy's mean cost, and how
    many choices changed.

    Fills in each state's Bellman `residual`, and the `margin` of its best action over the next.
    """
    kinds, states = successors.shape
    trial, best, second, winner = kinds, kinds + 1, kinds + 2, kinds + 3
    actions = len(action_cost)
    nodes = (len(starts) - 1) // actions
    bound = np.inf
    changed = 0
    # The states of a block differ only in their ages, so they share their chances.
    for block in range(-(-states // (BLOCK * nodes)) * nodes):
        node = block % nodes
        first = (block - node) * BLOCK + node
        size = min(BLOCK, (states - first + nodes - 1) // nodes)
        for outcome in range(kinds):
            for k in range(size):
                scratch[outcome, k] = values[successors[outcome, np.uint64(first + k * nodes)]]
        for k in range(size):
            scratch[best, k] = np.inf
            scratch[second, k] = np.inf
            scratch[winner, k] = 0.0
        for action in range(actions):
            cost, pair = action_cost[action], node * actions + action
            for k in range(size):
                scratch[trial, k] = cost
            if len(pair_cost):
                for k in range(size):
                    scratch[trial, k] += pair_cost[first + k * nodes, action]
            for entry in range(starts[pair], starts[pair + 1]):
                chance = chances[entry]
                row = outcomes[entry]
                for k in range(size):
                    scratch[trial, k] += chance * scratch[row, k]
            for k in range(size):
                value, least, other = scratch[trial, k], scratch[best, k], scratch[second, k]
                loser = least if value < least else value
                scratch[second, k] = loser if loser < other else other
                scratch[winner, k] = action if value < least else scratch[winner, k]
                scratch[best, k] = value if value < least else least
        for k in range(size):
            state = np.uint64(first + k * nodes)
            noise = ROUNDING * (abs(values[state]) + abs(scratch[best, k]))
            residual[state] = state_cost[state] + scratch[best, k] - values[state]
            margin[state] = scratch[second, k] - scratch[best, k]
            bound = min(bound, residual[state] + noise)
            held = choice[state]
            if held != scratch[winner, k]:
                value = action_cost[held] + (pair_cost[state, held] if len(pair_cost) else 0.0)
                pair = node * actions + held
                for entry in range(starts[pair], starts[pair + 1]):
                    value += chances[entry] * scratch[outcomes[entry], k]
                if value > scratch[best, k] + noise:
                    choice[state] = int(scratch[winner, k])
                    changed += 1
    return bound, changed


@tight_kernel
def look_ahead(
    successors: Indices,
    starts: Indices,
    outcomes: Indices,
    chances: Floats,
    values: Floats,
    states: Indices,
    rows: Indices,
    means: Floats,
) -> None:
    """The mean of `values` one slot after each pair of a state and a row of outcomes."""
    for pair in range(len(states)):
        mean = 0.0
        for entry in range(starts[rows[pair]], starts[rows[pair] + 1]):
            mean += chances[entry] * values[successors[outcomes[entry], states[pair]]]
        means[pair] = mean


@tight_kernel
def link(
    successors: Indices,
    starts: Indices,
    outcomes: Indices,
    chances: Floats,
    choice: Indices,
    rows: Indices,
    targets: Indices,
    jumps: Floats,
    hold: Floats,
) -> int:
    """Write a policy's chain as the slots it holds each state and the jumps that follow."""
    count = 0
    for state in range(len(choice)):
        rows[state] = count
        stays = False
        leave = 0.0
        action = choice[state]
        for entry in range(starts[action], starts[action + 1]):
            target = successors[outcomes[entry], state]
            if target == state:
                stays = True
            else:
                targets[count] = target
                jumps[count] = chances[entry]
                leave += chances[entry]
                count += 1
        hold[state] = 1.0
        if stays:
            # A longer hold would magnify rounding error, so the rest stays as a jump in place.
            hold[state] = 1 / max(leave, 1 / _LONGEST_HOLD)
            for jump in range(rows[state], count):
                jumps[jump] *= hold[state]
            if leave < 1 / _LONGEST_HOLD:
                targets[count] = state
                jumps[count] = 1 - leave * hold[state]
                count += 1
    rows[len(choice)] = count
    return count


@tight_kernel
def mark_reachable(
    rows: Indices, targets: Indices, origin: int, seen: Bools, queue: Indices
) -> None:
    seen[origin] = True
    queue[0] = origin
    done, count = 0, 1
    while done < count:
        state = queue[done]
        done += 1
        for jump in range(rows[state], rows[state + 1]):
            if not seen[targets[jump]]:
                seen[targets[jump]] = True
                queue[count] = targets[jump]
                count += 1


@tight_kernel
def sweep_values(
    rows: Indices,
    targets: Indices,
    jumps: Floats,
    reward: Floats,
    values: Floats,
    sweeps: int,
    tolerance: float,
) -> tuple[float, int]:
    """Gauss-Seidel on values = reward + jumps @ values.

    Returns the spread of the last change, and the number of sweeps made.
    """
    spread, done = np.inf, 0
    while done < sweeps and not spread <= tolerance:
        done += 1
        low, high = np.inf, -np.inf
        for back in range(len(values)):
            state = np.uint64(len(values) - 1 - back)
            value = reward[state]
            for jump in range(np.uint64(rows[state]), np.uint64(rows[state + np.uint64(1)])):
                value += jumps[jump] * values[targets[jump]]
            change, noise = value - values[state], ROUNDING * abs(value)
            low = change + noise if change + noise < low else low
            high = change - noise if change - noise > high else high
            values[state] = value
        spread = high - low
    return spread, done


@tight_kernel
def push_back(
    rows: Indices, targets: Indices, jumps: Floats, visits: Floats, pending: Floats
) -> None:
    """Add to `pending` the flow that a sweep with these `visits` leaves for the next."""
    for state in range(len(visits)):
        for jump in range(rows[state], rows[state + 1]):
            if targets[jump] <= state:
                pending[targets[jump]] += visits[state] * jumps[jump]


@tight_kernel
def sweep_flow(
    rows: Indices,
    targets: Indices,
    jumps: Floats,
    pending: Floats,
    visits: Floats,
    sweeps: int,
    tolerance: float,
) -> tuple[float, int]:
    """Push `pending` flow through the chain and record the `visits` of the last sweep.

    Returns the largest relative change, so that rare states are as exact as common ones, and
    the number of sweeps made.
    """
    worst, done = np.inf, 0
    while done < sweeps and not worst <= tolerance:
        done += 1
        worst = 0.0
        for state in range(len(pending)):
            flow = pending[state]
            change, size = abs(flow - visits[state]), abs(flow) + 1e-15
            if change > worst * size:
                worst = change / size
            visits[state] = flow
            if flow != 0.0:
                pending[state] = 0.0
                for jump in range(np.uint64(rows[state]), np.uint64(rows[state + 1])):
                    pending[targets[jump]] += flow * jumps[jump]
    return worst, done


@tight_kernel
def look_up(table: Floats, positions: Indices, found: Floats) -> None:
    """As numpy's `take`, which would first copy the positions into wider integers."""
    for index in range(len(positions)):
        found[index] = table[positions[index]]


@tight_kernel
def inner(left: Floats, right: Floats) -> float:
    """A dot product that, unlike a threaded one, gives the same bits on any number of cores."""
    total = 0.0
    for position in range(len(left)):
        total += left[position] * right[position]
    return total
