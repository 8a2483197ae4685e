"""A scenario in the other forms that several parts need."""

from pathlib import Path
from typing import Any

from freshslot.arguments import as_tuple
from freshslot.scenario.model import Scenario, TraceReplay


def as_document(scenario: Scenario) -> dict[str, Any]:
    """The keys of its file. The slot gets its unit, which a file must give."""
    document = scenario.model_dump(mode="json", exclude_defaults=True)
    if scenario.slot is not None:
        document["slot"] = f"{scenario.slot!r}s"
    return document


def portable_document(scenario: Scenario) -> dict[str, Any]:
    """For a process that has another working folder, or keeps the file elsewhere."""
    document = as_document(scenario)
    if scenario.trace is not None:
        files = [str(path.absolute()) for path in trace_paths(scenario, scenario.trace)]
        document["trace"]["file"] = files if len(files) > 1 else files[0]
    return document


def trace_paths(scenario: Scenario, trace: TraceReplay) -> list[Path]:
    # A path written on Windows must work on a gateway too.
    return [Path(scenario.label).parent / name.replace("\\", "/") for name in as_tuple(trace.file)]


def as_planned(scenario: Scenario) -> Scenario:
    """Without changes or a trace: the links that a table is solved for."""
    sources = tuple(source.model_copy(update={"changes": ()}) for source in scenario.sources)
    return scenario.model_copy(update={"sources": sources, "trace": None})


def with_independent_losses(scenario: Scenario) -> Scenario:
    """As planned, and with each link's losses independent at the same mean."""
    steady = {"burst_length": None, "link_states": None, "good_success": 1.0, "bad_success": 0.0}
    sources = tuple(
        source.model_copy(update=steady | {"success": source.link_success()})
        for source in scenario.sources
    )
    return as_planned(scenario.model_copy(update={"sources": sources}))
