"""Adds to a verdict how much each source's radio was on, and how long its battery would last."""

from dataclasses import replace

from freshslot.radios.battery import BatteryModel
from freshslot.scenario.model import Scenario
from freshslot.scenario.radio_settings import EMULATED
from freshslot.testbed.air.bench import AirBench
from freshslot.testbed.live.verdict import Verdict


def with_radio_figures(
    verdict: Verdict, scenario: Scenario, radio: str | None, air: AirBench | None
) -> Verdict:
    """Over the air they are measured. Otherwise the days are planned from the energy spent."""
    run = verdict.run
    if air is None:
        model = BatteryModel(scenario, None if radio == EMULATED else radio)
        days = model.planned_days([source.energy for source in run.sources])
    else:
        model = BatteryModel(scenario, air.plan.radios.kind, air.plan.slot)
        nodes = air.figures(run.slots)
        days = list(map(model.days, scenario.sources, (node.use for node in nodes)))
        verdict = replace(
            verdict,
            awake_shares=tuple(node.awake_share for node in nodes),
            sending_shares=tuple(node.sending_share for node in nodes),
        )
    if model.note is None:
        return verdict
    return replace(verdict, battery_days=tuple(days), battery_note=model.note)
