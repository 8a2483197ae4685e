"""What `export_c` writes, keeps and refuses."""

from dataclasses import replace

import pytest

from freshslot.errors import InputError
from freshslot.offline.export.c_sources import export_c
from freshslot.table import fixed_point as fixed
from freshslot.table.file import save_table, table_digest
from tests.offline.export.tables import table
from tests.support import freshslot, freshslot_json


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_command_gives_the_same_bytes_and_leaves_other_files(tmp_path):
    pair, folder = table("pair"), tmp_path / "firmware"
    written = export_c(pair, tmp_path / "new" / "folder")
    export_c(table("fleet-20"), folder)
    (folder / "main.c").write_text("mine")
    save_table(pair, tmp_path / "pair.fst")
    result = freshslot_json("export", "pair.fst", "--format", "c", "-o", "firmware", cwd=tmp_path)
    assert contents(folder) == contents(written.header.parent) | {"main.c": b"mine"}
    assert result == {
        "format": "c",
        "digest": table_digest(pair),
        "files": ["firmware/freshslot.h", "firmware/freshslot.c"],
        "table_bytes": written.table_bytes,
        "state_bytes": written.state_bytes,
        "too_large_for_avr": False,
    }


def test_the_command_says_when_no_avr_will_do(tmp_path):
    fleet = table("fleet-1000")
    figures = tuple(replace(table("pair").promise.sources[0], name=n) for n in fleet.scenario.names)
    save_table(replace(fleet, promise=replace(fleet.promise, sources=figures)), tmp_path / "t.fst")
    done = freshslot("export", "t.fst", "--format", "c", "-o", ".", "--prefix", "big", cwd=tmp_path)
    assert done.returncode == 0
    assert "wrote big.h and big.c" in done.stderr
    assert "no AVR can hold them" in done.stderr


@pytest.mark.parametrize("prefix", ["", "2g", "a-b", "../up", "_a", "é", "a\n", "a" * 33, "Time"])
def test_a_bad_prefix_writes_nothing(prefix, tmp_path):
    with pytest.raises(InputError, match="prefix"):
        export_c(table("pair"), tmp_path / "out", prefix)
    assert contents(tmp_path) == {}


@pytest.mark.parametrize("name", ["main.c", "main.h"])
def test_a_users_own_file_is_never_replaced(name, tmp_path):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name}: this is not an earlier export"):
        export_c(table("pair"), tmp_path, "main")
    assert contents(tmp_path) == {name: b"mine"}


def test_an_export_with_a_licence_on_top_is_replaced(tmp_path):
    header = export_c(table("pair"), tmp_path).header
    before = contents(tmp_path)
    header.write_bytes(b"\xef\xbb\xbf/* Licence */\r\n" + header.read_bytes())
    export_c(table("pair"), tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("folder", ["file", "file/below"])
def test_a_file_is_no_folder(folder, tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="choose another folder"):
        export_c(table("pair"), tmp_path / folder)
    assert contents(tmp_path) == {"file": b"mine"}


@pytest.mark.parametrize(
    ("queue", "column", "value"),
    [
        (0, fixed.CEILING, 2**46),
        (20, fixed.START, 2**45),
        (0, fixed.START, -1),
        (0, fixed.STEP, 2**50),
    ],
)
def test_a_table_that_could_overflow_is_refused(queue, column, value, tmp_path):
    queues = table("fleet-20").queues.copy()
    queues[queue, column] = value
    with pytest.raises(InputError, match="overflow"):
        export_c(replace(table("fleet-20"), queues=queues), tmp_path)
