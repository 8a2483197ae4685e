"""A sender with no radio: the scenario's emulated links decide what arrives."""

from collections.abc import Mapping, Sequence

import numpy as np

from freshslot.agents.roles import Delivery, Grant, Report
from freshslot.errors import InputError
from freshslot.jit import specialized
from freshslot.links.emulation import Links, compiled_transmit
from freshslot.outcomes import DELIVERED
from freshslot.scenario.model import Scenario
from freshslot.scenario.name_hint import name_hint
from freshslot.table.entries import NOBODY


class EmulatedSender:
    """Hosts the sources in `names`, or all. Raises InputError."""

    def __init__(self, scenario: Scenario, names: Sequence[str] = (), seed: int = 0) -> None:
        _check_names(scenario, names)
        self.names = list(dict.fromkeys(names)) or scenario.names
        self._links = Links(_only_links_of(scenario, set(self.names)), seed).arrays
        self._owners = np.full(scenario.channels, NOBODY, dtype=np.int64)
        self._fates = np.zeros(scenario.channels, dtype=np.int64)
        self._draw = specialized(compiled_transmit, self._links, 0, self._owners, self._fates)
        # For a few entries at a time, these are quicker than the arrays.
        self._owner_view, self._fate_view = self._owners.data, self._fates.data

    def check_slot(self, seconds: float | None) -> None:
        """An emulated link takes no time."""

    def transmit(self, grant: Grant, samples: Mapping[int, bytes]) -> Report:
        # Earlier owners stay on the other channels. No outcome depends on them.
        owners, channels = self._owner_view, grant.channels
        for place, source in enumerate(grant.sources):
            owners[channels[place]] = source
        self._draw(self._links, grant.slot, self._owners, self._fates)
        outcomes = bytes(map(self._fate_view.__getitem__, channels))
        if not samples:
            return Report(outcomes)
        fates = zip(grant.sources, outcomes, strict=True)
        arrived = {source for source, outcome in fates if outcome == DELIVERED}
        return Report(outcomes, None, [Delivery(s, grant.slot, samples[s]) for s in arrived])


def _check_names(scenario: Scenario, names: Sequence[str]) -> None:
    for name in sorted(set(names) - set(scenario.names)):
        fix = name_hint(name, scenario.names)
        raise InputError(f"{scenario.label}: no source is named {name!r}; {fix}")


def _only_links_of(scenario: Scenario, names: set[str]) -> Scenario:
    """Others' sources, which may be on real radios, need no `success`."""
    sources = tuple(
        source.model_copy(update={"success": 0.0})
        if source.link_success() is None and source.name not in names
        else source
        for source in scenario.sources
    )
    return scenario.model_copy(update={"sources": sources})
