"""The sets of channels worth a source's while, at given prices.

A set is a point (price, chance that all of it fails), and only the lower convex hull of those
points can be optimal. Adding a channel maps points linearly, so the hull is built exactly, one
channel at a time, without listing the sets.
"""

from typing import NamedTuple

import numpy as np

from freshslot.arrays import Floats, Ints
from freshslot.jit import inline_kernel, inner_kernel

# Below this a set counts as certain. That can only lower the bound, so it stays valid.
_NEGLIGIBLE_MISS = 1e-13


class Menu(NamedTuple):
    """A tree of sets: node 0 is empty, and each other adds one channel to its parent."""

    price: Floats
    miss: Floats
    parent: Ints
    kind: Ints
    """The class of the channel added."""
    share: Floats
    """Scratch: how often the set is used."""
    hull: Ints
    """The nodes on the hull, cheapest first."""
    previous: Ints


def new_menu(nodes: int) -> Menu:
    price, miss, share = np.zeros((3, nodes))
    parent, kind, hull, previous = np.zeros((4, nodes), dtype=np.int64)
    return Menu(price, miss, parent, kind, share, hull, previous)


@inner_kernel
def build_menu(menu: Menu, success: Floats, prices: Floats, counts: Ints) -> int:
    """For classes of like channels. Returns the size of the hull; 0 if the menu is full."""
    menu.price[0], menu.miss[0], menu.hull[0] = 0.0, 1.0, 0
    size, nodes = 1, 1
    for kind in range(len(counts)):
        for _ in range(counts[kind] if success[kind] > 0 else 0):
            if nodes + size > len(menu.price):
                return 0
            before = nodes
            if len(counts) > 1:
                size, nodes = _merge(menu, size, nodes, kind, success[kind], prices[kind])
            elif menu.miss[nodes - 1] > 0:
                _extend(menu, nodes - 1, nodes, kind, success[kind], prices[kind])
                menu.hull[size] = nodes
                size, nodes = size + 1, nodes + 1
            if nodes == before:
                break
    return size


@inner_kernel
def build_cheapest(menu: Menu, sizes: Ints, success: Floats, prices: Floats, counts: Ints) -> int:
    """In place of the hull, the cheapest set of each of `sizes`. Returns how many there are."""
    menu.price[0], menu.miss[0], menu.hull[0] = 0.0, 1.0, 0
    size, nodes, last = 1, 1, -1
    while size < len(sizes):
        kind = -1
        for each in range(len(counts)):
            unused = last < 0 or (prices[each], each) > (prices[last], last)
            if unused and success[each] > 0 and (kind < 0 or prices[each] < prices[kind]):
                kind = each
        if kind < 0:
            break
        for _ in range(counts[kind]):
            _extend(menu, nodes - 1, nodes, kind, success[kind], prices[kind])
            if size < len(sizes) and sizes[size] == nodes:
                menu.hull[size], size = nodes, size + 1
            nodes += 1
        last = kind
    return size


@inline_kernel
def _extend(menu: Menu, parent: int, node: int, kind: int, success: float, price: float) -> None:
    miss = menu.miss[parent] * (1 - success)
    menu.price[node] = menu.price[parent] + price
    menu.miss[node] = miss if miss > _NEGLIGIBLE_MISS else 0.0
    menu.parent[node], menu.kind[node] = parent, kind


@inner_kernel
def _merge(
    menu: Menu, size: int, nodes: int, kind: int, success: float, price: float
) -> tuple[int, int]:
    """The hull of the sets so far, each with and without one more channel."""
    for position in range(size):
        menu.previous[position] = menu.hull[position]
        _extend(menu, menu.hull[position], nodes + position, kind, success, price)
    kept, old, new = 1, 1, 0
    while old < size or new < size:
        if new == size or (
            old < size and menu.price[menu.previous[old]] <= menu.price[nodes + new]
        ):
            node, old = menu.previous[old], old + 1
        else:
            node, new = nodes + new, new + 1
        if menu.miss[node] < menu.miss[menu.hull[kept - 1]]:
            while kept > 1 and _is_above(menu, menu.hull[kept - 2], menu.hull[kept - 1], node):
                kept -= 1
            menu.hull[kept] = node
            kept += 1
    free = nodes
    for position in range(kept):
        if menu.hull[position] >= nodes:
            _extend(menu, menu.parent[menu.hull[position]], free, kind, success, price)
            menu.hull[position] = free
            free += 1
    return kept, free


@inline_kernel
def _is_above(menu: Menu, left: int, middle: int, right: int) -> bool:
    first = (menu.miss[left] - menu.miss[middle]) * (menu.price[right] - menu.price[middle])
    second = (menu.miss[middle] - menu.miss[right]) * (menu.price[middle] - menu.price[left])
    return bool(first <= second)
