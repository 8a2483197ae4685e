import hashlib
import struct
import zlib
from dataclasses import replace
from pathlib import Path

import msgpack
import numpy as np
import pytest

from freshslot.errors import InputError
from freshslot.runtime.simulator.run import simulate
from freshslot.table.file import decode_table, encode_table, load_table, save_table
from freshslot.table.fleet import FleetTable
from freshslot.table.joint import JointTable
from tests.support import EXPECTED, case

SAMPLES = Path(__file__).parent
JOINT, FLEET = SAMPLES / "joint-v1.fst", SAMPLES / "fleet-v1.fst"


def body_of(content):
    return msgpack.unpackb(zlib.decompress(content[10:-32]))


def signed(body, version=1):
    content = struct.pack("<8sH", b"FRESHTBL", version) + zlib.compress(msgpack.packb(body))
    return content + hashlib.sha256(content).digest()


@pytest.mark.parametrize(
    ("path", "name", "kind"), [(JOINT, "pair", JointTable), (FLEET, "fleet-20", FleetTable)]
)
def test_version_1_opens_whole_and_keeps_its_promise(path, name, kind):
    table = load_table(path)
    assert isinstance(table, kind)
    assert table.scenario.sources == case(name).sources
    assert body_of(encode_table(table)) == body_of(path.read_bytes())
    run = simulate(case(name), table, 100_000)
    assert run.objective == pytest.approx(table.promise.objective, rel=0.01)


@pytest.mark.parametrize(
    ("kind", "totals"), [("joint", [277679]), ("fleet", [238964, 6778863, 429124])]
)
def test_version_2_opens_whole_and_makes_the_same_decisions(kind, totals):
    path = SAMPLES / f"{kind}-v2.fst"
    table = load_table(path)
    assert table.automata is not None
    assert table.scenario.capped
    assert body_of(encode_table(table)) == body_of(path.read_bytes())
    run = simulate(table.scenario, table, 100_000, seed=1)
    assert [round(source.age * run.slots) for source in run.sources] == totals
    assert run.capped_objective == pytest.approx(table.promise.objective, rel=0.02)


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [
        ("knot_ages", 0, 2),
        ("knot_ages", 2, 1),
        ("most_channels", 0, 0),
        ("back_off", 1, -1),
        ("first_value", 3, 5),
    ],
)
def test_a_version_2_fleet_table_with_unsound_arrays_is_refused(name, place, value):
    table = load_table(SAMPLES / "fleet-v2.fst")
    getattr(table, name)[place] = value
    with pytest.raises(InputError, match=name):
        decode_table(encode_table(table))


def test_a_reserve_is_stored_and_checked():
    table = replace(load_table(SAMPLES / "fleet-v2.fst"), reserve=np.array([5, 0, 7]))
    assert decode_table(encode_table(table)).reserves().tolist() == [5, 0, 7]
    table.reserve[1] = -1
    with pytest.raises(InputError, match="reserve"):
        decode_table(encode_table(table))


def test_the_joint_sample_promises_the_known_optimum():
    promised = load_table(JOINT).promise.objective
    assert promised == pytest.approx(EXPECTED["cases"]["pair"]["objective"], rel=1e-5)


def test_saving_gives_the_same_bytes_each_time(tmp_path):
    save_table(load_table(JOINT), tmp_path / "one.fst")
    save_table(load_table(tmp_path / "one.fst"), tmp_path / "two.fst")
    assert (tmp_path / "one.fst").read_bytes() == (tmp_path / "two.fst").read_bytes()


def test_every_truncation_and_every_altered_byte_is_refused():
    content = JOINT.read_bytes()
    for position in range(len(content)):
        altered = content[:position] + bytes([content[position] ^ 1]) + content[position + 1 :]
        for damaged in (content[:position], altered):
            with pytest.raises(InputError, match=r"truncated or altered|not a freshslot table"):
                decode_table(damaged)


def test_a_newer_format_asks_for_an_upgrade():
    with pytest.raises(InputError, match=r"format 3 .* upgrade"):
        decode_table(signed(body_of(JOINT.read_bytes()), version=3))


@pytest.mark.parametrize(
    ("path", "field", "value"),
    [
        (JOINT, "choice", 10_000),
        (JOINT, "choice", -1),
        (JOINT, "owners", 2),
        (JOINT, "mixes", 2**33),
        (FLEET, "first_value", 10**6),
        (FLEET, "success", -1),
        (FLEET, "queues", -1),
    ],
)
def test_a_signed_table_with_impossible_entries_is_refused(path, field, value):
    table = load_table(path)
    broken = replace(table, **{field: np.full_like(getattr(table, field), value)})
    with pytest.raises(InputError, match="malformed"):
        decode_table(encode_table(broken))


@pytest.mark.parametrize("body", [[], {}, {"kind": "other", "arrays": {}}, {"arrays": {"a": 1}}])
def test_a_signed_body_of_another_shape_is_refused(body):
    with pytest.raises(InputError, match="malformed"):
        decode_table(signed(body))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.fst: cannot read"):
        load_table(tmp_path / "absent.fst")
