"""Checks that a table is whole, and that it fits a scenario."""

from freshslot.errors import InputError
from freshslot.scenario.model import Scenario
from freshslot.table.model import Table


def check_table(table: Table) -> None:
    """Raises ValueError if the table's parts do not agree with each other."""
    if [source.name for source in table.promise.sources] != table.scenario.names:
        raise ValueError("its promise is for other sources")
    if table.automata is not None:
        table.automata.check(table.scenario)
    table.check()


def check_table_fits(table: Table, scenario: Scenario, label: str = "the table") -> None:
    """Raises InputError if the table was solved for other sources or channels."""
    solved = table.scenario
    if solved.channels != scenario.channels:
        difference = f"channels = {solved.channels}, not {scenario.channels}"
    elif len(solved.sources) != len(scenario.sources):
        difference = f"{len(solved.sources)} sources, not {len(scenario.sources)}"
    elif solved.names != scenario.names:
        pairs = zip(solved.names, scenario.names, strict=True)
        theirs, ours = next(pair for pair in pairs if pair[0] != pair[1])
        difference = f"sources with {theirs!r} in the place of {ours!r}"
    else:
        return
    raise InputError(
        f"{scenario.label}: {label} was solved for {difference}; solve this scenario for a new one"
    )
