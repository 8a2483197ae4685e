"""What both kinds of table need in C: ages, the guard, automata and energy caps."""

from freshslot.limits import MAX_EMISSIONS, MAX_ENERGY_WINDOW
from freshslot.links import change_detection as cusum
from freshslot.offline.export.c_layout import (
    INDEX,
    UINT8,
    UINT16,
    UINT32,
    Array,
    Field,
    Integer,
    Layout,
    source_type,
)
from freshslot.random_words import WORDS, make_key
from freshslot.scenario.energy_caps import cap_units
from freshslot.scenario.model import Scenario
from freshslot.table.automata import MOST_NODES, Automata
from freshslot.table.model import Table


def common_layout(table: Table) -> Layout:
    return _ages_layout(table) + _automata_layout(table.automata) + _caps_layout(table.scenario)


def _ages_layout(table: Table) -> Layout:
    scenario = table.scenario
    sources, success = len(scenario.sources), cusum.planned_success(scenario, table.automata)
    key_high, key_low = divmod(make_key(0, "scheduler"), WORDS)
    constants = {
        "SOURCES": sources,
        "CHANNELS": scenario.channels,
        "ALIKE": int(scenario.channels_alike),
        "KEY_LOW": key_low,
        "KEY_HIGH": key_high,
        "ARRIVAL_EVIDENCE": cusum.ARRIVAL_EVIDENCE,
        "FAILED_DOUBT": cusum.FAILED,
        "RECOVERED_DOUBT": cusum.RECOVERED,
    }
    arrays = [
        Array("success", UINT32, success),
        Array("loss_evidence", UINT16, cusum.loss_evidence(success)),
    ]
    fields = [
        Field("age", UINT32, sources, "In slots, from 1. It stops at UINT32_MAX."),
        Field("stand_in", UINT32, sources),
        Field("word", UINT32),
        Field("doubt", UINT16, sources),
        Field("owner", source_type(sources), scenario.channels),
    ]
    return Layout(constants, arrays, fields)


def _automata_layout(automata: Automata | None) -> Layout:
    if automata is None:
        return Layout({"COUNTS": 0}, [], [])
    first_node = automata.first_node[:-1]
    return Layout(
        {"COUNTS": automata.next_node.shape[1], "MOST_NODES": MOST_NODES},
        [Array("first_node", INDEX, first_node), Array("next_node", UINT8, automata.next_node)],
        [Field(name, UINT8, len(first_node)) for name in ("node", "shown_node", "heard")],
    )


def _caps_layout(scenario: Scenario) -> Layout:
    if not scenario.capped:
        return Layout({"CAP_RECORDS": 0}, [], [])
    units, sources = cap_units(scenario), len(scenario.sources)
    # Retries in its last slot can take a source past its cap.
    most = int(units.cap.max() + MAX_EMISSIONS * units.channel_cost.sum())
    amount = UINT32 if most < 2**32 else Integer(64)
    constants = {
        "CAP_RECORDS": units.records,
        "LEAST_CAP_COST": int(units.channel_cost.min()),
        "LONGEST_WINDOW": MAX_ENERGY_WINDOW,
    }
    arrays = [
        Array("cap_cost", amount, units.channel_cost),
        Array("cap_units", amount, units.cap),
        Array("cap_window", UINT32, units.window),
        Array("cap_group", amount, units.group),
    ]
    fields = [
        Field("clock", UINT32),
        Field("expiry", UINT32, sources * units.records),
        Field("record_units", amount, sources * units.records),
        Field("spent", amount, sources),
        Field("records", UINT8, sources),
    ]
    return Layout(constants, arrays, fields)
