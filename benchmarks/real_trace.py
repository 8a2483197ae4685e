"""Promised and replayed figures on a real trace, for tables with and without its bursts.

python -m benchmarks.real_trace TRACE [PICTURE]
"""

import sys
import tomllib

from freshslot import backtest, fit_trace, parse_scenario, scenario_text, simulate, solve_scenario
from freshslot.formatting import number, percent
from freshslot.links.traces.replay import trace_schedules
from freshslot.scenario.forms import with_independent_losses
from freshslot.testbed.plots.drawing import picture

DEADLINE, BUDGET = 8, 0.4
PASSES = 100
AGES = range(1, 17)


def with_keys(scenario, **keys):
    return scenario.model_copy(update={"sources": (scenario.sources[0].model_copy(update=keys),)})


def fitted_scenario(trace):
    """The scenario that `fit` writes, with limits, and the number of slots to replay."""
    keys = tomllib.loads(scenario_text(fit_trace(trace)))
    scenario = with_keys(parse_scenario(keys), deadline=DEADLINE, energy_budget=BUDGET)
    return scenario, PASSES * trace_schedules(scenario)[scenario.names[0]].period


def age_tail(scenario, table, slots):
    """The percentage of slots in which the age is above each of AGES."""
    runs = (simulate(with_keys(scenario, deadline=age), table, slots) for age in AGES)
    return [100 * run.sources[0].violation_rate or float("nan") for run in runs]


def draw(path, scenario, tables, slots):
    with picture(path, 9, 3.8) as figure:
        panels = figure.subplots(1, 2, sharey=True)
        for axes, (title, table) in zip(panels, tables.items(), strict=True):
            model = table.scenario.model_copy(update={"trace": None})
            axes.semilogy(AGES, age_tail(model, table, slots), "--", label="promised")
            axes.semilogy(AGES, age_tail(scenario, table, slots), "o-", label="on the real link")
            axes.axvline(DEADLINE, color="grey", linewidth=0.8)
            axes.set(title=title, xlabel="age in slots", ylim=(0.003, 100), xticks=AGES[1::2])
            axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}%")
            axes.legend(frameon=False)
        panels[0].set_ylabel("slots in which the age is higher")


def row(name, promised, measured):
    figures = [name]
    for each in (promised, measured):
        shown = each and (number(each.age), percent(each.violation_rate, 3), number(each.energy, 3))
        figures += shown or ["-"] * 3
    print("|", " | ".join(figures), "|")


def main(trace, picture_path=None):
    scenario, slots = fitted_scenario(trace)
    tables = {
        "Table for independent losses": solve_scenario(with_independent_losses(scenario)),
        "Table for the fitted link": solve_scenario(scenario),
    }
    for name, table in tables.items():
        row(name, table.promise.sources[0], simulate(scenario, table, slots).sources[0])
    row("`adaptive`", None, simulate(scenario, "adaptive", slots).sources[0])
    print(backtest(scenario))
    if picture_path:
        draw(picture_path, scenario, tables, slots)


if __name__ == "__main__":
    main(*sys.argv[1:])
