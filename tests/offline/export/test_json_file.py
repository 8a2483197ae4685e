import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from freshslot.figures import LimitFigures, Promise, SourceFigures
from freshslot.offline.export.json_file import export_json
from freshslot.scenario.model import Scenario, Source
from freshslot.table.file import load_table, save_table, table_digest
from freshslot.table.fleet import FleetTable
from freshslot.table.joint import JointTable
from tests.offline.export.tables import table
from tests.support import ROOT, freshslot

SCENARIO = Scenario(
    channels=2,
    sources=(
        Source(name='Kühlraum "1"', success=0.5, energy_budget=0.75),
        Source(name="b", success=0.25, deadline=2),
    ),
)
PROMISE = Promise(
    "approximate",
    "joint",
    6.5,
    6.0,
    (SourceFigures('Kühlraum "1"', 2.5, None, 0.75), SourceFigures("b", 4.0, 0.5, 1.0)),
    (LimitFigures("energy_budget", 'Kühlraum "1"', 0.75, 0.75, 1.5),),
)
JOINT = JointTable(
    SCENARIO,
    PROMISE,
    max_age=(2, 3),
    owners=np.array([[-1, -1], [0, 1], [1, 1]]),
    choice=np.array([0, 2, 2, 1, 1, 2]),
    mixes=np.array([[1, 0, 2**30], [1, 1, 2**31], [4, 2, 0]]),
)
FLEET = FleetTable(
    SCENARIO,
    replace(PROMISE, method="fleet", objective=math.inf, estimated_slots=1000),
    first_value=np.array([0, 2, 3]),
    values=np.array([10, 20, 30]),
    urgency=np.array([[0, 0, 5]]),
    slope=np.array([10, 30]),
    success=np.array([[32768], [16384]]),
    energy=np.array([65536, 65536]),
    channel_prices=np.array([4, 4]),
    energy_unit=np.array([7, 8]),
    usage=np.zeros((0, 3), dtype=np.int64),
    queues=np.arange(20).reshape(4, 5),
)


def exported(table, folder):
    export_json(table, folder / "table.json")
    return json.loads((folder / "table.json").read_text(), parse_constant=pytest.fail)


@pytest.mark.parametrize(("name", "table"), [("joint", JOINT), ("fleet", FLEET)])
def test_version_1_is_kept(name, table, tmp_path):
    sample = json.loads(Path(__file__).with_name(f"{name}-v1.json").read_text())
    # The checksum is of compressed bytes, which differ between builds of zlib.
    assert exported(table, tmp_path) == sample | {"digest": table_digest(table)}


@pytest.mark.parametrize("name", ["joint", "fleet"])
def test_version_2_is_kept(name, tmp_path):
    sample = json.loads(Path(__file__).with_name(f"{name}-v2.json").read_text())
    stored = load_table(ROOT / "tests" / "table" / f"{name}-v2.fst")
    assert exported(stored, tmp_path) == sample | {"digest": table_digest(stored)}


@pytest.mark.parametrize("name", ["pair", "joint-unlike"])
def test_a_reader_of_the_policy_gets_the_promised_figures(name, tmp_path):
    document, scenario = exported(table(name), tmp_path), table(name).scenario
    caps, policy = document["max_age"], document["policy"]
    assert len(policy) == math.prod(caps)
    assert {sum(share for _, share in pairs) for pairs in policy} == {1}
    owned = np.array(document["owners"])[:, None, :] == np.arange(2)[:, None]
    assert owned.sum(axis=2).tolist() == document["actions"]
    success = np.array([scenario.success_by_channel(source) for source in scenario.sources])
    miss = np.where(owned, 1 - success, 1).prod(axis=2)
    moves, odds = np.zeros((len(policy), *caps)), np.zeros((len(policy), len(owned)))
    for state, ages in enumerate(np.ndindex(*caps)):
        older = np.minimum(np.add(ages, 1), np.subtract(caps, 1))
        for action, share in policy[state]:
            odds[state, action] += share
            for lost in np.ndindex(2, 2):
                chance = np.where(lost, miss[action], 1 - miss[action]).prod()
                moves[state, *(older * lost)] += share * chance
    shares, moves = np.full(len(policy), 1 / len(policy)), moves.reshape(len(policy), -1)
    for _ in range(500):
        shares = (shares + shares @ moves) / 2
    energy = shares @ odds @ (owned @ np.array(scenario.energy_by_channel()))
    assert energy == pytest.approx(
        [each["energy"] for each in document["promise"]["sources"]], 1e-4
    )


def test_the_command_writes_to_a_pipe_what_it_writes_to_a_file(tmp_path):
    save_table(JOINT, tmp_path / "t.fst")
    export_json(JOINT, tmp_path / "t.json")
    done = freshslot("export", "t.fst", "--format", "json", "-o", "/dev/stdout", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (0, (tmp_path / "t.json").read_text())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "t.fst"], "this is the input"),
        (["-o", "."], "name a file"),
        (["-o", "t.json", "--prefix", "a"], "belongs to --format c"),
    ],
)
def test_a_slip_gets_one_line_and_loses_nothing(arguments, message, tmp_path):
    save_table(JOINT, tmp_path / "t.fst")
    before = (tmp_path / "t.fst").read_bytes()
    done = freshslot("export", "t.fst", "--format", "json", *arguments, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]
