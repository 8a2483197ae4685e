import pytest

from freshslot.offline.exact.solve import solve
from freshslot.scenario.file import load_scenario
from tests.support import ROOT, freshslot


def test_init_writes_a_scenario_that_solves_and_never_replaces_one_unasked(tmp_path):
    path = tmp_path / "cell.toml"
    assert freshslot("init", path).returncode == 0
    assert solve(load_scenario(path)).promise.status == "optimal"
    path.write_text("mine")
    assert freshslot("init", path).returncode == 2
    assert path.read_text() == "mine"
    assert freshslot("init", path, "--force").returncode == 0
    assert path.read_text() == freshslot("init", "-").stdout


@pytest.mark.parametrize(
    ("name", "sources", "deadline"),
    [("cold-store", 3, 6), ("orchard", 16, 10), ("warehouse", 3, 5)],
)
def test_examples_open(name, sources, deadline):
    scenario = load_scenario(ROOT / "examples" / f"{name}.toml")
    assert (len(scenario.sources), scenario.sources[0].deadline) == (sources, deadline)
