"""`freshslot firmware`, and the builds of what it writes."""

import json
import shutil
import stat
import subprocess

import pytest
from click.testing import CliRunner

from freshslot.agents.air.keys import make_air_keys
from freshslot.agents.node_project import write_firmware
from freshslot.cli import cli
from freshslot.errors import InputError
from tests.agents.firmware.simulated_nodes import FLASH_LIMIT, build_image, memory_of
from tests.support import CASES, require_tools

ARDUINO = "/usr/share/arduino/hardware"


@pytest.fixture
def garden(tmp_path):
    return shutil.copy(CASES / "garden.toml", tmp_path / "garden.toml")


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.*")}


def test_the_command_lists_its_files_and_keeps_the_keys_private(garden, tmp_path):
    options = ["firmware", str(garden), "--source=soil", f"--output={tmp_path / 'soil'}"]
    listed = json.loads(CliRunner().invoke(cli, [*options, "--json"]).stdout)["files"]
    assert set(listed) == {str(path) for path in (tmp_path / "soil").rglob("*") if path.is_file()}
    assert stat.S_IMODE((tmp_path / "soil/node/settings.h").stat().st_mode) == 0o600
    assert "node/settings.h" in (tmp_path / "soil/.gitignore").read_text()
    assert "for soil; kept read_sensor" in CliRunner().invoke(cli, options).stdout


def test_a_nodes_own_key_gives_the_same_project_as_the_secret(garden, tmp_path):
    secret, _ = make_air_keys(tmp_path / "garden", ("soil",))
    write_firmware(garden, "soil", tmp_path / "first", air_key=secret)
    secret.unlink()
    write_firmware(garden, "soil", tmp_path / "second")
    assert contents(tmp_path / "first") == contents(tmp_path / "second")
    assert not secret.exists()


@pytest.mark.parametrize("name", ["sensor.c", "sensor.cpp"])
def test_a_second_run_keeps_the_users_sensor(garden, tmp_path, name):
    write_firmware(garden, "soil", tmp_path / "soil")
    node = tmp_path / "soil" / "node"
    (node / "sensor.c").rename(node / name).write_text("mine")
    write_firmware(garden, "soil", tmp_path / "soil", clock="watchdog")
    assert [path.read_text() for path in node.glob("sensor.*")] == ["mine"]
    assert "watchdog_clock" in (node / "settings.h").read_text()


def test_another_projects_files_are_left_alone(garden, tmp_path):
    (tmp_path / "Makefile").write_text("mine")
    with pytest.raises(InputError, match="Makefile: it exists, and is not ours"):
        write_firmware(garden, "soil", tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["Makefile", "garden.toml"]


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        ('"soil"', '"sand"', {}, "no source is called 'soil'; its sources are sand, "),
        ('"nrf24"', '"xbee"', {}, "run `freshslot node`"),
        ('"nrf24"', '"nrf24"\nsample_bytes = 25', {}, "sample_bytes"),
        ('"2s"', '"20ms"', {}, "too short"),
        ("", "", {"clock": "sundial"}, "use crystal or watchdog"),
        ("", "", {"folder": "garden.toml/soil"}, "cannot make the folder"),
        ("", "", {"air_key": "garden.toml"}, "holds no cell_key"),
    ],
)
def test_bad_input_is_named(garden, tmp_path, monkeypatch, old, new, options, message):
    monkeypatch.chdir(tmp_path)
    garden.write_text(garden.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        write_firmware(garden, "soil", **{"folder": "soil"} | options)
    assert not (tmp_path / "soil").exists()


@pytest.mark.slow
def test_an_image_has_no_heap_and_no_floating_point_whatever_its_name(garden, tmp_path):
    name = "*/ #error ??/ @clock é"
    garden.write_text(garden.read_text().replace("soil", name), encoding="utf-8")
    image = build_image(garden, name, tmp_path / "a folder", "crystal", None)
    symbols = subprocess.check_output(["avr-nm", image], text=True)
    assert "freshslot_node_tick" in symbols
    assert [word for word in ("malloc", "sf3", "__fp_") if word in symbols] == []


@pytest.mark.slow
def test_arduino_builds_the_sketch_with_a_sensor_that_uses_its_functions(garden, tmp_path):
    require_tools("arduino-builder", ARDUINO)
    write_firmware(garden, "soil", tmp_path, clock="watchdog")
    sensor = (tmp_path / "node/sensor.c").rename(tmp_path / "node/sensor.cpp")
    sensor.write_text(
        '#include <Arduino.h>\n#include "node.h"\n'
        "int read_sensor(uint8_t *sample, uint8_t) { *sample = analogRead(A0) / 4; return 1; }\n"
    )
    (tmp_path / "out").mkdir()
    options = [
        *(f"-hardware={each}" for each in (ARDUINO, "/usr/share/arduino-builder")),
        "-tools=/usr/bin",
        "-fqbn=arduino:avr:pro:cpu=8MHzatmega328",
        # Debian's core uses this macro, which its compiler lacks.
        "-prefs=compiler.cpp.extra_flags=-DDECIMAL_DIG=9",
        f"-libraries={tmp_path / 'lib'}",
        f"-build-path={tmp_path / 'out'}",
    ]
    subprocess.run(["arduino-builder", *options, tmp_path / "node/node.ino"], check=True)
    assert 6000 < memory_of(tmp_path / "out/node.ino.elf").flash <= FLASH_LIMIT
