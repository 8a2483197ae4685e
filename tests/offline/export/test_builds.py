"""What the compilers make of exported C."""

import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from freshslot.offline.export.c_sources import export_c
from freshslot.outcomes import DELIVERED, LOST
from freshslot.runtime.cell import Cell
from tests.offline.export.tables import table
from tests.offline.export.targets import HERE, STRICT_C, WARNINGS, Avr, CortexM0, Host, call
from tests.support import ROOT, require_tools

TARGETS = {"host": Host(), "cortex-m0": CortexM0(), "avr": Avr()}
# Neither microcontroller divides or has floating point, so those would show as further routines.
INTEGER_ROUTINES = re.compile(
    r"__(aeabi_(lmul|llsl|llsr|lasr)|(u?s?mul[a-z]*[sd]i3|(add|sub|cmp|neg|ashl|ashr|lshr)di[23])(_s8)?)"
)


def installed(name):
    require_tools(*TARGETS[name].tools)
    return TARGETS[name]


def renamed(table, names):
    pairs = zip(table.scenario.sources, names, strict=True)
    sources = tuple(source.model_copy(update={"name": name}) for source, name in pairs)
    return replace(table, scenario=table.scenario.model_copy(update={"sources": sources}))


@pytest.mark.parametrize(
    "name", ["three-large", "joint-unlike", "joint-lone", "fleet-20", "fleet-mixed", "fleet-lone"]
)
@pytest.mark.parametrize("target", TARGETS)
def test_no_warning_division_floating_point_heap_or_static_ram(target, name, tmp_path):
    target = installed(target)
    export_c(table(name), tmp_path, "cell")
    built = target.compile(tmp_path)
    needed = [line.split()[0] for line in target.symbols(built, "--undefined-only")]
    assert [symbol for symbol in needed if not INTEGER_ROUTINES.fullmatch(symbol)] == []
    exported = target.symbols(built, "--extern-only", "--defined-only")
    assert {line.partition("_")[0] for line in exported} == {"cell"}
    # On AVR, constants outside flash are copied to RAM, and would need __do_copy_data above.
    assert target.sizes(built)[1] == 0


@pytest.mark.parametrize("target", ["cortex-m0", "avr"])
def test_three_large_fits_in_10_kb_with_its_code(target, tmp_path):
    target = installed(target)
    written = export_c(table("three-large"), tmp_path, "cell")
    flash, _ = target.sizes(target.library(tmp_path))
    assert written.table_bytes < flash <= 10_000


@pytest.mark.parametrize("name", ["three-large", "fleet-mixed"])
def test_the_reported_sizes_are_the_compilers(name, tmp_path):
    target = installed("avr")
    written = export_c(table(name), tmp_path, "cell")
    symbols = [line.split() for line in target.symbols(target.program(tmp_path))]
    sizes = {symbol[0]: int(symbol[3], 16) for symbol in symbols if len(symbol) == 4}
    assert sizes["cell"] == written.state_bytes
    arrays = (size for symbol, size in sizes.items() if re.fullmatch(r"[a-z]\w*_data", symbol))
    assert sum(arrays) == written.table_bytes


@pytest.mark.parametrize(
    ("name", "mcu", "message"),
    [
        ("fleet-wide", "atmega328p", "needs {0.state_bytes} bytes of RAM"),
        ("fleet-80", "atmega48", "needs {0.table_bytes} bytes of flash"),
        ("fleet-1000", "atmega2560", "Use a 32-bit target"),
    ],
)
def test_a_table_too_large_for_an_avr_says_so_first(name, mcu, message, tmp_path):
    require_tools(*Avr.tools)
    written = export_c(table(name), tmp_path, "cell")
    command = [*Avr(mcu).compiler, "-std=c99", "-fsyntax-only", written.source]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode != 0
    assert message.format(written) in done.stderr.splitlines()[0]
    assert written.too_large_for_avr == (name == "fleet-1000")


