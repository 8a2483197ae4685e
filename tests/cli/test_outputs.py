"""What commands do to files that are already there, and what they put first."""

from dataclasses import replace

from click.testing import CliRunner

from freshslot import InputError, load_table, save_table
from freshslot.cli import cli
from tests.support import ROOT

FLEET = ROOT / "tests" / "table" / "fleet-v1.fst"


def run(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)))


def test_fitting_again_loses_no_edit(tmp_path):
    trace, scenario = tmp_path / "packets.csv", tmp_path / "cell.toml"
    trace.write_text("seq\n1\n2\n4\n")
    for edit in ("# first", "# second", None):
        if edit:
            scenario.write_text(edit)
        assert run("fit", trace, "-o", scenario).exit_code == 0
    kept = {path.name: path.read_text() for path in tmp_path.glob("*.bak")}
    assert kept == {"cell.toml.1.bak": "# first", "cell.toml.2.bak": "# second"}


def test_an_export_does_not_replace_a_scenario(tmp_path):
    (tmp_path / "cell.toml").write_text("channels = 1")
    result = run("export", FLEET, "--format=json", "-o", tmp_path / "cell.toml")
    assert isinstance(result.exception, InputError)
    assert "looks like a scenario" in str(result.exception)
    assert (tmp_path / "cell.toml").read_text() == "channels = 1"


def test_an_export_repeats_that_a_table_misses_its_limits(tmp_path):
    table = load_table(FLEET)
    promise = replace(table.promise, limits_kept=False, notes=("not shown to be feasible",))
    save_table(replace(table, promise=promise), tmp_path / "poor.fst")
    result = run("export", tmp_path / "poor.fst", "--format=c", "-o", tmp_path)
    assert "warning" in result.stderr
    assert "not shown to be feasible" in result.stderr


def test_a_short_listing_starts_with_the_source_that_misses(tmp_path):
    rows = [f"s{index},0.9,4,{0.5 if index < 25 else 0.001}" for index in range(26)]
    (tmp_path / "nodes.csv").write_text("\n".join(["name,success,deadline,tolerance", *rows]))
    (tmp_path / "cell.toml").write_text('channels = 8\nsources = "nodes.csv"')
    printed = run("simulate", tmp_path / "cell.toml", "--policy=round-robin", "--slots=2000").stdout
    assert printed.index("s25 ") < printed.index("s0 ")
