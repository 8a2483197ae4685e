"""Drives a cell on emulated links, as the daemon does."""

import numpy as np

from freshslot.links.emulation import Links


def drive(cell, slots, seed=0):
    """Returns each slot's owners."""
    links, history = Links(cell.scenario, seed), []
    for _ in range(slots):
        history.append(cell.decide().copy())
        cell.settle(links.outcomes(cell.slot, history[-1]))
    return np.array(history)


def with_source(scenario, index, **changes):
    sources = list(scenario.sources)
    sources[index] = sources[index].model_copy(update=changes)
    return scenario.model_copy(update={"sources": tuple(sources)})