def test_an_avr_with_external_ram_can_say_so(tmp_path):
    require_tools(*Avr.tools)
    export_c(table("fleet-wide"), tmp_path, "cell")
    with pytest.raises(AssertionError, match="bytes of RAM"):
        Avr("atmega2560").compile(tmp_path)
    Avr("atmega2560").compile(tmp_path, "-DCELL_RAM_BYTES=32768")


def test_a_header_from_another_table_is_refused(tmp_path):
    target = installed("host")
    header = export_c(table("pair"), tmp_path, "cell").header
    stale = header.read_bytes()
    export_c(table("joint-unlike"), tmp_path, "cell")
    header.write_bytes(stale)
    with pytest.raises(AssertionError, match="come from different tables"):
        target.compile(tmp_path)


def test_two_tables_link_into_one_cpp_program(tmp_path):
    target = installed("host")
    require_tools("g++")
    export_c(table("joint-lone"), tmp_path, "north")
    export_c(table("fleet-20"), tmp_path, "South_2")
    (tmp_path / "both.cpp").write_text("""
        #include "north.h"
        #include "South_2.h"
        int main()
        {
            north_state north;
            South_2_state south;
            north_init(&north);
            South_2_init(&south);
            South_2_skip(&south, 50);
            bool granted = north_decide(&north, 1)[0] == 0 && South_2_decide(&south, 1)[3] >= 0;
            return granted && north.age[0] == 1 && SOUTH_2_SOURCES == 20 ? 0 : 1;
        }
    """)
    objects = [target.compile(tmp_path, prefix=prefix) for prefix in ("north", "South_2")]
    call("g++", *WARNINGS, tmp_path / "both.cpp", *objects, "-o", tmp_path / "both")
    call(tmp_path / "both")


@pytest.mark.parametrize("name", ["three-large", "fleet-mixed"])
def test_no_prefix_can_collide_with_a_private_name(name, tmp_path):
    written = export_c(table(name), tmp_path, "cell")
    endings = set(re.findall(r"\b(?:cell|CELL)(_\w+)", written.header.read_text()))
    code = re.sub(r"/\*.*?\*/", "", written.source.read_text(), flags=re.DOTALL)
    private = set(re.findall(r"\b(?!cell_|CELL_|pgm_)[A-Za-z]\w+", code))
    assert [word for word in private if word.endswith(tuple(endings))] == []


@pytest.mark.parametrize("name", ["three-large", "fleet-20"])
def test_the_example_prints_the_ages_of_a_python_cell(name, tmp_path):
    require_tools(*Host.tools)
    source = export_c(table(name), tmp_path, "cell").source
    example, program = ROOT / "examples" / "table_loop.c", tmp_path / "table_loop"
    call("gcc", *STRICT_C, "-I", tmp_path, example, source, "-o", program)
    cell, packets = Cell(table(name).scenario, table(name)), 0
    for _ in range(10_000):
        numbers = packets + np.cumsum(cell.decide() >= 0)
        cell.settle(np.where(numbers % 4, DELIVERED, LOST))
        packets = numbers[-1]
    lines = [f"{each.name}: mean age {each.age:.4f}" for each in cell.figures()]
    assert call(program).stdout.decode().splitlines() == lines


def test_names_reach_the_program_as_they_are(tmp_path):
    require_tools(*Host.tools)
    names = [
        '*/ "; /*',
        "what??/",
        "back\\",
        "Kühlraum 7 温度🌡1",
        "${prefix} %s",
        "// ??= \\n",
        "é0",
    ]
    written = export_c(renamed(table("fleet-mixed"), names), tmp_path, "cell")
    assert written.header.read_bytes().isascii()
    call("gcc", *STRICT_C, "-I", tmp_path, HERE / "api_v1.c", written.source, "-o", tmp_path / "v1")
    assert call(tmp_path / "v1").stdout.decode().splitlines() == names
