"""The example of a node that runs its own table, because its network cannot poll."""

import re
import subprocess

import pytest

from freshslot import export_c, solve_scenario
from tests.support import ROOT, require_tools

pytestmark = pytest.mark.slow

EXAMPLE = ROOT / "examples" / "class_a"
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-Os"]


def test_it_keeps_the_promise_on_a_pc_and_compiles_for_an_avr(tmp_path):
    require_tools("gcc", "avr-gcc")
    table = solve_scenario(EXAMPLE / "meter.toml")
    sources = [EXAMPLE / "node.c", export_c(table, tmp_path, prefix="meter").source]
    options = [*STRICT, f"-I{tmp_path}", *sources]
    subprocess.run(["avr-gcc", "-mmcu=atmega328p", "-c", *options], check=True, cwd=tmp_path)
    subprocess.run(["gcc", *options, EXAMPLE / "on_a_pc.c", "-o", tmp_path / "pc"], check=True)
    printed = subprocess.check_output([tmp_path / "pc"], text=True)
    age, uplinks = map(float, re.findall(r"\d+\.\d+", printed))
    # An uplink whose acknowledgement is lost makes the server's age lower than the node believes.
    assert 0.95 < age / table.promise.sources[0].age <= 1
    assert uplinks == pytest.approx(0.05, rel=0.01)
