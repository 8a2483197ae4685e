"""Uses of the released files, each of which gives exact values."""

import json
from functools import partial
from pathlib import Path

import freshslot
from tests.release.driving import GRANT, call, daemon, finish, scrape, serve_cell


def _printed(line):
    return json.loads(call(f"{line} --json"))


def _scenario(name):
    return freshslot.load_scenario(name).model_dump(mode="json")


def _exported(name):
    freshslot.export_json(freshslot.load_table(name), "exported.json")
    return json.loads(Path("exported.json").read_text())


def _simulated(scenario, table):
    run = freshslot.simulate(freshslot.load_scenario(scenario), table, slots=6000, seed=1)
    figures = ("age", "violation_rate", "energy")
    return {each.name: {name: getattr(each, name) for name in figures} for each in run.sources}


def _resumed(policy, checkpoint):
    line = f"cell.toml --policy {policy} --checkpoint {checkpoint} --slots 60"
    with daemon(line) as (process, endpoints):
        restored = {
            " ".join([sample.name, *sample.labels.values()]): sample.value
            for family in scrape(endpoints)
            for sample in family.samples
            if "source" in sample.labels or sample.name == "freshslot_slots_total"
        }
        messages = serve_cell(endpoints)
        summary = json.loads(finish(process)[0])
    # The grants follow from the scheduler's restored state, which the totals alone do not show.
    grants = [f"{each[1]}: {each[4]} to {each[5]}" for each in messages if each[0] == GRANT]
    after = {key: summary[key] for key in ("slots", "missed_slots", "sources")}
    return {"restored": restored, "grants": grants, "after": after}


def _resumed_by_a_revised_scheduler():
    """A release may improve `adaptive`, so what it decides next is its own."""
    resumed = _resumed("adaptive", "adaptive.ckpt")
    del resumed["grants"], resumed["after"]["sources"]
    return resumed


USES = {
    "scenario with every key": partial(_scenario, "every-key.toml"),
    "scenario with a trace": partial(_scenario, "traced.toml"),
    "joint table inspected": partial(_printed, "inspect joint.fst"),
    "fleet table inspected": partial(_printed, "inspect fleet.fst"),
    "joint table exported": partial(_exported, "joint.fst"),
    "fleet table exported": partial(_exported, "fleet.fst"),
    "joint table simulated": partial(_simulated, "cell.toml", "joint.fst"),
    "joint table on a failing link": partial(_simulated, "cell-failing.toml", "joint.fst"),
    "fleet table simulated": partial(_simulated, "fleet.toml", "fleet.fst"),
    "fleet table on failing links": partial(_simulated, "fleet-failing.toml", "fleet.fst"),
    "checkpoint resumed": _resumed_by_a_revised_scheduler,
    "checkpoint of a table resumed": partial(_resumed, "joint.fst", "table.ckpt"),
    "log of a joint table replayed": partial(_printed, "replay table.log"),
    "log of a fleet table replayed": partial(_printed, "replay fleet.log"),
    "log of adaptive replayed": partial(_printed, "replay adaptive.log"),
}
